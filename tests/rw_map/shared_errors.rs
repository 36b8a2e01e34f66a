//! `get_or_load`: a loader's error goes to the callers that were waiting with its type, and to no
//! one else.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::task::Poll;
use std::thread;

use brentmap::rw_map::Entry;
use futures_executor::block_on;

use crate::fuse::{Injected, panics};
use crate::support::{
    Manual, Map, finishes, settle, sometimes_yield, until_each_has_had, yield_now,
};

/// Two error types with one layout. Each names the caller whose loader failed.
#[derive(Debug, PartialEq)]
struct Down(u64);
#[derive(Debug, PartialEq)]
struct Denied(u64);

type Answer<E> = Result<u64, Arc<E>>;

/// A task that has begun to load key 1, or to wait for it. Its loader takes two polls.
fn ask<E: Send + Sync + 'static>(map: &Map, outcome: Result<u64, E>) -> Manual<'_, Answer<E>> {
    let load = async {
        yield_now().await;
        outcome
    };
    Manual::waiting(async { map.get_or_load_async(&1, load).await.map(|value| *value) })
}

fn fail<E>(error: E) -> Answer<E> {
    Err(Arc::new(error))
}

#[test]
fn every_waiter_gets_the_same_error_and_the_map_keeps_no_copy() {
    let map = Map::new();
    let [loader, cancelled, waiters @ ..] = [0, 1, 2, 3, 4].map(|n| ask(&map, Err(Down(n))));
    let error = loader.finish().unwrap_err();
    assert_eq!(*error, Down(0));
    drop(cancelled);
    for waiter in waiters {
        assert!(Arc::ptr_eq(&waiter.finish().unwrap_err(), &error));
    }
    assert_eq!(Arc::into_inner(error), Some(Down(0)));
    assert!(map.is_empty() && map.try_get(&1).is_absent());
}

#[test]
fn a_caller_that_comes_after_a_failure_loads_again_even_before_the_waiters_have_heard() {
    let map = Map::new();
    let loader = ask(&map, Err(Down(0)));
    let waiter = ask(&map, Err(Down(1)));
    assert_eq!(loader.finish(), fail(Down(0)));
    assert_eq!(ask(&map, Err(Down(2))).finish(), fail(Down(2)));
    assert_eq!(ask::<Down>(&map, Ok(3)).finish(), Ok(3));
    assert_eq!(waiter.finish(), fail(Down(0)));
    assert_eq!(*map.get_or_load(&1, || Err(Down(4))).unwrap(), 3);
}

#[test]
fn waiters_with_another_error_type_take_over_and_share_their_own() {
    let map = Map::new();
    let first_down = ask(&map, Err(Down(0)));
    let mut first_denied = ask(&map, Err(Denied(1)));
    let second_down = ask(&map, Err(Down(2)));
    let second_denied = ask(&map, Err(Denied(3)));
    assert_eq!(first_down.finish(), fail(Down(0)));
    assert_eq!(second_down.finish(), fail(Down(0)));
    assert!(!second_denied.is_woken());

    let mut late_down = ask::<Down>(&map, Ok(4));
    assert_eq!(first_denied.run(), Poll::Ready(fail(Denied(1))));
    assert_eq!(second_denied.finish(), fail(Denied(1)));
    assert_eq!(late_down.run(), Poll::Ready(Ok(4)));
}

#[test]
fn a_value_is_shared_whatever_the_error_types() {
    let map = Map::new();
    let loader = ask::<Down>(&map, Ok(7));
    let other = ask(&map, Err(Denied(1)));
    assert_eq!(loader.finish(), Ok(7));
    assert_eq!(other.finish(), Ok(7));
}

#[test]
fn other_kinds_of_waiter_go_on_in_their_order_after_a_shared_error() {
    let map = Map::new();
    let loader = ask(&map, Err(Down(0)));
    let early_read = Manual::waiting(map.get_async(&1));
    let first_sharer = ask(&map, Err(Down(1)));
    let own_error = Manual::waiting(map.get_or_try_insert_with_async(1, async { Err(Down(2)) }));
    let entry = Manual::waiting(map.entry_async(1));
    let last_sharer = ask(&map, Err(Down(3)));
    let removal = Manual::waiting(map.remove_async(&1));

    assert_eq!(loader.finish(), fail(Down(0)));
    assert_eq!(last_sharer.finish(), fail(Down(0)));
    assert!(early_read.finish().is_none());
    assert_eq!(own_error.finish().unwrap_err(), Down(2));
    let Entry::Vacant(entry) = entry.finish() else { panic!("nothing was loaded") };
    entry.insert(5);
    assert_eq!(removal.finish(), Some((1, 5)));
    assert_eq!(first_sharer.finish(), fail(Down(0)));
}

#[test]
fn a_waiter_that_takes_over_shares_its_error_with_older_and_newer_waiters() {
    let map = Map::new();
    let [first, second, older, mut newest] = [0, 1, 2, 3].map(|n| ask(&map, Err(Down(n))));
    drop(first);
    drop(second);
    let newer = ask(&map, Err(Down(4)));
    assert_eq!(newest.run(), Poll::Ready(fail(Down(3))));
    assert_eq!(older.finish(), fail(Down(3)));
    assert_eq!(newer.finish(), fail(Down(3)));
}

#[test]
fn a_panic_and_the_errors_of_other_calls_are_not_shared() {
    type Wait<'a> = &'a mut dyn FnMut();
    let failures: [fn(&Map, Wait<'_>); 3] = [
        |map, wait| {
            let load = || -> Result<u64, Down> {
                wait();
                resume_unwind(Box::new(Injected))
            };
            assert!(panics(|| drop(map.get_or_load(&1, load))));
        },
        |map, wait| {
            let load = || {
                wait();
                Err(Down(0))
            };
            assert!(map.get_or_try_insert_with(1, load).is_err());
        },
        |map, wait| {
            let entry = map.entry(1);
            wait();
            assert!(entry.or_try_insert_with(|| Err(Down(0))).is_err());
        },
    ];
    for failure in failures {
        let map = Map::new();
        let mut waiter = None;
        failure(&map, &mut || waiter = Some(ask::<Down>(&map, Ok(7))));
        assert_eq!(waiter.unwrap().run(), Poll::Ready(Ok(7)));
    }
}

#[test]
fn a_threads_error_reaches_tasks() {
    let map = Map::new();
    let mut waiter = None;
    let load = || {
        waiter = Some(ask::<Down>(&map, Ok(1)));
        Err(Down(0))
    };
    let error = map.get_or_load(&1, load).unwrap_err();
    assert!(Arc::ptr_eq(&waiter.unwrap().finish().unwrap_err(), &error));
}

#[test]
fn a_tasks_error_reaches_threads() {
    /// Nothing shows that a thread has queued, and one that is late loads for itself.
    fn all_hear() -> bool {
        let map = Map::new();
        let loader = ask(&map, Err(Down(0)));
        let wait = || map.get_or_load(&1, || Err(Down(1))).unwrap_err();
        thread::scope(|scope| {
            let threads = [(); 4].map(|()| scope.spawn(wait));
            settle();
            let error = loader.finish().unwrap_err();
            let heard = threads.map(|thread| thread.join().unwrap());
            heard.iter().all(|theirs| Arc::ptr_eq(theirs, &error))
        })
    }
    finishes(|| assert!((0..50).any(|_| all_hear())));
}

/// An error that knows when the call that made it returned. Each `KIND` is a type of its own.
struct Stamped<const KIND: u8> {
    caller: u64,
    returned_at: AtomicU64,
}

#[derive(Default)]
struct Race {
    map: Map,
    clock: AtomicU64,
    loaders: AtomicU64,
    errors_shared: AtomicU64,
}

impl Race {
    fn call<const KIND: u8>(&self, is_task: bool) {
        let began = self.clock.fetch_add(1, SeqCst);
        let load = || {
            assert_eq!(self.loaders.fetch_add(1, SeqCst), 0, "two loaders ran at once");
            sometimes_yield();
            self.loaders.fetch_sub(1, SeqCst);
            if fastrand::u8(..8) == 0 {
                return Ok(began);
            }
            Err(Stamped::<KIND> { caller: began, returned_at: AtomicU64::new(u64::MAX) })
        };
        let answer = match is_task {
            true => block_on(self.map.get_or_load_async(&1, async { load() })),
            false => self.map.get_or_load(&1, load),
        };
        match answer.map(drop) {
            Ok(()) => _ = self.map.remove(&1),
            Err(own) if own.caller == began => {
                own.returned_at.store(self.clock.fetch_add(1, SeqCst), SeqCst);
            }
            Err(shared) => {
                assert!(shared.returned_at.load(SeqCst) > began, "an error was remembered");
                self.errors_shared.fetch_add(1, SeqCst);
            }
        }
    }
}

#[test]
fn racing_threads_and_tasks_hear_only_of_loads_that_overlap_their_calls() {
    finishes(|| {
        let race = Race::default();
        let call = |thread| match thread % 2 {
            0 => race.call::<0>(thread < 4),
            _ => race.call::<1>(thread < 4),
        };
        while race.errors_shared.load(SeqCst) < 50 {
            until_each_has_had(300, 8, &call);
        }
        assert!(race.map.try_entry(1).is_some());
    });
}

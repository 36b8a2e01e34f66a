//! A loader that succeeds, fails or is dropped, against the waiters for its key.

use std::future::pending;
use std::pin::pin;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use loom::alloc::Track;
use loom::future::block_on;

use super::guards::{BOUND, Map, check_with_sleep, map_with};
use super::queue::{poll_once, race, run};
use crate::models::{Signal, Watched, check, without_sweeps};
use crate::sync::AtomicU32;
use crate::sync::parking::SLEEPS;

/// Loom reports one that is never dropped.
type Failure = Track<u64>;

/// Asks for the key 1 as a thread, with a loader that gives `loaded`.
fn load(map: &Map, loaded: impl FnOnce() -> Result<u64, u64>) -> Result<u64, u64> {
    let loader = || loaded().map(Watched::new).map_err(Failure::new);
    let answer = map.get_or_load(&Watched::new(1), loader);
    answer.map(|value| value.get()).map_err(|error| *error.get_ref())
}

/// The same as a task.
async fn load_async(map: &Map, loaded: Result<u64, u64>) -> Result<u64, u64> {
    let loader = async { loaded.map(Watched::new).map_err(Failure::new) };
    let key = Watched::new(1);
    let answer = map.get_or_load_async(&key, loader).await;
    answer.map(|value| value.get()).map_err(|error| *error.get_ref())
}

/// Fails with 7, some time after it has said that it is loading.
fn fail(map: &Map, is_loading: &Signal) -> Result<u64, u64> {
    load(map, || {
        is_loading.give();
        Err(7)
    })
}

#[test]
fn a_task_loads_after_a_thread_has_failed_to() {
    let outcomes =
        [(None, (2, false), Some(2)), (None, (2, true), Some(2)), (Some(2), (2, false), Some(2))];
    let fail =
        |map: &Map| Some(map.get_or_try_insert_with(Watched::new(1), || Err(())).ok()?.get());
    let load = |map: &Map| {
        run(async {
            map.get_or_insert_with_async(Watched::new(1), async { Watched::new(2) }).await.get()
        })
    };
    check_with_sleep(BOUND, None, fail, load, outcomes);
}

#[test]
fn a_thread_that_joins_hears_of_a_failure_or_loads_for_itself() {
    let outcomes = [(Err(7), Err(7), None), (Err(7), Ok(2), Some(2)), (Ok(2), Ok(2), Some(2))];
    check_with_sleep(BOUND, None, |map| load(map, || Err(7)), |map| load(map, || Ok(2)), outcomes);
}

#[test]
fn a_task_that_joins_hears_of_a_failure_or_loads_for_itself() {
    check(BOUND, [(Err(7), Err(7), None), (Err(7), Ok(2), Some(2))], |lead| {
        let join = |map: &Map, is_loading: &Signal| {
            is_loading.wait();
            block_on(load_async(map, Ok(2)))
        };
        race(lead, None, fail, join)
    });
}

#[test]
fn a_waiter_with_another_type_of_error_takes_over_from_a_failure() {
    check(BOUND, [(Err(7), Some(2), Some(2))], |lead| {
        let join = |map: &Map, is_loading: &Signal| {
            is_loading.wait();
            let answer = map.get_or_load(&Watched::new(1), || Ok::<_, ()>(Watched::new(2)));
            answer.ok().map(|value| value.get())
        };
        race(lead, None, fail, join)
    });
}

/// The first waiter leaves before or after it is sent the error, which it never collects.
#[test]
fn a_waiter_that_leaves_keeps_neither_a_failure_nor_the_key_from_the_next() {
    check(Some(1), [(Err(7), (false, 3), Some(3)), (Err(7), (true, 3), Some(3))], |lead| {
        let leave = |map: &Map, is_loading: &Signal| {
            is_loading.wait();
            let mut leaver = Box::pin(load_async(map, Err(8)));
            let has_queued = poll_once(&mut leaver).is_none();
            let mut next =
                pin!(map.get_or_insert_with_async(Watched::new(1), async { Watched::new(3) }));
            let early = poll_once(&mut next);
            drop(leaver);
            (has_queued, early.unwrap_or_else(|| block_on(next)).get())
        };
        race(lead, None, fail, leave)
    });
}

/// The second loader's queue has no waiter, and only remembers that the first was dropped.
#[test]
fn a_thread_that_joins_loads_after_two_dropped_loaders() {
    let sleeps = SLEEPS.get();
    check(BOUND, [((), Ok(2), Some(2))], |lead| {
        let drop_two = |map: &Map, is_loading: &Signal| {
            let mut first = Box::pin(map.get_or_insert_with_async(Watched::new(1), pending()));
            let mut second = Box::pin(map.get_or_insert_with_async(Watched::new(1), pending()));
            assert!(poll_once(&mut first).is_none());
            assert!(poll_once(&mut second).is_none());
            drop(first);
            assert!(poll_once(&mut second).is_none());
            is_loading.give();
            drop(second);
        };
        let join = |map: &Map, is_loading: &Signal| {
            is_loading.wait();
            load(map, || Ok(2))
        };
        race(lead, None, drop_two, join)
    });
    assert!(SLEEPS.get() > sleeps, "no thread slept");
}

/// Races a loader that reads a setting against a change of that setting, and then `invalidate`.
fn no_stale_value_outlasts(invalidate: fn(&Map)) {
    check(BOUND, [None, Some(1)], move |lead| {
        let shared = Rc::new((map_with(None), AtomicU32::new(0)));
        let load = |(map, setting): &(Rc<Map>, AtomicU32)| {
            map.get_or_insert_with(Watched::new(1), || Watched::new(setting.load(Relaxed).into()));
        };
        let change = move |(map, setting): &(Rc<Map>, AtomicU32)| {
            setting.store(1, Relaxed);
            invalidate(map);
        };
        without_sweeps(|| lead.race(&shared, load, change));
        shared.0.read()
    });
}

#[test]
fn no_stale_value_outlasts_a_threads_wait_for_loaders() {
    let sleeps = SLEEPS.get();
    no_stale_value_outlasts(|map| {
        map.wait_for_loaders();
        map.clear();
    });
    assert!(SLEEPS.get() > sleeps, "no thread slept");
}

#[test]
fn no_stale_value_outlasts_a_tasks_wait_for_loaders() {
    no_stale_value_outlasts(|map| {
        block_on(map.wait_for_loaders_async());
        block_on(map.clear_async());
    });
}

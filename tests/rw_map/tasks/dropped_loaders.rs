//! Who loads next when a loading future is dropped, poll by poll.

use std::cell::Cell;
use std::future::poll_fn;
use std::panic::resume_unwind;
use std::task::Poll;

use brentmap::rw_map::Entry;

use crate::fuse::{Injected, panics};
use crate::support::{Manual, Map};

#[derive(Clone, Copy)]
enum Ending {
    Value,
    Error,
    Panic,
}

/// A map whose loaders run until the test ends them.
#[derive(Default)]
struct Cache {
    map: Map,
    loading: Cell<Option<usize>>,
    ending: Cell<Option<Ending>>,
}

impl Cache {
    async fn load(&self, caller: usize) -> Result<u64, ()> {
        self.loading.set(Some(caller));
        match poll_fn(|_| self.ending.take().map_or(Poll::Pending, Poll::Ready)).await {
            Ending::Value => Ok(caller as u64),
            Ending::Error => Err(()),
            Ending::Panic => resume_unwind(Box::new(Injected)),
        }
    }

    /// Callers take turns in the three calls that have a loader. No error is shared, since those
    /// that are made to fail use the first.
    async fn ask(&self, caller: usize) {
        let load = self.load(caller);
        match caller % 3 {
            0 => drop(self.map.get_or_try_insert_with_async(1, load).await),
            1 => drop(self.map.get_or_load_async(&1, load).await),
            _ => drop(self.map.get_or_insert_with_async(1, async { load.await.unwrap() }).await),
        }
    }
}

/// The callers of one key, by their order of arrival. The first is loading.
struct Callers<'c> {
    cache: &'c Cache,
    tasks: Vec<Option<Manual<'c, ()>>>,
}

impl<'c> Callers<'c> {
    fn new(cache: &'c Cache, count: usize) -> Self {
        let mut callers = Self { cache, tasks: Vec::new() };
        for _ in 0..count {
            callers.arrive();
        }
        assert_eq!(cache.loading.take(), Some(0));
        callers
    }

    fn arrive(&mut self) {
        let caller = self.tasks.len();
        self.tasks.push(Some(Manual::waiting(self.cache.ask(caller))));
    }

    /// Polls those that are woken, and returns the one that has begun to load.
    fn next_loader(&mut self) -> Option<usize> {
        for task in &mut self.tasks {
            task.take_if(|task| task.run().is_ready());
        }
        self.cache.loading.take()
    }

    /// Drops a caller's future, and returns who begins to load.
    fn cancel(&mut self, caller: usize) -> Option<usize> {
        self.tasks[caller] = None;
        self.next_loader()
    }

    /// Ends a caller's load, and returns who begins the next.
    fn end(&mut self, caller: usize, ending: Ending) -> Option<usize> {
        self.cache.ending.set(Some(ending));
        let mut task = self.tasks[caller].take().unwrap();
        let has_panicked = panics(move || assert!(task.poll().is_ready()));
        assert_eq!(has_panicked, matches!(ending, Ending::Panic));
        self.next_loader()
    }
}

#[test]
fn the_first_drop_passes_to_the_oldest_waiter_and_later_ones_to_the_newest() {
    let cache = Cache::default();
    let mut callers = Callers::new(&cache, 6);
    assert_eq!(callers.cancel(0), Some(1));
    assert_eq!(callers.cancel(1), Some(5));
    assert_eq!(callers.cancel(5), Some(4));
    callers.arrive();
    assert_eq!(callers.cancel(4), Some(6));
    assert_eq!(callers.end(6, Ending::Value), None);
    assert!(callers.tasks.iter().all(Option::is_none), "someone was not served");
    assert_eq!(cache.map.take(&1), Some(6));
}

#[test]
fn an_error_or_a_panic_passes_to_the_oldest_waiter_and_ends_a_row_of_drops() {
    for ending in [Ending::Error, Ending::Panic] {
        let cache = Cache::default();
        let mut callers = Callers::new(&cache, 7);
        assert_eq!(callers.cancel(0), Some(1));
        assert_eq!(callers.cancel(1), Some(6));
        assert_eq!(callers.end(6, ending), Some(2));
        assert_eq!(callers.cancel(2), Some(3));
        assert_eq!(callers.cancel(3), Some(5));
    }
}

#[test]
fn the_oldest_waiter_does_not_starve_behind_newcomers_that_are_all_dropped() {
    let cache = Cache::default();
    let mut callers = Callers::new(&cache, 3);
    let mut loader = callers.cancel(0).unwrap();
    while loader != 2 {
        assert!(callers.tasks.len() < 30, "it is passed over for ever");
        callers.arrive();
        loader = callers.cancel(loader).unwrap();
    }
}

#[test]
fn a_waiter_that_gives_up_is_no_dropped_loader() {
    let cache = Cache::default();
    let mut callers = Callers::new(&cache, 6);
    assert_eq!(callers.cancel(1), None);
    assert_eq!(callers.cancel(2), None);
    assert_eq!(callers.cancel(0), Some(3));
}

#[test]
fn a_waiter_that_is_dropped_as_its_turn_to_load_comes_counts_as_a_dropped_loader() {
    let cache = Cache::default();
    let mut callers = Callers::new(&cache, 5);
    callers.tasks[0] = None;
    assert_eq!(callers.cancel(1), Some(4));
}

#[test]
fn a_row_of_drops_is_forgotten_with_a_value_and_with_the_last_waiter() {
    let cache = Cache::default();
    for ending in [None, Some(Ending::Value), None] {
        let mut callers = Callers::new(&cache, 4);
        assert_eq!(callers.cancel(0), Some(1));
        assert_eq!(callers.cancel(1), Some(3));
        if let Some(ending) = ending {
            callers.end(3, ending);
            assert_eq!(cache.map.take(&1), Some(3));
        }
    }
}

#[test]
fn newer_waiters_without_a_loader_are_passed_over_and_then_find_the_value() {
    let cache = Cache::default();
    let mut callers = Callers::new(&cache, 4);
    let writer = Manual::waiting(async { *cache.map.get_mut_async(&1).await.unwrap() });
    let entry = Manual::waiting(cache.map.entry_async(1));
    assert_eq!(callers.cancel(0), Some(1));
    assert_eq!(callers.cancel(1), Some(3));
    callers.end(3, Ending::Value);
    assert_eq!(writer.finish(), 3);
    assert!(matches!(entry.finish(), Entry::Occupied(_)));
}

#[test]
fn a_row_of_drops_passes_to_a_waiter_without_a_loader_if_there_is_no_other() {
    let cache = Cache::default();
    let mut callers = Callers::new(&cache, 2);
    let insertion = Manual::waiting(cache.map.insert_async(1, 8));
    let entry = Manual::waiting(cache.map.entry_async(1));
    assert_eq!(callers.cancel(0), Some(1));
    assert_eq!(callers.cancel(1), None);
    assert_eq!(insertion.finish(), None);
    assert_eq!(*entry.finish().or_insert(9), 8);
}

#[test]
fn tasks_that_hold_a_vacant_entry_keep_their_order_however_many_are_dropped() {
    let map = Map::new();
    let holder = Cell::new(0);
    let hold = async |number| {
        let _turn = map.entry_async(1).await;
        holder.set(number);
        std::future::pending::<()>().await;
    };
    let tasks = Vec::from_iter((0..8).map(|number| Manual::waiting(hold(number))));
    for (number, mut task) in tasks.into_iter().enumerate() {
        assert!(task.run().is_pending());
        assert_eq!(holder.get(), number);
    }
    assert!(map.try_entry(1).is_some());
}

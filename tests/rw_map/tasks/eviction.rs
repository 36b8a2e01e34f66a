//! Evicting from a task, by `try_sample` and `remove_if_async`.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use tokio::runtime::Builder;

use crate::support::{Manual, Map, finishes};

#[test]
fn try_sample_is_none_where_sample_would_wait_or_find_nothing() {
    finishes(|| {
        let map = Map::new();
        assert!(map.try_sample().is_none());
        let _loaders = Vec::from_iter((100..110).map(|key| map.entry(key)));
        assert!(map.try_sample().is_none());
        let writers = Vec::from_iter((0..10).map(|key| map.entry(key).or_insert(key)));
        assert!((0..100).all(|_| map.try_sample().is_none()));
        drop(writers);
        assert!((0..100).any(|_| map.try_sample().is_some()));
    });
}

#[test]
fn try_sample_takes_a_read_guard_beside_other_readers() {
    finishes(|| {
        let map = Map::from([(1, 10)]);
        let picked = map.try_sample().unwrap();
        assert_eq!(picked.pair(), (&1, &10));
        assert!(map.try_get_mut(&1).is_locked());
        assert!(map.try_sample().is_some());
    });
}

#[test]
fn try_sample_draws_again_and_reaches_every_free_entry() {
    finishes(|| {
        let map = Map::from_iter((0..40).map(|n| (n, n)));
        let _writers = Vec::from_iter((0..10).map(|key| map.get_mut(&key)));
        let picks = Vec::from_iter((0..2000).filter_map(|_| map.try_sample().map(|it| *it)));
        // A single draw would miss 500 times.
        assert!(picks.len() > 1900, "{} picks", picks.len());
        assert_eq!(BTreeSet::from_iter(picks), BTreeSet::from_iter(10..40));
    });
}

#[test]
fn remove_if_async_judges_the_value_that_a_guard_leaves() {
    let map = Map::from([(1, 10)]);
    let mut refreshed = map.get_mut(&1).unwrap();
    let stale = Manual::waiting(map.remove_if_async(&1, |_, time| *time == 10));
    let current = Manual::waiting(map.remove_if_async(&1, |_, time| *time == 11));
    let late = Manual::waiting(map.remove_if_async(&1, |_, _| unreachable!("the key has gone")));
    *refreshed = 11;
    drop(refreshed);
    assert_eq!(stale.finish(), None);
    assert_eq!(current.finish(), Some((1, 11)));
    assert_eq!(late.finish(), None);
}

const BOUND: usize = 8;

#[derive(Default)]
struct Cache {
    last_used: Map,
    clock: AtomicU64,
    added: AtomicU64,
    evicted: AtomicU64,
}

impl Cache {
    async fn refresh(self: Arc<Self>) {
        for _ in 0..200 {
            let entry = self.last_used.entry_async(fastrand::u64(..24)).await;
            let mut time = entry.or_insert_with(|| self.added.fetch_add(1, SeqCst));
            tokio::task::yield_now().await;
            *time = self.clock.fetch_add(1, SeqCst);
            drop(time);
            self.evict().await;
        }
    }

    /// Evicts the oldest of eight, unless it has been used since it was picked.
    async fn evict(&self) {
        while self.last_used.len() > BOUND {
            let pick = |_| self.last_used.try_sample().map(|it| (*it.value(), *it.key()));
            if let Some((time, key)) = (0..8).filter_map(pick).min() {
                let evicted = self.last_used.remove_if_async(&key, |_, now| *now == time).await;
                self.evicted.fetch_add(u64::from(evicted.is_some()), SeqCst);
            }
            tokio::task::yield_now().await;
        }
    }
}

#[test]
fn eviction_goes_on_beside_entries_that_are_refreshed_across_an_await() {
    finishes(|| {
        for workers in 1..=4 {
            let runtime = Builder::new_multi_thread().worker_threads(workers).build().unwrap();
            let cache = Arc::<Cache>::default();
            let tasks = [(); 12].map(|()| runtime.spawn(Arc::clone(&cache).refresh()));
            for task in tasks {
                runtime.block_on(task).unwrap();
            }
            let evicted = cache.evicted.load(SeqCst);
            assert!(evicted > 100, "{evicted} evictions");
            assert!(cache.last_used.len() <= BOUND);
            assert_eq!(cache.last_used.len() as u64, cache.added.load(SeqCst) - evicted);
        }
    });
}

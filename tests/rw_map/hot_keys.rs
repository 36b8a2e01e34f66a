//! The patterns that the documentation shows, at their hottest: two keys, more threads than cores,
//! and callers that time out. Every caller must keep getting turns.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use brentmap::rw_map::Entry;
use futures_executor::block_on;

use crate::support::{Manual, Map, finishes, sometimes_yield, until_each_has_had, yield_now};

const THREADS: u64 = 8;
const QUOTA: u64 = 200;

fn hot_key() -> u64 {
    fastrand::u64(..2)
}

/// Runs a future to its end, but on odd threads drops it after a few polls, as a timeout would.
fn run_or_time_out(thread: u64, future: impl Future<Output = ()>) {
    if thread % 2 == 0 {
        block_on(future);
        return;
    }
    let mut future = Manual::new(future);
    for _ in 0..fastrand::u8(1..4) {
        if future.poll().is_ready() {
            return;
        }
        sometimes_yield();
    }
}

fn total(map: &Map) -> u64 {
    assert!((0..2).all(|key| map.try_entry(key).is_some()), "a key is still locked");
    map.iter().map(|count| *count).sum()
}

#[test]
fn counting_by_entry_beside_readers() {
    finishes(|| {
        let counts = Map::new();
        let count = |_| {
            let key = hot_key();
            let count = counts.entry(key).and_modify(|count| *count += 1).or_insert(1);
            let counted = *count;
            sometimes_yield();
            drop(count);
            assert!(counts.get_cloned(&key) >= Some(counted));
        };
        let turns = until_each_has_had(QUOTA, THREADS, &count);
        assert_eq!(total(&counts), turns);
    });
}

#[test]
fn counting_the_users_of_a_resource_and_removing_it_with_the_last() {
    finishes(|| {
        let users = Map::new();
        let borrow = |thread| {
            let key = hot_key();
            *users.entry(key).or_insert(0) += 1;
            sometimes_yield();
            if thread % 2 == 0 {
                users.remove_if_mut(&key, |_, count| {
                    *count -= 1;
                    *count == 0
                });
                return;
            }
            let Entry::Occupied(mut entry) = users.entry(key) else { panic!("it has a user") };
            *entry.get_mut() -= 1;
            if *entry.get() == 0 {
                entry.remove();
            }
        };
        until_each_has_had(QUOTA, THREADS, &borrow);
        assert!(users.is_empty());
    });
}

#[test]
fn counting_across_an_await_and_collecting_by_removal() {
    finishes(|| {
        let counts = Map::new();
        let visits = AtomicU64::new(0);
        let collected = AtomicU64::new(0);
        let visit = async || {
            let key = hot_key();
            if let Some(mut count) = counts.get_mut_async(&key).await {
                let seen = *count;
                yield_now().await;
                *count = seen + 1;
                visits.fetch_add(1, SeqCst);
            }
            let taken = match fastrand::u8(..3) {
                0 => counts.remove_async(&key).await.map(|(_, count)| count),
                1 => counts.remove_if_async(&key, |_, n| *n > 0).await.map(|(_, count)| count),
                _ => counts.insert_async(key, 0).await,
            };
            collected.fetch_add(taken.unwrap_or(0), SeqCst);
        };
        until_each_has_had(QUOTA, THREADS, &|thread| run_or_time_out(thread, visit()));
        assert_eq!(total(&counts) + collected.into_inner(), visits.into_inner());
    });
}

#[test]
fn a_vacant_entry_as_a_lock_on_a_name() {
    finishes(|| {
        let busy = Map::new();
        let holders = [AtomicU64::new(0), AtomicU64::new(0)];
        let rebuild = async || {
            let key = hot_key();
            let _turn = busy.entry_async(key).await;
            yield_now().await;
            assert_eq!(holders[key as usize].fetch_add(1, SeqCst), 0);
            sometimes_yield();
            holders[key as usize].fetch_sub(1, SeqCst);
        };
        until_each_has_had(QUOTA, THREADS, &|thread| run_or_time_out(thread, rebuild()));
        assert_eq!(total(&busy), 0);
        assert!(busy.is_empty());
    });
}

#[test]
fn loading_beside_invalidation_by_threads_and_tasks() {
    finishes(|| {
        let cache = Map::new();
        let version = AtomicU64::new(0);
        // No value from before this version may be served any more.
        let invalidated = AtomicU64::new(0);
        let query = || {
            let seen = version.load(SeqCst);
            sometimes_yield();
            if fastrand::u8(..4) == 0 { Err(()) } else { Ok(seen) }
        };
        let slow_query = async || {
            let answer = query();
            yield_now().await;
            answer
        };
        let act = async |thread| {
            let oldest = invalidated.load(SeqCst);
            let key = hot_key();
            let answer = match thread {
                0 | 1 => {
                    let latest = version.fetch_add(1, SeqCst) + 1;
                    cache.wait_for_loaders_async().await;
                    cache.clear_async().await;
                    invalidated.fetch_max(latest, SeqCst);
                    return;
                }
                2 => cache.get_or_load(&key, query).ok(),
                3 | 4 => cache.get_or_try_insert_with_async(key, slow_query()).await.ok(),
                _ => cache.get_or_load_async(&key, slow_query()).await.ok(),
            };
            assert!(answer.is_none_or(|value| *value >= oldest), "a stale value was served");
        };
        until_each_has_had(QUOTA, THREADS, &|thread| run_or_time_out(thread, act(thread)));
        assert!(total(&cache) <= 2 * version.into_inner());
    });
}

#[test]
fn evicting_by_sample_beside_writers_and_retain() {
    finishes(|| {
        let last_used = Map::new();
        let clock = AtomicU64::new(1);
        let act = |thread| match thread % 4 {
            0 => {
                let picked = last_used.sample().map(|entry| (*entry.key(), *entry.value()));
                let Some((key, time)) = picked else { return };
                let evicted = last_used.remove_if(&key, |_, latest| *latest == time);
                assert!(evicted.is_none_or(|pair| pair == (key, time)));
            }
            1 => last_used.retain(|key, _| !last_used.try_get(&(1 - key)).is_absent()),
            _ => {
                let mut time = last_used.entry(hot_key()).or_insert(0);
                sometimes_yield();
                let now = clock.fetch_add(1, SeqCst);
                assert!(*time < now);
                *time = now;
            }
        };
        until_each_has_had(QUOTA, THREADS, &act);
        assert!(total(&last_used) < 2 * clock.into_inner());
    });
}

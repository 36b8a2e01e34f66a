//! Promise 3: `len` counts no key that cannot be found, and every key that is present throughout.
//!
//! One thread adds or removes 0, 1, 2 and so on, so a length tells which keys there must be.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use brentmap::RwSet;
use futures_executor::block_on;

use crate::support::{Manual, Map, beside, finishes};

const KEYS: u64 = 50_000;

/// Changes each key in turn, while two other threads call `check` again and again. One sleeps in
/// between, so that even on one core it interrupts the writer at many points.
fn change_each_key(change: &dyn Fn(u64), check: &(dyn Fn() + Sync)) {
    let checks = AtomicU64::new(0);
    let observe = |thread| {
        if thread == 1 {
            thread::sleep(Duration::from_micros(20));
        }
        check();
        checks.fetch_add(1, SeqCst);
    };
    beside(2, observe, || {
        for key in 0..KEYS {
            // The observers have a chance to keep up.
            if key / 100 > checks.load(SeqCst) {
                thread::sleep(Duration::from_micros(100));
            }
            change(key);
        }
    });
    assert!(checks.into_inner() > 0);
}

fn check_growing(len: &dyn Fn() -> usize, contains: &dyn Fn(u64) -> bool) {
    let added = len() as u64;
    assert!(added == 0 || contains(added - 1), "a key was counted before it could be found");
    if contains(added) {
        assert!(len() as u64 > added, "a key was found, and then not counted");
    }
}

fn check_shrinking(len: &dyn Fn() -> usize, contains: &dyn Fn(u64) -> bool) {
    let removed = KEYS - len() as u64;
    assert!(removed == 0 || !contains(removed - 1), "a key was not counted, and then found");
    if removed < KEYS && !contains(removed) {
        assert!(KEYS - len() as u64 > removed, "a key was counted after it had gone");
    }
}

/// Looks for some keys with a guard, and for the others without.
fn is_found(map: &Map, key: u64) -> bool {
    match key % 3 {
        0 => map.get(&key).is_some(),
        _ => map.contains_key(&key),
    }
}

fn assert_counted_as_added(add: fn(&Map, u64)) {
    finishes(move || {
        for shards in [1, 16] {
            let map = Map::with_shard_amount(shards);
            let check = || check_growing(&|| map.len(), &|key| is_found(&map, key));
            change_each_key(&|key| add(&map, key), &check);
            assert_eq!(map.len() as u64, KEYS);
        }
    });
}

fn assert_counted_until_removed(remove: fn(&Map, u64)) {
    finishes(move || {
        for shards in [1, 16] {
            let mut map = Map::with_shard_amount(shards);
            map.extend((0..KEYS).map(|key| (key, key)));
            let check = || check_shrinking(&|| map.len(), &|key| is_found(&map, key));
            change_each_key(&|key| remove(&map, key), &check);
            assert!(map.is_empty());
        }
    });
}

#[test]
fn len_agrees_with_lookups_while_keys_are_inserted() {
    assert_counted_as_added(|map, key| _ = map.insert(key, key));
}

#[test]
fn len_agrees_with_lookups_while_vacant_entries_are_filled() {
    assert_counted_as_added(|map, key| drop(map.entry(key).or_insert(key)));
}

#[test]
fn len_agrees_with_lookups_while_loaders_fail_and_succeed() {
    assert_counted_as_added(|map, key| {
        assert!(map.get_or_load(&key, || Err(())).is_err());
        match key % 2 {
            0 => drop(map.get_or_insert_with(key, || key)),
            _ => drop(block_on(map.get_or_load_async(&key, async { Ok::<_, ()>(key) }))),
        }
    });
}

#[test]
fn len_agrees_with_lookups_while_keys_are_removed() {
    assert_counted_until_removed(|map, key| _ = map.remove(&key));
}

#[test]
fn len_agrees_with_lookups_while_removed_keys_are_handed_over_to_waiters() {
    assert_counted_until_removed(|map, key| {
        let entry = map.entry(key).insert_entry(key);
        let waiter = Manual::waiting(map.entry_async(key));
        entry.remove();
        drop(waiter.finish());
    });
}

#[test]
fn a_sets_len_agrees_with_its_lookups() {
    finishes(|| {
        let set = RwSet::<u64>::new();
        let len = || set.len();
        let contains = |item| set.contains(&item);
        change_each_key(&|item| _ = set.insert(item), &|| check_growing(&len, &contains));
        change_each_key(&|item| _ = set.remove(&item), &|| check_shrinking(&len, &contains));
        assert!(set.is_empty());
    });
}

#[test]
fn len_ends_and_stays_within_bounds_beside_writers_that_never_pause() {
    finishes(|| {
        let mut map = Map::with_shard_amount(1);
        map.extend((100..200).map(|key| (key, key)));
        let come_and_go = |own| {
            map.insert(own, own);
            map.remove(&own);
        };
        beside(6, come_and_go, || {
            for _ in 0..20_000 {
                let len = map.len();
                assert!((100..=106).contains(&len), "{len}");
            }
        });
    });
}

//! Promise 6: iteration, `drain` and `retain`, alone and against writers.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use brentmap::BrentMap;

use crate::common::{Census, numbers, panic_message, sharded, sorted};

#[test]
fn every_way_to_iterate_yields_each_entry_once() {
    for len in [0, 1, 64, 5000] {
        let mut map = numbers(len);
        let all = Vec::from_iter(0..len);
        assert_eq!(sorted(map.iter().map(|entry| *entry.key())), all);
        assert_eq!(sorted(map.pin().keys().copied()), all);
        assert_eq!(sorted(map.pin().values().copied()), all);
        assert_eq!(map.iter_mut().len(), all.len());
        for (key, value) in &mut map {
            *value += key;
        }
        for key in &all {
            *map.get_mut(key).unwrap() -= key;
        }
        assert!(map.get_mut(&len).is_none());
        assert_eq!(sorted(map.clone().drain().map(|entry| *entry)), all);
        assert_eq!(map.clone().into_iter().len(), all.len());
        assert_eq!(sorted(map.into_iter().map(|(_, value)| value)), all);
    }
}

#[test]
fn resident_keys_come_exactly_once_while_a_writer_replaces_grows_and_shrinks() {
    let map = sharded(4);
    let done = AtomicBool::new(false);
    for n in 0..1000_u64 {
        map.insert(n, n);
    }
    thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 0..30 {
                for n in 0..8000 {
                    map.insert(n, n);
                }
                for n in 1000..8000 {
                    map.remove(&n);
                }
                map.shrink_to_fit();
            }
            done.store(true, SeqCst);
        });
        while !done.load(SeqCst) {
            let mut seen = HashSet::new();
            map.iter().for_each(|entry| {
                assert_eq!(*entry, *entry.key());
                assert!(seen.insert(*entry));
            });
            assert!((0..1000).all(|n| seen.contains(&n)));
        }
    });
}

#[test]
fn a_loop_may_insert_and_remove_and_its_items_outlive_it() {
    let map = numbers(3000);
    let mut items = Vec::new();
    for entry in &map {
        if *entry.key() < 3000 {
            map.remove(entry.key()).unwrap();
            map.insert(entry.key() + 3000, 0);
            items.push(entry);
        }
    }
    map.clear();
    map.shrink_to_fit();
    assert_eq!(sorted(items.iter().map(|entry| **entry)), Vec::from_iter(0..3000));
}

#[test]
fn racing_drains_hand_each_entry_to_one_of_them() {
    let map = numbers(100_000);
    let drained = thread::scope(|scope| {
        let drain = || map.drain().map(|entry| *entry).collect::<Vec<_>>();
        [(); 4].map(|()| scope.spawn(drain)).map(|thread| thread.join().unwrap())
    });
    assert_eq!(sorted(drained.concat()), Vec::from_iter(0..100_000));
    assert!(map.is_empty());
}

#[test]
fn drain_yields_the_current_entry_and_leaves_what_it_did_not_reach() {
    let map = sharded(1);
    for n in 0..10 {
        map.insert(n, 0);
    }
    let mut drain = map.drain();
    let first = *drain.next().unwrap().key();
    for n in (0..10).filter(|&n| n != first) {
        map.insert(n, 1);
    }
    assert!(drain.take(4).all(|entry| *entry == 1));
    assert_eq!(map.len(), 5);
}

#[test]
fn retain_shows_current_values_and_spares_one_that_it_did_not_show() {
    let map = sharded(1);
    for n in 0..10 {
        map.insert(n, 0);
    }
    let mut shown = Vec::new();
    map.retain(|_, &value| {
        if shown.is_empty() {
            for n in 0..10 {
                map.insert(n, 1);
            }
        }
        shown.push(value);
        false
    });
    assert_eq!(shown, [0, 1, 1, 1, 1, 1, 1, 1, 1, 1]);
    assert_eq!(Vec::from_iter(map.pin().values()), [&1]);
}

#[test]
fn an_abandoned_into_iter_drops_the_rest() {
    for taken in [0, 1, 400, 1000] {
        let census = Census::new();
        let map = BrentMap::new();
        for n in 0..1300 {
            map.insert(n % 1000, census.issue(n));
        }
        let kept: Vec<_> = map.into_iter().take(taken).collect();
        assert_eq!((kept.len(), census.alive()), (taken, taken));
    }
}

/// The snapshot is made late, and must not show it.
#[test]
fn a_shard_is_seen_as_it_stood_at_the_first_item_whatever_follows() {
    let mut rng = fastrand::Rng::with_seed(3);
    for writes in (0..40).chain([5000]) {
        let map = sharded(1);
        for n in 0..3000_u64 {
            map.insert(n, n);
        }
        let pinned = map.pin();
        let mut held = map.iter();
        let mut plain = pinned.values().copied();
        let firsts = [*held.next().unwrap(), plain.next().unwrap()];
        for _ in 0..writes {
            let key = [firsts[0], rng.u64(..3000), rng.u64(3000..6000)][rng.usize(..3)];
            match rng.u8(..40) {
                0 => map.clear(),
                1 => map.shrink_to_fit(),
                2..20 => drop(map.remove(&key)),
                _ => drop(map.insert(key, u64::MAX)),
            }
        }
        let all = Vec::from_iter(0..3000);
        assert_eq!(sorted(held.map(|entry| *entry).chain([firsts[0]])), all);
        assert_eq!(sorted(plain.chain([firsts[1]])), all);
    }
}

#[test]
fn an_iterator_that_is_refused_inside_a_closure_loses_nothing() {
    let map = sharded(1);
    for n in 0..3000_u64 {
        map.insert(n, n);
    }
    let mut values = map.iter().map(|entry| *entry);
    let first = values.next().unwrap();
    assert!(
        panic_message(|| map.remove_if(&0, |_, _| values.next().is_none())).contains("closure")
    );
    assert_eq!(sorted(values.chain([first])), Vec::from_iter(0..3000));
}

#[test]
fn a_drain_of_plain_entries_that_stops_midway_gives_back_every_slot() {
    let map: BrentMap<u64, u64> = sharded(2);
    for n in 0..5000 {
        map.insert(n, n);
    }
    let mut drain = map.drain();
    let mut keys = Vec::from_iter(drain.by_ref().take(4000).map(|entry| *entry.key()));
    assert!(map.stats().retired > 0);
    drop(drain);
    keys.extend(map.drain().map(|entry| *entry.key()));
    assert_eq!(sorted(keys), Vec::from_iter(0..5000));
    while !map.reclaim() {}
    map.shrink_to_fit();
    assert_eq!(map.capacity(), 0);
}

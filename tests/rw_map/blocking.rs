//! Promises 1 and 5: who waits for a guard, and who does not.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use brentmap::RwMap;

use crate::common::{Constant, together, while_stopped};
use crate::support::Map;

#[test]
fn a_write_guard_lets_its_own_thread_grow_and_shrink_the_map() {
    let map = RwMap::<u64, Vec<u64>>::with_shard_amount(1);
    let mut first = map.entry(0).or_insert(vec![0]);
    for n in 1..=100_000 {
        map.insert(n, vec![n]);
    }
    assert!(map.len() == 100_001 && map.contains_key(&0));
    first.extend((1..=100_000).filter_map(|n| map.take(&n)).flatten());
    map.shrink_to_fit();
    drop(first);
    assert_eq!(map.take(&0).unwrap(), Vec::from_iter(0..=100_000));
}

#[test]
fn keys_with_one_hash_are_locked_apart() {
    let map: RwMap<u64, u64, Constant> = (0..50).map(|n| (n, n)).collect();
    let mut guards: Vec<_> = (0..50).map(|n| map.get_mut(&n).unwrap()).collect();
    for guard in &mut guards {
        **guard += 1;
    }
    drop(guards);
    assert!(map.iter().all(|entry| *entry == entry.key() + 1));
}

#[test]
fn the_calls_that_do_not_wait_report_only_their_own_key() {
    let map = Map::from([(1, 0), (2, 0), (3, 0)]);
    let _held = (map.get(&1), map.get_mut(&2), map.entry(4));
    let locked = |key| {
        let read = map.try_get(&key).is_locked();
        let write = map.try_get_mut(&key).is_locked();
        (read, write, map.try_entry(key).is_none(), map.contains_key(&key))
    };
    assert_eq!(locked(1), (false, true, true, true));
    assert_eq!(locked(2), (true, true, true, true));
    assert_eq!(locked(3), (false, false, false, true));
    assert_eq!(locked(4), (true, true, true, false));
    assert_eq!(locked(5), (false, false, false, false));
    assert_eq!(map.len(), 3);
}

#[test]
fn a_key_is_present_while_its_value_is_being_altered() {
    let map = Map::from([(1, 1)]);
    let alter = |stop: &(dyn Fn() + Sync)| {
        map.alter(&1, |_, n| {
            stop();
            n + 1
        });
    };
    while_stopped(alter, || assert!(map.contains_key(&1) && map.len() == 1));
    assert_eq!(map.take(&1), Some(2));
}

#[test]
fn a_second_read_guard_does_not_wait_behind_a_writer() {
    let map = Map::from([(1, 0)]);
    let asked = AtomicBool::new(false);
    thread::scope(|scope| {
        let first = map.get(&1).unwrap();
        scope.spawn(|| {
            asked.store(true, SeqCst);
            map.insert(1, 1)
        });
        while !asked.load(SeqCst) {
            thread::yield_now();
        }
        let mut more = Vec::new();
        for n in 0..100_000 {
            // The writer has every chance to queue.
            if n % 1000 == 0 {
                thread::yield_now();
            }
            more.push(map.get(&1).unwrap());
        }
        assert!(more.iter().all(|guard| **guard == *first));
    });
    assert_eq!(map.take(&1), Some(1));
}

#[test]
fn a_downgrade_wakes_readers_and_keeps_writers_out() {
    let map = Map::from([(1, 0)]);
    for round in 1..200 {
        let mut guard = map.get_mut(&1).unwrap();
        thread::scope(|scope| {
            let reader = scope.spawn(|| *map.get(&1).unwrap());
            for _ in 0..round {
                thread::yield_now();
            }
            *guard = round;
            let guard = guard.downgrade();
            assert_eq!(reader.join().unwrap(), *guard);
            assert!(map.try_get_mut(&1).is_locked());
        });
    }
}

#[test]
fn a_loop_over_the_map_may_write_any_key_that_it_does_not_hold() {
    let map: Map = (0..1000).map(|n| (n, n)).collect();
    for key in map.iter().map(|entry| *entry.key()).filter(|&key| key < 1000) {
        map.insert(key + 1000, map.take(&key).unwrap());
    }
    map.retain(|key, value| {
        if *key < 1000 {
            return true;
        }
        map.insert(*value, 0).is_some()
    });
    assert!(map.len() == 1000 && (0..1000).all(|n| map.contains_key(&n)));
}

#[test]
fn no_reader_sees_half_of_a_change_to_a_large_value() {
    let map: RwMap<u64, [u64; 200]> = (0..2).map(|n| (n, [0; 200])).collect();
    let work = |_| {
        for step in 0..10_000 {
            let mut value = map.get_mut(&(step % 2)).unwrap();
            for word in &mut value[..100] {
                *word += 1;
            }
            if step % 500 == 0 {
                thread::yield_now();
            }
            for word in &mut value[100..] {
                *word += 1;
            }
            drop(value);
            assert!(map.iter().all(|value| value.iter().all(|word| *word == value[0])));
        }
    };
    together(8, work);
    assert!(map.into_iter().all(|(_, value)| value == [40_000; 200]));
}

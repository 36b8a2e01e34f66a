//! Promise 6: iterators and `get_disjoint_mut` hold many keys, and cannot deadlock one another.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use brentmap::RwMap;
use brentmap::rw_map::Entry;

use crate::common::{Constant, panic_message, together};
use crate::support::{Map, beside, finishes, settle, work_under};

/// Two threads keep their iterators' items, while a third changes which shard is the fullest and
/// which slots are in use.
fn keep_items(shards: usize, keys: u64, rounds: usize, second: fn(&Map) -> usize) {
    finishes(move || {
        let mut map = Map::with_shard_amount(shards);
        map.extend((0..2 * keys).map(|n| (n, 0)));
        let churn = |_| {
            let key = fastrand::u64(..2 * keys);
            match (key % 2, map.entry(key)) {
                (0, Entry::Occupied(entry)) => drop(entry.replace_entry(fastrand::u64(..))),
                (_, Entry::Occupied(entry)) => drop(entry.remove()),
                (_, Entry::Vacant(entry)) => drop(entry.insert(fastrand::u64(..))),
            }
            if fastrand::u8(..) == 0 {
                map.shrink_to_fit();
            }
        };
        beside(1, churn, || {
            together(2, |thread| {
                for _ in 0..rounds {
                    let kept = if thread == 0 { raise_least(&map) } else { second(&map) };
                    assert!(kept as u64 >= keys, "an item was missed");
                }
            });
        });
    });
}

/// Returns how many items there were.
fn raise_least(map: &Map) -> usize {
    let mut items = 0;
    let mut least = map.iter_mut().inspect(|_| items += 1).min_by_key(|item| **item).unwrap();
    *least ^= 1 << 63;
    items
}

#[test]
fn two_iterators_may_each_keep_their_least_item() {
    keep_items(8, 20, 20_000, raise_least);
}

#[test]
fn an_iterator_may_be_collected_beside_one_that_writes() {
    keep_items(8, 20, 20_000, |map| Vec::from_iter(map).len());
}

#[test]
fn iterators_agree_on_the_first_item_of_a_large_shard() {
    keep_items(2, 2500, 150, |map| Vec::from_iter(map.iter_mut()).len());
}

#[test]
fn iterators_that_overlap_go_in_one_order_whichever_shard_is_fullest() {
    let mut map = Map::with_shard_amount(8);
    map.extend((0..20_000).map(|n| (n, n)));
    let keys = || Vec::from_iter(map.iter().map(|item| *item.key()));
    let _under_way = map.iter();
    let mut order = keys();
    for _ in 0..4 {
        for key in order.drain(..3000) {
            map.take(&key).unwrap();
        }
        assert_eq!(keys(), order);
    }
}

#[test]
fn transfers_in_any_order_beside_a_collector_keep_every_total() {
    finishes(|| {
        const BALANCE: u64 = 1 << 40;
        let accounts: Map = (0..6).map(|n| (n, BALANCE)).collect();
        let audits = AtomicU64::new(0);
        let audit = |_| {
            let all = Vec::from_iter(&accounts);
            assert_eq!((all.len(), all.iter().map(|it| **it).sum()), (6, 6 * BALANCE));
            audits.fetch_add(1, SeqCst);
        };
        let expected: [_; 6] = std::array::from_fn(|_| AtomicU64::new(BALANCE));
        let transfer = || {
            let mut keys = [0, 1, 2, 3, 4, 5];
            fastrand::shuffle(&mut keys);
            let locked = accounts.get_disjoint_mut([&keys[0], &keys[1], &keys[2]]);
            let mut guards = locked.map(Option::unwrap);
            for ((guard, key), change) in guards.iter_mut().zip(&keys).zip([-5, 2, 3]) {
                assert_eq!(guard.key(), key);
                **guard = guard.checked_add_signed(change).unwrap();
                expected[*key as usize].fetch_add(change as u64, SeqCst);
                if fastrand::u8(..) == 0 {
                    thread::yield_now();
                }
            }
        };
        beside(1, audit, || {
            together(4, |_| {
                for _ in 0..5000 {
                    transfer();
                }
                while audits.load(SeqCst) < 100 {
                    transfer();
                }
            });
        });
        assert!(accounts.iter().all(|it| *it == expected[*it.key() as usize].load(SeqCst)));
    });
}

#[test]
fn it_gives_way_to_a_thread_that_locks_the_same_keys_one_by_one() {
    finishes(|| {
        for keys in [[&1, &2], [&2, &1]] {
            let map = Map::from([(1, 0), (2, 0)]);
            thread::scope(|scope| {
                let mut first = map.get_mut(&1).unwrap();
                let both = scope.spawn(|| map.get_disjoint_mut(keys).map(|it| *it.unwrap()));
                settle();
                *first = 7;
                *map.get_mut(&2).unwrap() = 7;
                drop(first);
                assert_eq!(both.join().unwrap(), [7, 7]);
            });
        }
    });
}

#[test]
fn it_gets_keys_that_readers_never_leave_free() {
    finishes(|| {
        let map = Map::from([(0, 0), (1, 0)]);
        let read = |thread| work_under(map.get(&(thread % 2)).unwrap());
        beside(6, read, || {
            for _ in 0..10 {
                for mut count in map.get_disjoint_mut([&0, &1]).map(Option::unwrap) {
                    *count += 1;
                }
            }
        });
        assert_eq!(map, Map::from([(0, 10), (1, 10)]));
    });
}

#[test]
fn a_key_that_is_added_while_it_waits_is_locked_too() {
    finishes(|| {
        let map = Map::from([(2, 20)]);
        thread::scope(|scope| {
            let guard = map.get_mut(&2);
            let both = scope.spawn(|| map.get_disjoint_mut([&1, &2]).map(|it| it.map(|it| *it)));
            settle();
            map.insert(1, 10);
            drop(guard);
            assert_eq!(both.join().unwrap(), [Some(10), Some(20)]);
        });
    });
}

#[test]
fn absent_keys_are_none_and_equal_keys_are_a_panic() {
    let map: RwMap<u64, u64, Constant> = (0..3).map(|n| (n, n + 10)).collect();
    let values = map.get_disjoint_mut([&2, &9, &0, &9]).map(|guard| guard.map(|it| *it));
    assert_eq!(values, [Some(12), None, Some(10), None]);
    assert!(map.get_disjoint_mut::<u64, 0>([]).is_empty());
    assert!(panic_message(|| map.get_disjoint_mut([&1, &2, &1])).contains("the same key twice"));
    assert!((0..3).all(|n| map.try_get_mut(&n).is_present()));
}

#[test]
fn two_retains_may_look_at_other_keys_with_the_calls_that_do_not_wait() {
    finishes(|| {
        let map: Map = (0..40).map(|n| (n, 0)).collect();
        together(2, |_| {
            for _ in 0..2000 {
                map.retain(|key, visits| {
                    let other = (key + 1 + *visits % 39) % 40;
                    *visits += 1;
                    let is_there = !map.try_get(&other).is_absent() && map.contains_key(&other);
                    is_there && !map.try_get_mut(&other).is_absent() && map.len() == 40
                });
            }
        });
        assert!(map.len() == 40 && map.iter().all(|visits| *visits == 4000));
    });
}

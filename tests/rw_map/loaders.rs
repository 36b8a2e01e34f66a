//! Promise 2: filling a vacant entry.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use brentmap::RwMap;
use brentmap::rw_map::Entry;

use crate::common::{panic_message, together, while_stopped};
use crate::support::{Manual, Map, beside, finishes, settle};

#[test]
fn each_loader_of_a_recursive_function_runs_once_among_many_threads() {
    fn routes(memo: &Map, runs: &AtomicU64, (x, y): (u64, u64)) -> u64 {
        *memo.entry(100 * x + y).or_insert_with(|| {
            runs.fetch_add(1, SeqCst);
            thread::yield_now();
            if x * y == 0 {
                1
            } else {
                routes(memo, runs, (x - 1, y)) + routes(memo, runs, (x, y - 1))
            }
        })
    }
    for shards in [1, 256] {
        let memo = &Map::with_shard_amount(shards);
        let runs = &AtomicU64::new(0);
        thread::scope(|scope| {
            for corner in [(20, 12), (12, 20), (16, 16), (19, 19), (20, 20)] {
                scope.spawn(move || routes(memo, runs, corner));
            }
        });
        assert_eq!(*memo.get(&2020).unwrap(), 137_846_528_820);
        assert_eq!(runs.load(SeqCst), 21 * 21 - 1);
        assert_eq!(memo.len(), 21 * 21 - 1);
    }
}

#[test]
fn every_other_key_can_be_used_while_a_loader_sleeps() {
    let map = Map::with_shard_amount(1);
    let load = |stop: &(dyn Fn() + Sync)| {
        map.entry(0).or_insert_with(|| {
            stop();
            7
        });
    };
    while_stopped(load, || {
        assert!(map.is_empty() && !map.contains_key(&0) && map.iter().next().is_none());
        for n in 1..5000 {
            *map.entry(n).or_insert(0) += n;
        }
        assert!((1..5000).all(|n| *map.get(&n).unwrap() == n));
        map.alter_all(|_, n| n + 1);
        assert_eq!((map.clone().len(), map.iter_mut().count()), (4999, 4999));
        map.clear();
        map.shrink_to_fit();
        assert_eq!(format!("{map:?}"), "{}");
    });
    assert_eq!(Vec::from_iter(map), [(0, 7)]);
}

#[test]
fn a_loader_that_panics_or_fails_leaves_the_key_absent() {
    let map = Map::new();
    assert_eq!(panic_message(|| map.entry(1).or_insert_with(|| panic!("down"))), "down");
    assert_eq!(map.entry(1).or_try_insert_with(|| Err("down")).unwrap_err(), "down");
    assert!(map.is_empty() && map.try_get(&1).is_absent());
    assert_eq!(*map.entry(1).or_insert(2), 2);
}

#[test]
fn after_each_failure_one_waiter_takes_over() {
    let map = Map::new();
    let runs: Vec<_> = (0..300).map(|_| AtomicU64::new(0)).collect();
    let load_all = |_| {
        for (key, runs) in (0..).zip(&runs) {
            let load = || {
                thread::yield_now();
                let run = runs.fetch_add(1, SeqCst);
                if run < 3 { Err(()) } else { Ok(run) }
            };
            drop(map.entry(key).or_try_insert_with(load));
        }
    };
    together(6, load_all);
    assert!(runs.iter().all(|runs| runs.load(SeqCst) == 4));
    assert!(map.len() == 300 && map.iter().all(|run| *run == 3));
}

#[test]
fn abandoned_entries_are_never_counted_and_take_no_room() {
    let map = Map::from([(0, 0)]);
    thread::scope(|scope| {
        let abandon = || (1..100_000).all(|n| matches!(map.entry(n), Entry::Vacant(_)));
        let threads = [scope.spawn(abandon), scope.spawn(abandon)];
        while !threads.iter().all(|thread| thread.is_finished()) {
            assert_eq!((map.len(), map.iter().count()), (1, 1));
        }
        assert!(threads.into_iter().all(|thread| thread.join().unwrap()));
    });
    assert!(map.capacity() < 50_000, "{}", map.capacity());
}

#[test]
fn leaked_guards_lock_their_keys_and_lose_no_value() {
    let map = RwMap::<u64, String>::from([(1, String::from("kept"))]);
    std::mem::forget((map.get_mut(&1), map.entry(2)));
    assert!(map.try_get(&1).is_locked() && map.try_get(&2).is_locked());
    assert_eq!(Vec::from_iter(map), [(1, String::from("kept"))]);
}

#[test]
fn no_value_from_before_a_change_outlasts_a_wait_for_loaders_and_a_clear() {
    let setting = AtomicU64::new(0);
    let cache = Map::new();
    let load = |_| {
        let load = || {
            let version = setting.load(SeqCst);
            thread::yield_now();
            version
        };
        match fastrand::u64(..4) {
            key @ (0 | 1) => drop(cache.entry(key).or_insert_with(load)),
            key => drop(cache.get_or_insert_with(key, load)),
        }
        thread::yield_now();
    };
    beside(3, load, || {
        for version in 1..300 {
            setting.store(version, SeqCst);
            cache.wait_for_loaders();
            cache.clear();
            thread::yield_now();
            assert!(cache.iter().all(|value| *value == version));
        }
    });
}

#[test]
fn a_wait_for_loaders_ends_with_the_last_of_them_and_waits_for_no_guard() {
    finishes(|| {
        let map = Map::from([(0, 0)]);
        let _guard = map.get_mut(&0);
        let filled = map.entry(1);
        let abandoned = map.entry(2);
        thread::scope(|scope| {
            let waiter = scope.spawn(|| map.wait_for_loaders());
            settle();
            let _kept = filled.or_insert(1);
            settle();
            assert!(!waiter.is_finished());
            drop(abandoned);
            waiter.join().unwrap();
        });
    });
}

#[test]
fn get_or_insert_with_loads_once_for_many_threads_and_shares_its_hits() {
    let map = Map::new();
    let runs = AtomicU64::new(0);
    together(6, |_| {
        for key in 0..500 {
            let load = || {
                runs.fetch_add(1, SeqCst);
                thread::yield_now();
                key * 2
            };
            assert_eq!(*map.get_or_insert_with(key, load), key * 2);
        }
    });
    assert_eq!(runs.into_inner(), 500);
    let loaded = map.get_or_insert_with(500, || 1);
    assert_eq!(*map.get_or_try_insert_with(500, || Err(())).unwrap(), *loaded);
}

#[test]
fn after_each_failure_of_get_or_try_insert_with_one_waiter_takes_over() {
    let map = Map::new();
    let runs = AtomicU64::new(0);
    let load = || {
        settle();
        match runs.fetch_add(1, SeqCst) {
            0 => std::panic::resume_unwind(Box::new("down")),
            run @ (1 | 2) => Err(run),
            run => Ok(run),
        }
    };
    let ask = || map.get_or_try_insert_with(1, load).map(|run| *run);
    let mut answers =
        thread::scope(|scope| [(); 6].map(|()| scope.spawn(ask)).map(|it| it.join().ok()));
    answers.sort_unstable();
    assert_eq!(answers, [None, Some(Ok(3)), Some(Ok(3)), Some(Ok(3)), Some(Err(1)), Some(Err(2))]);
}

#[test]
fn a_retain_that_waited_for_a_removed_key_does_not_wait_for_its_next_loader() {
    let map = Map::from([(1, 1)]);
    let Entry::Occupied(first) = map.entry(1) else { panic!("it is there") };
    let next = Manual::waiting(map.entry_async(1));
    let retain = Manual::waiting(map.retain_async(|_, _| unreachable!("the key has no value")));
    first.remove();
    retain.finish();
    assert!(matches!(next.finish(), Entry::Vacant(_)));
}

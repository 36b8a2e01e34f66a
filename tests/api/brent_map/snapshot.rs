//! `BrentMap::snapshot`.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use brentmap::BrentMap;
use brentmap::map::Snapshot;

use crate::common::hooks::finally;
use crate::common::{
    Census, numbers, on_another_thread, panic_message, sharded, together, while_stopped,
};

fn sorted_keys<V>(snapshot: &Snapshot<'_, u64, V>) -> Vec<u64> {
    let mut keys = Vec::from_iter(snapshot.iter().map(|(key, _)| *key));
    keys.sort_unstable();
    assert_eq!((keys.len(), snapshot.iter().len()), (snapshot.len(), snapshot.len()));
    keys
}

fn is_unbroken(keys: &[u64]) -> bool {
    keys.windows(2).all(|pair| pair[1] == pair[0] + 1)
}

#[test]
fn beside_a_sliding_window_each_snapshot_is_one_unbroken_run() {
    for shards in [1, 8, 256] {
        let map = sharded(shards);
        let done = AtomicBool::new(false);
        for n in 0..1000 {
            map.insert(n, n);
        }
        thread::scope(|scope| {
            scope.spawn(|| {
                for n in (1000..).take_while(|_| !done.load(SeqCst)) {
                    map.insert(n, n);
                    map.remove(&(n - 1000));
                }
            });
            let _stop = finally(|| done.store(true, SeqCst));
            // Two threads take them, which also shows that snapshots cannot deadlock each other.
            together(2, |_| {
                let mut moves = 0;
                let mut last_start = 0;
                while moves < 40 {
                    let keys = sorted_keys(&map.snapshot());
                    assert!(matches!(keys.len(), 1000 | 1001) && is_unbroken(&keys));
                    assert!(keys[0] >= last_start);
                    moves += u32::from(keys[0] > last_start);
                    last_start = keys[0];
                    thread::yield_now();
                }
            });
        });
    }
}

#[test]
fn a_shard_that_is_first_written_during_the_call_is_not_missed() {
    for _ in 0..200 {
        let map = sharded(1024);
        thread::scope(|scope| {
            let writer = scope.spawn(|| {
                for n in 0..500 {
                    map.insert(n, ());
                }
            });
            while !writer.is_finished() {
                let keys = sorted_keys(&map.snapshot());
                assert!(keys.iter().copied().eq(0..keys.len() as u64));
            }
        });
    }
}

#[test]
fn it_outlasts_every_change_and_clones_nothing() {
    let census = Census::new();
    let map = sharded(4);
    for n in 0..5000 {
        map.insert(n, census.issue(n));
    }
    let snapshot = map.snapshot();
    for n in 0..20_000 {
        map.insert(n, census.issue(0));
    }
    map.clear();
    map.shrink_to_fit();

    let seen = on_another_thread(move || {
        BTreeMap::from_iter(snapshot.iter().map(|(key, value)| (*key, value.0)))
    });
    assert_eq!(seen, (0..5000).map(|n| (n, n)).collect());
    while !map.reclaim() {}
    assert_eq!(census.alive(), 0);
}

#[test]
fn it_waits_for_a_closure_and_lookups_do_not_wait_for_it() {
    let map = numbers(100);
    thread::scope(|scope| {
        let mut taker = None;
        let update = |stop: &(dyn Fn() + Sync)| {
            map.update(&0, |_| {
                stop();
                7
            });
        };
        while_stopped(update, || {
            let taker = taker.insert(scope.spawn(|| map.snapshot()));
            for _ in 0..200 {
                thread::yield_now();
                assert!((0..100).all(|n| map.get_cloned(&n) == Some(n)) && map.len() == 100);
            }
            assert!(!taker.is_finished());
        });
        let snapshot = taker.unwrap().join().unwrap();
        assert!(snapshot.iter().any(|pair| pair == (&0, &7)));
    });
}

#[test]
fn taking_one_inside_a_closure_panics_and_reading_one_there_works() {
    let map = numbers(10);
    assert!(panic_message(|| map.upsert(0, |_| map.snapshot().len() as u64)).contains("same map"));
    let snapshot = map.snapshot();
    assert_eq!(*map.upsert(0, |_| snapshot.iter().map(|(_, value)| value).sum()), 45);
}

#[test]
fn an_empty_map_gives_an_empty_one_and_allocates_no_shard() {
    let map = sharded::<u64, u64>(65_536);
    let bytes = map.stats().heap_bytes;
    assert!(map.snapshot().is_empty());
    assert!(map.snapshot().iter().next().is_none());
    assert_eq!(map.stats().heap_bytes, bytes);
}

#[test]
fn debug_shows_the_contents() {
    assert_eq!(format!("{:?}", BrentMap::from([("a", 1)]).snapshot()), r#"{"a": 1}"#);
}

#[cfg(feature = "serde")]
#[test]
fn the_stored_form_is_that_of_the_map() {
    let map = BrentMap::from([(1_u8, 2_u8)]);
    let snapshot = map.snapshot();
    map.insert(3, 4);
    assert_eq!(serde_json::to_string(&snapshot).unwrap(), r#"{"1":2}"#);
    assert_eq!(postcard::to_stdvec(&snapshot).unwrap(), [1, 1, 2]);
}

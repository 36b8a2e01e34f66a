//! A write that can afford a sweep drops every retired entry but the one that it lends.

use std::fs::File;
use std::sync::{Arc, Mutex};

use brentmap::{BrentMap, BrentSet, Op};

use crate::common::{Census, Counted, SlowDrop};
use crate::common::{alone, among, numbers, on_another_thread, pause, sharded, together};

/// The most removed files that are open at once, when each is inserted and then removed.
fn most_removed_files_open(files: u64, between_writes: fn()) -> usize {
    let census = Census::new();
    let path = std::env::current_exe().unwrap();
    let map = BrentMap::new();
    let open = (0..files).map(|n| {
        between_writes();
        map.insert(n, (File::open(&path).unwrap(), census.issue(n)));
        between_writes();
        map.remove(&n);
        census.alive()
    });
    open.max().unwrap()
}

#[test]
fn at_most_one_removed_file_stays_open() {
    alone(|| assert_eq!(most_removed_files_open(300, pause), 1));
}

#[test]
#[cfg_attr(any(brentmap_asan, brentmap_tsan), ignore = "the sanitizers make sweeps slow")]
fn at_most_one_removed_file_stays_open_in_a_tight_loop() {
    // That is far more sweeps than the thread's budget allows. On a busy machine a run of them
    // can look so costly that files are batched after all, so it has a few attempts.
    alone(|| assert!((0..5).any(|_| most_removed_files_open(5000, || ()) == 1)));
}

type Map<'c> = BrentMap<u64, Option<Counted<'c>>>;
type Write = (&'static str, fn(&Map<'_>));

/// Each finds key 1 present, and key 2 absent.
const WRITES: [Write; 16] = [
    ("insert of a new key", |map| drop(map.insert(2, None))),
    ("insert of a present key", |map| drop(map.insert(1, None))),
    ("try_insert", |map| drop(map.try_insert(2, None))),
    ("get_or_insert", |map| drop(map.get_or_insert(2, None))),
    ("get_or_insert_with", |map| drop(map.get_or_insert_with(2, || None))),
    ("update", |map| drop(map.update(&1, |_| None))),
    ("update of an absent key", |map| drop(map.update(&2, |_| None))),
    ("upsert", |map| drop(map.upsert(2, |_| None))),
    ("compute that keeps", |map| drop(map.compute(1, |_| Op::Keep))),
    ("remove", |map| drop(map.remove(&1))),
    ("remove of an absent key", |map| drop(map.remove(&2))),
    ("remove_if that refuses", |map| drop(map.remove_if(&1, |_, _| false))),
    ("extend", |mut map| map.extend([(2, None)])),
    ("retain", |map| map.retain(|_, _| true)),
    ("drain", |map| map.drain().for_each(drop)),
    ("clear", |map| map.clear()),
];

#[test]
fn the_lent_entry_goes_with_the_next_write_of_any_kind_on_any_thread() {
    alone(|| {
        for (name, write) in WRITES {
            for (shards, elsewhere) in [(1, false), (1, true), (1024, false), (1024, true)] {
                let census = Census::new();
                let map = sharded(shards);
                map.insert(0, Some(census.issue(7)));
                map.insert(1, None);
                pause();
                assert_eq!(map.remove(&0).unwrap().as_ref().unwrap().0, 7);
                if elsewhere {
                    on_another_thread(|| write(&map))
                } else {
                    write(&map)
                }
                assert_eq!(census.alive(), 0, "{name}, {shards} shards, elsewhere: {elsewhere}");
            }
        }
    });
}

#[test]
fn a_write_that_lends_no_retired_entry_leaves_none() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::from([(0, census.issue(0))]);
        let set = BrentSet::new();
        for n in 0..20 {
            pause();
            let new = map.update(&0, |_| census.issue(n)).unwrap();
            assert_eq!((new.0, census.alive()), (n, 1), "update");
            drop(new);

            pause();
            map.upsert(0, |_| census.issue(n));
            assert_eq!(census.alive(), 1, "upsert");

            let item = Arc::new(n);
            set.insert(Arc::clone(&item));
            pause();
            assert!(set.remove(&item));
            assert_eq!(Arc::strong_count(&item), 1, "a set's remove");
        }
    });
}

#[test]
fn writers_that_take_turns_leave_one_retired_entry_between_them() {
    alone(|| {
        for shards in [1, 8, 4096] {
            let census = Census::new();
            let turn = Mutex::new(());
            let value = |n| (census.issue(n), SlowDrop(20), vec![1_u8; 100_000]);
            let map = sharded(shards);
            for n in 0..50 {
                map.insert(n, value(n));
            }
            together(5, |writer| {
                for n in 0..20 {
                    let _turn = turn.lock().unwrap();
                    pause();
                    map.insert((writer * 20 + n) % 50, value(n));
                    assert_eq!(census.alive(), 51, "in {shards} shards");
                }
            });
        }
    });
}

#[test]
fn a_crowd_of_idle_threads_delays_no_drop() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::from([(0, census.issue(0))]);
        among(300, || {
            for n in 0..50 {
                pause();
                map.insert(0, census.issue(n));
                assert_eq!(census.alive(), 2, "write {n}");
            }
        });
    });
}

#[test]
fn an_entry_that_a_ref_held_through_many_writes_goes_with_the_first_after() {
    alone(|| {
        let watched = Census::new();
        let rest = Census::new();
        let map = BrentMap::from([(0, watched.issue(7))]);
        let held = map.get(&0).unwrap();
        for n in 0..50 {
            pause();
            map.insert(0, rest.issue(n));
            assert!(rest.alive() <= 2, "{} at write {n}", rest.alive());
        }
        assert_eq!((held.0, watched.alive()), (7, 1));
        drop(held);
        pause();
        map.insert(0, rest.issue(0));
        assert_eq!(watched.alive(), 0);
    });
}

#[test]
fn a_stream_into_one_map_leaves_writes_to_another_occasional() {
    alone(|| {
        let census = Census::new();
        let busy = numbers(0);
        let quiet = BrentMap::new();
        for round in 0..40 {
            pause();
            for n in 0..2000 {
                busy.insert(n % 100, n);
            }
            quiet.insert(0, census.issue(round));
            assert!(census.alive() <= 2, "{} in round {round}", census.alive());
        }
    });
}

#[test]
fn dropping_the_map_drops_everything_whatever_is_pinned() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        let _pinned = map.pin();
        for n in 0..5001 {
            map.insert(n % 1000, census.issue(n));
        }
        assert_eq!(census.alive(), 5001);
        drop(map);
        assert_eq!(census.alive(), 0);
    });
}

//! What promptness may cost: a thread that writes too often to sweep each time batches, whatever
//! the number of its maps.

use std::time::{Duration, Instant};

use brentmap::BrentMap;

use crate::common::allocator::thread_calls;
use crate::common::{BOUND, Census, alone, among, numbers, pause, while_stopped};
use crate::watch::grace_periods;

#[test]
fn maps_that_are_written_in_turn_share_one_threads_sweep_budget() {
    const WRITES: usize = 30_000;
    alone(|| {
        among(256, || {
            for count in [2, 4, 65, 300] {
                let census = Census::new();
                let maps = Vec::from_iter((0..count).map(|_| BrentMap::new()));
                let write = |n: usize| drop(maps[n % count].insert(0, census.issue(0)));
                let sweeps = grace_periods(|| {
                    for n in 0..WRITES {
                        write(n);
                    }
                });
                assert!((1..WRITES / 8).contains(&sweeps), "{sweeps} sweeps of {count} maps");
                assert!(maps.iter().all(|map| map.stats().retired <= BOUND));
            }
        });
    });
}

/// How seldom such maps sweep if their entries have destructors depends on the clock, so a unit
/// test of the reclaimer counts that under a clock of its own.
#[test]
fn a_new_map_of_plain_entries_for_each_request_never_sweeps() {
    alone(|| {
        among(256, || {
            let sweeps = grace_periods(|| {
                for _ in 0..5000 {
                    let map = BrentMap::new();
                    for n in 0..10 {
                        map.insert(n % 5, n);
                    }
                }
            });
            assert_eq!(sweeps, 0);
        });
    });
}

#[test]
fn entries_with_no_destructor_are_swept_by_count_alone() {
    alone(|| {
        let map = numbers(1);
        let replace = |writes| {
            grace_periods(|| {
                for n in 0..writes {
                    pause();
                    map.insert(0, n);
                }
            })
        };
        assert_eq!((replace(255), map.stats().retired), (0, 255));
        // The last one was lent to its writer.
        assert!(replace(1) > 0 && map.stats().retired == 1);
    });
}

/// The backlog may grow with the references. A unit test of the reclaimer bounds that.
#[test]
fn beside_a_hundred_thousand_refs_most_writes_are_batched() {
    const WRITES: u64 = 600;
    alone(|| {
        let census = Census::new();
        let read = numbers(1);
        let map = BrentMap::new();
        let refs = Vec::from_iter((0..100_000).map(|_| read.get(&0)));
        let write = |n| {
            let start = Instant::now();
            while start.elapsed() < Duration::from_micros(60) {}
            map.insert(0, census.issue(n));
        };
        let sweeps = grace_periods(|| {
            for n in 0..WRITES {
                write(n);
            }
        }) as u64;
        assert!((1..WRITES / 6).contains(&sweeps), "{sweeps} sweeps");
        drop(refs);
    });
}

#[test]
fn a_ref_to_a_replaced_plain_entry_costs_other_writes_nothing() {
    alone(|| {
        let map = numbers(1);
        let _held = map.insert(0, 1);
        assert!(!map.reclaim());
        among(1000, || {
            // A sweep that found the reference would allocate a list for it.
            let before = thread_calls();
            for _ in 0..50 {
                pause();
                map.remove(&1);
            }
            assert_eq!(thread_calls(), before);
        });
    });
}

#[test]
fn a_rare_write_does_not_inherit_the_stream_of_the_thread_that_had_its_participant() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        let stream = |_| {
            for n in 0..900 {
                map.insert(0, census.issue(n));
            }
        };
        crate::common::after_each_has(3, stream, || {
            map.upsert(0, |_| census.issue(0));
            assert_eq!(census.alive(), 1);
        });
    });
}

#[test]
fn a_writer_that_changes_participants_leaves_no_more_than_its_bound() {
    alone(|| {
        let map = numbers(1);
        fn write(map: &BrentMap<u64, u64>, rounds: usize) {
            for n in 0..200 {
                map.insert(0, n);
            }
            assert!(map.stats().retired <= BOUND, "{} wait", map.stats().retired);
            // This thread takes over the participant that the writer had.
            let read = |stop: &(dyn Fn() + Sync)| {
                assert!((0..2000).all(|_| map.contains_key(&0)));
                stop();
            };
            while_stopped(read, || {
                if rounds > 0 {
                    write(map, rounds - 1);
                }
            });
        }
        write(&map, 8);
    });
}

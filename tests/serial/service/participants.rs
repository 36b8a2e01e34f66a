//! Threads that are not in a call add nothing to the cost of a sweep or a lookup.

use std::sync::Barrier;
use std::thread;

use brentmap::BrentMap;

use crate::common::hooks::{finally, midway};
use crate::common::{Census, alone, among, numbers, on_another_thread, panic_message};
use crate::common::{after_each_has, pause, while_stopped};
use crate::watch::{few, participants};

/// Makes occasional writes until the collector has forgotten whatever it can.
fn settle() {
    let map = BrentMap::new();
    for n in 0..10 {
        map.insert(0, Box::new(n));
        map.reclaim();
    }
}

fn assert_few_participants() {
    settle();
    assert!((1..=few()).contains(&participants()), "{} participants", participants());
}

#[test]
fn a_sweep_visits_few_participants_beside_hundreds_of_threads_that_have_read() {
    alone(|| {
        let map = numbers(100);
        for lookups in [1, 3000] {
            let read = |_| assert!((0..lookups).all(|n| map.get(&(n % 100)).is_some()));
            after_each_has(700, read, assert_few_participants);
        }
    });
}

#[test]
fn a_sweep_visits_few_participants_among_hundreds_of_writers() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        let write = |n| {
            map.insert(n, census.issue(n));
            map.remove(&n);
            assert_eq!(census.alive(), 1, "each new writer has a sweep budget of its own");
        };
        after_each_has(400, write, assert_few_participants);
    });
}

/// While one lookup is stopped, every 128th of the others looks at each participant.
#[test]
fn beside_a_stopped_lookup_the_others_visit_few_participants() {
    alone(|| {
        let map = numbers(1);
        let look_up = |stop: &(dyn Fn() + Sync)| assert!(map.contains_key(&midway(0, stop)));
        settle();
        among(1000, || {
            settle();
            while_stopped(look_up, assert_few_participants);
        });
    });
}

#[test]
fn the_first_write_after_a_stopped_lookup_drops_all_though_a_thousand_threads_came_and_went() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::from([(0, census.issue(0))]);
        let look_up = |stop: &(dyn Fn() + Sync)| assert!(map.contains_key(&midway(0, stop)));
        while_stopped(look_up, || {
            for _ in 0..1000 {
                assert!(on_another_thread(|| map.contains_key(&0)));
            }
            for n in 0..10 {
                map.insert(0, census.issue(n));
            }
        });
        assert_eq!(census.alive(), 11);
        on_another_thread(|| drop(map.update(&0, |_| census.issue(0))));
        assert_eq!(census.alive(), 1);
    });
}

#[test]
fn the_participants_of_hundreds_of_stopped_lookups_go_afterwards_and_delay_no_drop() {
    alone(|| {
        let census = Census::new();
        let stopped = Barrier::new(301);
        let map = BrentMap::from([(0, census.issue(0))]);
        let other = numbers(1);
        let stop = || {
            for _ in 0..2 {
                stopped.wait();
            }
        };
        thread::scope(|scope| {
            let look_up = || scope.spawn(|| other.contains_key(&midway(0, stop)));
            let crowd = Vec::from_iter((0..300).map(|_| look_up()));
            stopped.wait();
            let meanwhile = participants();
            stopped.wait();
            assert!(crowd.into_iter().all(|thread| thread.join().unwrap()) && meanwhile > 300);
        });
        for write in 0..5 {
            pause();
            on_another_thread(|| drop(map.update(&0, |_| census.issue(0))));
            assert_eq!(census.alive(), 1, "write {write}");
        }
        // Some may have left the collector's list, and wait in another's bag to be freed.
        assert!(participants() < few() + 64, "{} participants", participants());
    });
}

#[test]
fn a_lookup_that_panics_gives_its_participant_back() {
    alone(|| {
        let map = numbers(1);
        let fail = || std::panic::resume_unwind(Box::new("from Eq"));
        let nested = || _ = map.contains_key(&midway(0, fail));
        for _ in 0..2 * few() {
            assert_eq!(panic_message(|| map.contains_key(&midway(0, nested))), "from Eq");
        }
        assert_few_participants();
    });
}

#[test]
fn a_writer_keeps_no_participant_while_it_waits_in_a_destructor_or_a_closure() {
    alone(|| {
        let gate = Barrier::new(2 * few() + 1);
        let stop = || {
            for _ in 0..2 {
                gate.wait();
            }
        };
        thread::scope(|scope| {
            for writer in 0..2 * few() {
                let map = BrentMap::new();
                let (arrive, arrived) = std::sync::mpsc::channel();
                let stop = move || {
                    arrive.send(()).unwrap();
                    stop();
                };
                scope.spawn(move || match writer % 2 {
                    0 => {
                        map.insert(0, Some(finally(stop)));
                        map.clear();
                    }
                    _ => {
                        map.upsert(0, |_| {
                            stop();
                            None
                        });
                    }
                });
                arrived.recv().unwrap();
            }
            let _resume = finally(stop);
            assert_few_participants();
        });
    });
}

#[test]
fn no_destructor_runs_inside_a_lookup_whether_its_thread_borrows_or_owns() {
    alone(|| {
        let census = Census::new();
        let other = numbers(1);
        let map = BrentMap::new();
        for _ in 0..2 {
            let clear_inside = || {
                // A second lookup begins and ends inside the first.
                assert!(other.contains_key(&0));
                map.clear();
                assert_eq!(census.alive(), 1);
            };
            // A `Pinned` leaves a retired entry whose grace period is over.
            map.insert(0, census.issue(0));
            let pinned = map.pin();
            let removed = map.remove(&0);
            drop(pinned);
            drop(removed);
            assert!(other.contains_key(&midway(0, clear_inside)));
            assert!(map.reclaim() && (0..5000).all(|_| other.contains_key(&0)));
        }
    });
}

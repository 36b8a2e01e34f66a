//! One `reclaim` drops all that no reference holds.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{LazyLock, mpsc};
use std::thread;
use std::time::Duration;

use brentmap::BrentMap;

use crate::common::hooks::{finally, midway};
use crate::common::{Census, alone, among, numbers, on_another_thread};
use crate::common::{reclaim_once, sharded, together, while_stopped};

#[test]
fn one_call_suffices_while_other_threads_read() {
    alone(|| {
        let census = Census::new();
        let done = AtomicBool::new(false);
        let map = BrentMap::from([(0, census.issue(0))]);
        let other = numbers(100);
        thread::scope(|scope| {
            let _finish = finally(|| done.store(true, SeqCst));
            for _ in 0..2 {
                scope.spawn(|| {
                    while !done.load(SeqCst) {
                        let _held = map.get(&0);
                        let pinned = other.pin();
                        assert!((0..100).all(|n| other.get(&n).as_deref() == pinned.get(&n)));
                    }
                });
            }
            for round in 0..100 {
                map.insert(1, census.issue(round));
                thread::sleep(Duration::from_micros(50));
                map.remove(&1);
                assert!(reclaim_once(&map) && census.alive() == 1, "round {round}");
            }
        });
    });
}

#[test]
fn one_call_suffices_after_many_threads_have_come_and_gone() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        for threads in [10, 100, 500, 1000] {
            map.insert(0, census.issue(0));
            let pinned = map.pin();
            among(threads, || ());
            drop(pinned);
            map.remove(&0);
            assert!(map.reclaim() && census.alive() == 0, "after {threads} threads");
        }
    });
}

#[test]
fn one_call_clears_the_backlog_of_many_writers() {
    alone(|| {
        let census = Census::new();
        let map = sharded(256);
        let pinned = map.pin();
        together(6, |_| {
            for n in 0..5000 {
                map.insert(n % 100, census.issue(n));
            }
        });
        assert_eq!(census.alive(), 30_000);
        drop(pinned);
        assert!(map.reclaim() && census.alive() == 100);
    });
}

#[test]
fn it_waits_for_a_lookup_in_flight() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::from([(0, census.issue(0))]);
        let (arrive, arrived) = mpsc::channel();
        let (removed, removal) = mpsc::channel();
        let linger = || {
            arrive.send(()).unwrap();
            { removal }.recv().unwrap();
            thread::sleep(Duration::from_millis(30));
            assert_eq!(census.alive(), 1, "dropped under the lookup");
        };
        thread::scope(|scope| {
            scope.spawn(|| map.contains_key(&midway(0, linger)));
            arrived.recv().unwrap();
            map.remove(&0);
            removed.send(()).unwrap();
            assert!(reclaim_once(&map) && census.alive() == 0);
        });
    });
}

#[test]
fn it_gives_up_on_a_lookup_that_is_stopped() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::from([(0, census.issue(7))]);
        while_stopped(
            |stop| assert!(map.get(&midway(0, stop)).is_none_or(|found| found.0 == 7)),
            || {
                map.remove(&0);
                assert!(!map.reclaim() && census.alive() == 1);
            },
        );
        assert!(map.reclaim() && census.alive() == 0);
    });
}

#[test]
fn it_does_not_lose_sight_of_what_its_destructors_remove_to_another_writers_sweep() {
    static CENSUS: Census = Census::new();
    static MAP: LazyLock<BrentMap<u64, Box<dyn Send + Sync>>> = LazyLock::new(BrentMap::new);
    alone(|| {
        let remove_child = || {
            let _pinned = MAP.pin();
            MAP.remove(&1);
            // This write sweeps, and has to leave the child to the `Pinned`.
            on_another_thread(|| drop(MAP.remove(&2)));
        };
        MAP.insert(1, Box::new(CENSUS.issue(1)));
        MAP.insert(0, Box::new(finally(remove_child)));
        MAP.remove(&0);
        assert!(MAP.reclaim() && CENSUS.alive() == 0);
    });
}

#[test]
fn reclaim_drops_all_that_no_pin_protects_whoever_removed_it() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        for n in 0..10 {
            map.insert(n, census.issue(n));
        }
        while_stopped(
            |stop| {
                for n in 0..9 {
                    map.remove(&n);
                }
                stop();
            },
            || assert!(map.reclaim() && census.alive() == 1),
        );
        while_stopped(
            |stop| {
                let held = map.get(&9).unwrap();
                stop();
                assert_eq!(held.0, 9);
            },
            || {
                map.remove(&9);
                assert!(!map.reclaim() && census.alive() == 1);
            },
        );
        assert!(map.reclaim() && census.alive() == 0);
    });
}

#[test]
fn one_reclaim_suffices_after_many_threads_came_and_went_under_a_pin() {
    alone(|| {
        let map = BrentMap::from([(0, 0)]);
        let held = map.remove(&0);
        for _ in 0..1000 {
            assert!(!on_another_thread(|| map.contains_key(&0)));
        }
        drop(held);
        assert!(map.reclaim());

        // Nor does what they left in the collector delay later drops.
        for n in 0..2000 {
            map.insert(0, n);
            assert!(map.stats().retired <= 512);
        }
    });
}

#[test]
fn reclaim_does_not_report_success_while_another_thread_is_still_dropping() {
    struct Slow<'a>(&'a (dyn Fn() + Sync));
    impl Drop for Slow<'_> {
        fn drop(&mut self) {
            self.0();
        }
    }
    alone(|| {
        let gate = std::sync::Barrier::new(2);
        let pass_twice = || {
            for _ in 0..2 {
                gate.wait();
            }
        };
        let map = BrentMap::from([(0, Slow(&pass_twice))]);
        map.remove(&0);
        thread::scope(|scope| {
            scope.spawn(|| assert!(map.reclaim()));
            gate.wait();
            let meanwhile = (map.reclaim(), map.stats().retired);
            gate.wait();
            assert_eq!(meanwhile, (false, 1));
        });
    });
}

//! Promises 3 and 7 among hundreds of threads, which pin several collectors.

mod common;

use std::sync::Barrier;
use std::thread;

use brentmap::BrentMap;
use common::{Census, alone, numbers, on_another_thread, while_stopped};

/// Runs `test` while `threads` threads that have used a map are asleep.
fn among(threads: usize, test: impl FnOnce()) {
    struct Dismiss<'a>(&'a Barrier);

    impl Drop for Dismiss<'_> {
        fn drop(&mut self) {
            self.0.wait();
        }
    }

    let (map, gate) = (numbers(1), Barrier::new(threads + 1));
    let sleep = || {
        let found = map.contains_key(&0);
        gate.wait();
        gate.wait();
        found
    };
    thread::scope(|scope| {
        let crowd: Vec<_> = (0..threads).map(|_| scope.spawn(sleep)).collect();
        gate.wait();
        let dismiss = Dismiss(&gate);
        test();
        drop(dismiss);
        assert!(crowd.into_iter().all(|thread| thread.join().unwrap()));
    });
}

#[test]
fn the_ref_of_the_last_thread_to_come_holds_its_entry() {
    alone(|| {
        for threads in [62, 63, 64, 200] {
            let census = Census::new();
            let map = BrentMap::new();
            // This thread comes first.
            assert_eq!(map.get_or_insert(0, census.issue(7)).0, 7);
            let hold = |stop: &(dyn Fn() + Sync)| {
                let held = map.get(&0).unwrap();
                stop();
                assert_eq!(held.0, 7);
            };
            among(threads, || {
                while_stopped(hold, || {
                    (0..2000).for_each(|n| drop(map.insert(0, census.issue(n))));
                    assert!(!map.reclaim() && census.alive() == 2001);
                });
                assert!(map.reclaim() && census.alive() == 1);
            });
        }
    });
}

#[test]
fn one_writer_leaves_at_most_512_dead_entries_while_threads_come_and_go() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        let write = |writes| {
            for n in 0..writes {
                map.insert(n % 50, census.issue(n));
                assert!(census.alive() <= 50 + 512, "{} wait", census.alive() - 50);
            }
        };
        write(1000);
        // With 63 beside this one, each visitor brings a group into use and leaves it empty.
        for threads in [63, 300, 127, 0] {
            among(threads, || {
                for _ in 0..20 {
                    write(700);
                    on_another_thread(|| write(700));
                }
            });
        }
    });
}

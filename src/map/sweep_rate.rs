//! The pace of sweeps under an injected clock, which lets two cores stand in for a larger machine.

use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use super::BrentMap;
use crate::sync::probe;

const MICROSECOND: Duration = Duration::from_micros(1);

/// Makes one write after `gap`, and returns the time that it spent sweeping.
fn write_after<V>(gap: Duration, map: &BrentMap<usize, V>, key: usize, value: V) -> Duration {
    probe::advance_clock(gap);
    let start = probe::stopped_at().unwrap();
    map.insert(key, value);
    probe::stopped_at().unwrap() - start
}

/// Runs `test` on a new thread with a stopped clock, while no other such test runs.
fn with_scans_of(time: Duration, test: impl FnOnce() + Send) {
    let _turn = probe::turn();
    let run = || {
        probe::stop_clock();
        probe::set_scan_time(time);
        test();
    };
    thread::scope(|scope| scope.spawn(run).join().unwrap());
}

#[test]
fn sixty_four_writers_neither_wait_for_each_other_nor_sweep_for_over_a_twentieth() {
    const WRITES: u32 = 3000;
    let (gap, map, tick) = (100 * MICROSECOND, BrentMap::new(), Barrier::new(64));
    let write = |key: usize| {
        probe::stop_clock();
        probe::set_scan_time(40 * MICROSECOND);
        // The threads start at different times, and then keep in step.
        let (early, mut sweeping) = (key % 16, Duration::ZERO);
        (0..early).for_each(|_| _ = tick.wait());
        let locks = probe::locks_taken(|| {
            for n in 0..WRITES {
                sweeping += write_after(gap, &map, key, Box::new(n));
                tick.wait();
            }
        });
        (early..16).for_each(|_| _ = tick.wait());
        (locks.get(probe::WAITS).copied(), sweeping)
    };
    with_scans_of(Duration::ZERO, || {
        thread::scope(|scope| {
            for writer in Vec::from_iter((0..64).map(|key| scope.spawn(move || write(key)))) {
                let (waits, sweeping) = writer.join().unwrap();
                assert_eq!(waits, None);
                let share = sweeping.div_duration_f64(gap * WRITES + sweeping);
                assert!((0.02..=0.05).contains(&share), "{share}");
            }
        });
    });
}

#[test]
fn a_thread_sweeps_at_every_write_that_it_can_afford_and_otherwise_for_a_twentieth() {
    for (scan, gap, maps) in [(2, 50, 1), (40, 1000, 1), (2, 10, 4), (200, 100, 1), (5, 2, 300)] {
        with_scans_of(scan * MICROSECOND, || {
            let maps = Vec::from_iter((0..maps).map(|_| BrentMap::from([(0, Box::new(0))])));
            let write = |map| write_after(gap * MICROSECOND, map, 0, Box::new(0));
            let sweeping: Duration = maps.iter().cycle().take(200_000).map(write).sum();
            let share = sweeping.div_duration_f64(200_000 * gap * MICROSECOND + sweeping);
            let all = f64::from(scan) / f64::from(scan + gap);
            assert!((0.9 * all.min(0.045)..=0.05).contains(&share), "{share} for {scan}, {gap}");
        });
    }
}

#[test]
fn one_sweep_that_is_descheduled_delays_no_later_drop() {
    with_scans_of(2 * MICROSECOND, || {
        let (map, value) = (BrentMap::new(), Arc::new(()));
        for n in 0..40 {
            probe::set_scan_time(if n == 20 { 50_000 } else { 2 } * MICROSECOND);
            write_after(100 * MICROSECOND, &map, 0, Arc::clone(&value));
            assert!(Arc::strong_count(&value) <= 3, "write {n}");
        }
    });
}

#[test]
fn values_like_files_are_swept_on_debt_unless_sweeps_are_always_dear() {
    struct File(#[expect(dead_code, reason = "it is there to be counted")] Arc<()>);
    impl Drop for File {
        fn drop(&mut self) {
            probe::advance_clock(MICROSECOND);
        }
    }
    for (usual, is_prompt) in [(5, true), (200, false)] {
        with_scans_of(Duration::ZERO, || {
            let (map, open) = (BrentMap::new(), Arc::new(()));
            let most = (0..5000).map(|n| {
                probe::set_scan_time(if n % 10 < 2 { 200 } else { usual } * MICROSECOND);
                write_after(2 * MICROSECOND, &map, 0, File(Arc::clone(&open)));
                Arc::strong_count(&open) - 1
            });
            assert_eq!(most.max() == Some(2), is_prompt);
        });
    }
}

//! The sweep budget under an injected clock, which lets two cores stand in for a larger machine.

use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use super::{MICROSECOND, with_scans_of};
use crate::BrentMap;
use crate::sync::probe;

/// Makes one write after `gap`, and returns the time that it spent sweeping.
fn write_after<V>(gap: Duration, map: &BrentMap<usize, V>, key: usize, value: V) -> Duration {
    probe::advance_clock(gap);
    let start = probe::stopped_at().unwrap();
    map.insert(key, value);
    probe::stopped_at().unwrap() - start
}

#[test]
fn sixty_four_writers_neither_wait_for_each_other_nor_sweep_for_over_a_twentieth() {
    const WRITES: u32 = 3000;
    let gap = 100 * MICROSECOND;
    let map = BrentMap::new();
    let tick = Barrier::new(64);
    let sit_out = |ticks| {
        for _ in 0..ticks {
            tick.wait();
        }
    };
    let write = |key: usize| {
        probe::stop_clock();
        probe::set_scan_time(40 * MICROSECOND);
        // The threads start at different times, and then keep in step.
        let late_by = key % 16;
        sit_out(late_by);
        let mut sweeping = Duration::ZERO;
        let steps = probe::shared_steps(|| {
            for n in 0..WRITES {
                sweeping += write_after(gap, &map, key, Box::new(n));
                tick.wait();
            }
        });
        sit_out(16 - late_by);
        (steps.waits, sweeping)
    };
    with_scans_of(Duration::ZERO, || {
        thread::scope(|scope| {
            let writers = Vec::from_iter((0..64).map(|key| scope.spawn(move || write(key))));
            for writer in writers {
                let (waits, sweeping) = writer.join().unwrap();
                assert_eq!(waits, 0);
                let fraction = sweeping.div_duration_f64(gap * WRITES + sweeping);
                assert!((0.02..=0.05).contains(&fraction), "{fraction}");
            }
        });
    });
}

#[test]
fn a_thread_sweeps_at_every_write_that_it_can_afford_and_otherwise_for_a_twentieth() {
    for (scan, gap, maps) in [(2, 50, 1), (40, 1000, 1), (2, 10, 4), (200, 100, 1), (5, 2, 300)] {
        with_scans_of(scan * MICROSECOND, || {
            let maps = Vec::from_iter((0..maps).map(|_| BrentMap::from([(0, Box::new(0))])));
            let mut sweeping = Duration::ZERO;
            for map in maps.iter().cycle().take(200_000) {
                sweeping += write_after(gap * MICROSECOND, map, 0, Box::new(0));
            }
            let fraction = sweeping.div_duration_f64(200_000 * gap * MICROSECOND + sweeping);
            let if_all_swept = f64::from(scan) / f64::from(scan + gap);
            let least = 0.9 * if_all_swept.min(0.045);
            assert!((least..=0.05).contains(&fraction), "{fraction} for {scan}, {gap}");
        });
    }
}

/// The budget is the thread's, so a map that has never swept gets no fresh one.
#[test]
fn a_new_map_for_each_request_seldom_sweeps() {
    const REQUESTS: usize = 5000;
    with_scans_of(10 * MICROSECOND, || {
        let steps = probe::shared_steps(|| {
            for _ in 0..REQUESTS {
                let map = BrentMap::new();
                for n in 0..10 {
                    write_after(MICROSECOND / 5, &map, n % 5, Box::new(n));
                }
            }
        });
        // The savings pay for 100 sweeps, and the 10 ms that the requests take for about 50 more.
        assert!((1..=REQUESTS / 25).contains(&steps.scans), "{steps:?}");
    });
}

#[test]
fn one_sweep_that_is_descheduled_delays_no_later_drop() {
    with_scans_of(2 * MICROSECOND, || {
        let map = BrentMap::new();
        let value = Arc::new(());
        for n in 0..40 {
            let scan_time = if n == 20 { 50_000 } else { 2 };
            probe::set_scan_time(scan_time * MICROSECOND);
            write_after(100 * MICROSECOND, &map, 0, Arc::clone(&value));
            assert!(Arc::strong_count(&value) <= 3, "write {n}");
        }
    });
}

#[test]
fn values_like_files_are_swept_over_budget_unless_sweeps_are_always_costly() {
    struct File(#[expect(dead_code, reason = "it is there to be counted")] Arc<()>);
    impl Drop for File {
        fn drop(&mut self) {
            probe::advance_clock(MICROSECOND);
        }
    }
    for (usual_scan_time, is_prompt) in [(5, true), (200, false)] {
        with_scans_of(Duration::ZERO, || {
            let map = BrentMap::new();
            let open = Arc::new(());
            let mut most_open = 0;
            for n in 0..5000 {
                let scan_time = if n % 10 < 2 { 200 } else { usual_scan_time };
                probe::set_scan_time(scan_time * MICROSECOND);
                write_after(2 * MICROSECOND, &map, 0, File(Arc::clone(&open)));
                most_open = most_open.max(Arc::strong_count(&open) - 1);
            }
            assert_eq!(most_open == 2, is_prompt);
        });
    }
}

//! Tests of how often writes sweep, scan and lock. They count through `sync::probe`, under a clock
//! that only they move, so they give the same results on any machine.

mod many_hazards;
mod shared_locks;
mod sweep_rate;

use std::thread;
use std::time::Duration;

use crate::sync::probe;

const MICROSECOND: Duration = Duration::from_micros(1);

/// Runs `test` on a new thread with a stopped clock, which each scan moves on by `time`. No other
/// such test runs meanwhile.
fn with_scans_of(time: Duration, test: impl FnOnce() + Send) {
    let _turn = probe::turn();
    let run = || {
        probe::stop_clock();
        probe::set_scan_time(time);
        test();
    };
    thread::scope(|scope| scope.spawn(run).join().unwrap());
}

//! For the unit tests: counts of what a thread does that others share, and a clock that it can stop
//! and then move by hand.

use std::cell::Cell;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

/// What one thread has done, apart from taking shards' locks.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SharedSteps {
    /// Takings of a lock that protects data, which for a `BrentMap` is its backlog's.
    pub(crate) locks: usize,
    /// Takings of the lock for advancing the epoch by a thread that was ready to sleep for it.
    pub(crate) waits: usize,
    /// Takings of that lock by a thread that was not.
    pub(crate) tries: usize,
    /// Scans of the hazards.
    pub(crate) scans: usize,
}

thread_local! {
    static STEPS: Cell<SharedSteps> =
        const { Cell::new(SharedSteps { locks: 0, waits: 0, tries: 0, scans: 0 }) };
    static STOPPED_AT: Cell<Option<Instant>> = const { Cell::new(None) };
    static SCAN_TIME: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// Keeps other tests that count sweeps from running. A thread that is descheduled in one sweep
/// holds up all the rest.
pub(crate) fn turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock()
}

/// Keeps this thread's sweep budget from growing, however slowly the test runs.
pub(crate) fn stop_clock() {
    STOPPED_AT.set(Some(Instant::now()));
}

/// Moves this thread's stopped clock on.
pub(crate) fn advance_clock(time: Duration) {
    STOPPED_AT.set(STOPPED_AT.get().map(|now| now + time));
}

/// Has each of this thread's scans of the hazards move its stopped clock on by `time`.
pub(crate) fn set_scan_time(time: Duration) {
    SCAN_TIME.set(time);
}

pub(crate) fn stopped_at() -> Option<Instant> {
    STOPPED_AT.get()
}

/// What this thread does during `work`.
pub(crate) fn shared_steps(work: impl FnOnce()) -> SharedSteps {
    STEPS.set(SharedSteps::default());
    work();
    STEPS.get()
}

fn count(add: impl FnOnce(&mut SharedSteps)) {
    let mut steps = STEPS.get();
    add(&mut steps);
    STEPS.set(steps);
}

/// Counts the taking of a lock over a `T`. The one for advancing the epoch protects no data.
pub(super) fn count_lock<T>() {
    if size_of::<T>() == 0 {
        count(|steps| steps.waits += 1);
    } else {
        count(|steps| steps.locks += 1);
    }
}

pub(super) fn count_tried_lock() {
    count(|steps| steps.tries += 1);
}

pub(super) fn count_scan() {
    count(|steps| steps.scans += 1);
    advance_clock(SCAN_TIME.get());
}

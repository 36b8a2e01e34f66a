//! For the unit tests: locks that count how often a thread takes them, and a clock that it can
//! stop and then move by hand.

use std::any::type_name;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::{MutexGuard, RwLockReadGuard, RwLockWriteGuard};

type Tally = BTreeMap<&'static str, usize>;

thread_local! {
    static TALLY: RefCell<Option<Tally>> = const { RefCell::new(None) };
    static STOPPED_AT: Cell<Option<Instant>> = const { Cell::new(None) };
    static SCAN_TIME: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// The tally's name for the times that a thread was ready to sleep until a grace period ended.
pub(crate) const WAITS: &str = "waits";

/// Keeps other tests that count sweeps from running. A thread that is descheduled in one sweep
/// holds up all the rest.
pub(crate) fn turn() -> MutexGuard<'static, ()> {
    static TURN: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    TURN.lock()
}

/// Keeps this thread from earning credit for sweeps, however slowly the test runs.
pub(crate) fn stop_clock() {
    STOPPED_AT.set(Some(Instant::now()));
}

/// Moves this thread's stopped clock on.
pub(crate) fn advance_clock(time: Duration) {
    STOPPED_AT.set(STOPPED_AT.get().map(|now| now + time));
}

/// Has each of this thread's readings of the hazard slots move its stopped clock on by `time`.
pub(crate) fn set_scan_time(time: Duration) {
    SCAN_TIME.set(time);
}

pub(crate) fn stopped_at() -> Option<Instant> {
    STOPPED_AT.get()
}

/// How often `work` took each kind of lock.
pub(crate) fn locks_taken(work: impl FnOnce()) -> Tally {
    TALLY.set(Some(Tally::new()));
    work();
    TALLY.take().expect("it was set")
}

fn count<L>(lock: &L) -> &L {
    add_to_tally(type_name::<L>());
    lock
}

fn add_to_tally(name: &'static str) {
    let _ = TALLY.try_with(|tally| {
        tally.borrow_mut().iter_mut().for_each(|it| *it.entry(name).or_default() += 1);
    });
}

pub(crate) struct Mutex<T>(parking_lot::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(parking_lot::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        // The one lock that protects no data is held over a grace period.
        if size_of::<T>() == 0 {
            add_to_tally(WAITS);
        }
        count(self).0.lock()
    }

    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock().inspect(|_| _ = count(self))
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}

pub(crate) struct RwLock<T>(parking_lot::RwLock<T>);

impl<T> RwLock<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(parking_lot::RwLock::new(value))
    }

    pub(crate) fn try_read(&self) -> Option<RwLockReadGuard<'_, T>> {
        advance_clock(SCAN_TIME.get());
        count(self).0.try_read()
    }

    pub(crate) fn try_write(&self) -> Option<RwLockWriteGuard<'_, T>> {
        count(self).0.try_write()
    }
}

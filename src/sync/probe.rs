//! For the unit tests: locks that count how often a thread takes them, and a clock that it can
//! stop.

use std::any::type_name;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Instant;

use parking_lot::{MutexGuard, RwLockReadGuard, RwLockWriteGuard};

type Tally = BTreeMap<&'static str, usize>;

thread_local! {
    static TALLY: RefCell<Option<Tally>> = const { RefCell::new(None) };
    static STOPPED_AT: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Makes all this thread's writes look dense, however slowly the test runs.
pub(crate) fn stop_clock() {
    STOPPED_AT.set(Some(Instant::now()));
}

pub(super) fn stopped_at() -> Option<Instant> {
    STOPPED_AT.get()
}

/// How often `work` took each kind of lock.
pub(crate) fn locks_taken(work: impl FnOnce()) -> Tally {
    TALLY.set(Some(Tally::new()));
    work();
    TALLY.take().expect("it was set")
}

fn count<L>(lock: &L) -> &L {
    let _ = TALLY.try_with(|tally| {
        tally.borrow_mut().iter_mut().for_each(|it| *it.entry(type_name::<L>()).or_default() += 1);
    });
    lock
}

pub(crate) struct Mutex<T>(parking_lot::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(parking_lot::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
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
        count(self).0.try_read()
    }

    pub(crate) fn try_write(&self) -> Option<RwLockWriteGuard<'_, T>> {
        count(self).0.try_write()
    }
}

//! A lock that can only be tried, for what all maps share.
//!
//! It is one plain atomic, and each call takes a fixed number of steps. A parking_lot lock would
//! not do: if any crate in the build turns on its `deadlock_detection`, even `try_lock` can sleep
//! on the process's table of parked threads.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::domain::{AtomicUsize, UnsafeCell};

/// What each kind of holder adds to the lock's state.
const EXCLUSIVE: usize = 1;
const SHARED: usize = 2;

pub(super) struct TryLock<T> {
    state: AtomicUsize,
    value: UnsafeCell<T>,
}

// SAFETY: only the exclusive holder reaches the value, so it moves between threads but is never
// shared by them.
unsafe impl<T: Send> Sync for TryLock<T> {}

impl<T> TryLock<T> {
    pub(super) fn new(value: T) -> Self {
        Self { state: AtomicUsize::new(0), value: UnsafeCell::new(value) }
    }

    /// Runs `work` on the value, unless the lock has any holder.
    pub(super) fn try_exclusive<R>(&self, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        // Acquire: pairs with `TryLockGuard::drop`.
        self.state.compare_exchange(0, EXCLUSIVE, Acquire, Relaxed).ok()?;
        let _guard = TryLockGuard { state: &self.state, added: EXCLUSIVE };
        // SAFETY: this thread is the exclusive holder until the guard is dropped.
        Some(self.value.with_mut(|value| work(unsafe { &mut *value })))
    }

    /// Runs `work` while there is no exclusive holder, unless there is one already.
    pub(super) fn try_shared<R>(&self, work: impl FnOnce() -> R) -> Option<R> {
        // Acquire: pairs with `TryLockGuard::drop`.
        let before = self.state.fetch_add(SHARED, Acquire);
        let _guard = TryLockGuard { state: &self.state, added: SHARED };
        if before & EXCLUSIVE != 0 {
            return None;
        }
        Some(work())
    }
}

/// Takes back what was added to a lock's state.
struct TryLockGuard<'l> {
    state: &'l AtomicUsize,
    added: usize,
}

impl Drop for TryLockGuard<'_> {
    fn drop(&mut self) {
        // Release: pairs with `try_exclusive` and `try_shared`.
        self.state.fetch_sub(self.added, Release);
    }
}

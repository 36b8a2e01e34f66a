//! How a model's thread waits for an entry's lock.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Wake;
use std::time::Duration;

use loom::sync::{Condvar, Mutex};
use loom::thread::yield_now;

use super::failure::Witness;
pub(crate) use super::failure::has_failed;
use crate::sync::AtomicU64;

#[cfg(test)]
std::thread_local! {
    /// Rises whenever a thread goes to sleep with no time limit, which tells a model that one did.
    pub(crate) static SLEEPS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
    /// The same for a sleep with a time limit.
    pub(crate) static TIMED_SLEEPS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

/// Wakes one sleeping thread, once.
#[derive(Default)]
pub(crate) struct Parker {
    is_woken: Mutex<bool>,
    sleeper: Condvar,
}

impl Parker {
    /// Sleeps until it is woken. A `limit` passes as soon as the other threads have had a
    /// turn.
    pub(crate) fn park(&self, limit: Option<Duration>) {
        // Loom reports a deadlock by a panic in the last thread to wait.
        let _witness = Witness;
        if limit.is_some() {
            #[cfg(test)]
            TIMED_SLEEPS.set(TIMED_SLEEPS.get() + 1);
            yield_now();
            return;
        }
        let mut is_woken = self.is_woken.lock().unwrap();
        while !*is_woken {
            #[cfg(test)]
            SLEEPS.set(SLEEPS.get() + 1);
            is_woken = self.sleeper.wait(is_woken).unwrap();
        }
    }
}

impl Wake for Parker {
    fn wake(self: Arc<Self>) {
        if !has_failed() {
            *self.is_woken.lock().unwrap() = true;
            self.sleeper.notify_one();
        }
    }
}

/// Gives up at once: spinning adds only executions.
pub(crate) struct SpinWait;

impl SpinWait {
    pub(crate) fn new() -> Self {
        Self
    }

    pub(crate) fn spin_without_yielding(&mut self) -> bool {
        false
    }

    pub(crate) fn spin(&mut self) -> bool {
        false
    }

    pub(crate) fn spin_or_sleep(&mut self) {
        #[cfg(test)]
        TIMED_SLEEPS.set(TIMED_SLEEPS.get() + 1);
        yield_now();
    }
}

/// Writes nothing if the bit is set already. Loom would not order such a write before the plain
/// store that clears the bit, and a thread that spins could read its own write for ever.
pub(crate) fn try_set_bit(word: &AtomicU64, bit: u64, order: Ordering) -> bool {
    let set = |old| (old & bit == 0).then_some(old | bit);
    word.fetch_update(order, Ordering::Relaxed, set).is_ok()
}

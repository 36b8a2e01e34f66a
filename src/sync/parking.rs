//! How a thread waits for an entry's lock: it spins for a moment, and then sleeps on a parker of
//! its own. Nothing here is shared by the process.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::task::Wake;
use std::time::Duration;
use std::{hint, thread};

use super::native::now;

/// Wakes one sleeping thread, once.
#[derive(Default)]
pub(crate) struct Parker {
    is_woken: Mutex<bool>,
    sleeper: Condvar,
}

impl Parker {
    /// Sleeps until it is woken or the `limit` has passed. With no clock, it has passed at
    /// once.
    pub(crate) fn park(&self, limit: Option<Duration>) {
        let is_woken = self.is_woken.lock().unwrap_or_else(PoisonError::into_inner);
        match limit {
            None => drop(self.sleeper.wait_while(is_woken, |is_woken| !*is_woken)),
            Some(_) if now().is_none() => {}
            Some(limit) => drop(self.sleeper.wait_timeout_while(is_woken, limit, |it| !*it)),
        }
    }
}

impl Wake for Parker {
    fn wake(self: Arc<Self>) {
        *self.is_woken.lock().unwrap_or_else(PoisonError::into_inner) = true;
        self.sleeper.notify_one();
    }
}

/// A wait for something that usually takes less time than a sleep would.
pub(crate) struct SpinWait {
    rounds: u32,
}

impl SpinWait {
    /// Rounds of busy waiting, each twice as long as the last.
    const BUSY_ROUNDS: u32 = 5;
    /// Rounds after those in which the thread offers its core to others.
    const YIELDING_ROUNDS: u32 = 5;

    pub(crate) fn new() -> Self {
        Self { rounds: 0 }
    }

    /// Waits for one busy round. Returns false, without waiting, once those are over.
    pub(crate) fn spin_without_yielding(&mut self) -> bool {
        if self.rounds < Self::BUSY_ROUNDS { self.spin() } else { false }
    }

    /// Waits for one round. Returns false, without waiting, once it is time to sleep.
    pub(crate) fn spin(&mut self) -> bool {
        match self.rounds.checked_sub(Self::BUSY_ROUNDS) {
            None => {
                for _ in 0..2 << self.rounds {
                    hint::spin_loop();
                }
            }
            Some(..Self::YIELDING_ROUNDS) => thread::yield_now(),
            Some(_) => return false,
        }
        self.rounds += 1;
        true
    }

    /// Waits for one round, or sleeps briefly once those are over. It is for a wait that nobody
    /// ends with a wake-up.
    pub(crate) fn spin_or_sleep(&mut self) {
        if !self.spin() {
            thread::sleep(Duration::from_micros(100));
        }
    }
}

/// Sets one bit of a word that others may be spinning on. Returns whether it was clear.
#[inline(always)]
pub(crate) fn try_set_bit(word: &AtomicU64, bit: u64, order: Ordering) -> bool {
    // With no load first, so that the cache line is asked for only once.
    word.fetch_or(bit, order) & bit == 0
}

/// Whether a user's loom model has failed, after which nobody may be woken.
#[inline(always)]
pub(crate) fn has_failed() -> bool {
    false
}

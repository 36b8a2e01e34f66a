//! A shard's value count. The shard's own length would not do for `len`, since it includes entries
//! that have no value.
//!
//! A key appears or goes by one atomic step and is counted by another, and `len` must never show
//! the gap. So a writer marks the count as changing, takes its step, and then stores the new count.
//! A reader that finds the mark waits for that one change.
//!
//! ```text
//! 64 bits:  16 a version │ 47 the count, signed │ changing
//! ```

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::AtomicU64;
use crate::sync::parking::{SpinWait, try_set_bit};

const CHANGING: u64 = 1;
const COUNT_SHIFT: u32 = 1;
const VERSION_BITS: u32 = 16;
/// Each change adds this, so that a reader can tell it from the next even if the count returns.
const VERSION: u64 = 1 << (u64::BITS - VERSION_BITS);

/// It can be negative: a key whose hash has changed is added to one shard's count and taken from
/// another's.
#[derive(Clone, Copy)]
pub(super) struct ValueCount<'m>(pub(super) &'m AtomicU64);

impl ValueCount<'_> {
    /// Marks the count as changing. Until `end_change`, the caller must not panic, run user code
    /// or wait for anything that needs a count.
    #[inline(always)]
    pub(super) fn begin_change(self) {
        if !self.try_mark() {
            self.spin_to_mark();
        }
    }

    #[inline(always)]
    pub(super) fn end_change(self, difference: i64) {
        // Relaxed: nobody else changes a word that is marked.
        let marked = self.0.load(Relaxed);
        let changed = (marked - CHANGING).wrapping_add_signed(difference << COUNT_SHIFT);
        // Release: pairs with `load`, so that a key which is counted is found and one which is not
        // is gone, and with `try_mark`.
        self.0.store(changed.wrapping_add(VERSION), Release);
    }

    /// The count, with every change whose effect the caller may have seen.
    pub(super) fn get(self) -> i64 {
        let first = self.load();
        let mut word = first;
        if first & CHANGING != 0 {
            // It ends with the change that was under way. One that is marked by then began during
            // this call, and so may be left out.
            let mut spinner = SpinWait::new();
            while word == first {
                spinner.spin_or_sleep();
                word = self.load();
            }
        }
        (word << VERSION_BITS) as i64 >> (VERSION_BITS + COUNT_SHIFT)
    }

    fn load(self) -> u64 {
        // Acquire: pairs with `end_change`.
        self.0.load(Acquire)
    }

    #[inline(always)]
    fn try_mark(self) -> bool {
        // Acquire: pairs with `end_change`, so that this change's count shows the earlier ones too.
        try_set_bit(self.0, CHANGING, Acquire)
    }

    /// A change is one exchange or one insertion into an index, and its writer then has the rest of
    /// a call to make. So a try fails only by chance, or while that writer is descheduled.
    #[cold]
    #[inline(never)]
    fn spin_to_mark(self) {
        let mut spinner = SpinWait::new();
        loop {
            spinner.spin_or_sleep();
            // Relaxed: it only spares the writer's cache line a useless exchange.
            if self.0.load(Relaxed) & CHANGING != 0 {
                continue;
            }
            if self.try_mark() {
                return;
            }
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn the_version_wraps_round_without_touching_the_count() {
        let word = AtomicU64::new(0);
        let count = ValueCount(&word);
        for (difference, expected) in [(-1, -40_000), (1, 0), (1, 40_000)] {
            for _ in 0..40_000 {
                count.begin_change();
                count.end_change(difference);
            }
            assert_eq!(count.get(), expected);
        }
    }

    #[test]
    fn a_reader_ends_beside_a_writer_that_is_always_changing() {
        let word = AtomicU64::new(0);
        let count = ValueCount(&word);
        count.begin_change();
        thread::scope(|scope| {
            let reader = scope.spawn(|| count.get());
            while !reader.is_finished() {
                // The next version, with the same count and no moment at which it is unmarked.
                word.store(word.load(Relaxed).wrapping_add(VERSION), Relaxed);
                thread::yield_now();
            }
            assert_eq!(reader.join().unwrap(), 0);
        });
    }
}

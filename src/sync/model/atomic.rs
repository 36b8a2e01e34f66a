//! Atomics whose every access loom takes for a read-modify-write.
//!
//! Loom compares an access only with the last one to the same atomic. A writer that loads a word
//! and then stores it would thus hide an earlier lookup, and the other order would never be tried.
//! Read-modify-writes all conflict, and read nothing stale.

#![allow(dead_code, reason = "no type needs every method")]

use std::sync::atomic::Ordering::{self, AcqRel, Relaxed};

use super::failure::{has_failed, may_have_failed};

/// Shows loom an atomic's accesses and their orderings. The value is kept apart, so that a map can
/// still be dropped after its model has failed.
#[derive(Default)]
pub(super) struct OrderingCarrier(loom::sync::atomic::AtomicBool);

impl OrderingCarrier {
    /// Loom may switch threads before this access, but not between it and what follows.
    pub(super) fn access(&self, order: Ordering) {
        // A panic may yet be caught, so an access that orders something is kept.
        let is_skipped = if order == Relaxed { may_have_failed() } else { has_failed() };
        if !is_skipped {
            self.0.swap(false, order);
        }
    }

    /// For an access whose outcome is not known until after the switch.
    fn attempt(&self, success: Ordering, failure: Ordering) {
        self.access(if failure == Relaxed || failure == success { success } else { AcqRel });
    }
}

macro_rules! atomic {
    ($name:ident $(<$parameter:ident>)?, $value:ty, $($change:ident),*) => {
        pub(crate) struct $name$(<$parameter>)? {
            value: std::sync::atomic::$name$(<$parameter>)?,
            carrier: OrderingCarrier,
        }

        impl$(<$parameter>)? $name$(<$parameter>)? {
            pub(crate) fn new(value: $value) -> Self {
                Self {
                    value: std::sync::atomic::$name::new(value),
                    carrier: OrderingCarrier::default(),
                }
            }

            pub(crate) fn load(&self, order: Ordering) -> $value {
                self.carrier.access(order);
                self.value.load(order)
            }

            pub(crate) fn store(&self, value: $value, order: Ordering) {
                self.carrier.access(order);
                self.value.store(value, order);
            }

            $(pub(crate) fn $change(&self, value: $value, order: Ordering) -> $value {
                self.carrier.access(order);
                self.value.$change(value, order)
            })*

            pub(crate) fn compare_exchange(
                &self,
                old: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.fetch_update(success, failure, |value| (value == old).then_some(new))
            }

            pub(crate) fn compare_exchange_weak(
                &self,
                old: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.compare_exchange(old, new, success, failure)
            }

            pub(crate) fn fetch_update(
                &self,
                success: Ordering,
                failure: Ordering,
                change: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                self.carrier.attempt(success, failure);
                self.value.fetch_update(success, failure, change)
            }
        }
    };
    ($($name:ident: $value:ty),*) => {
        $(atomic!($name, $value, swap, fetch_add, fetch_sub, fetch_and, fetch_or);)*
    };
}

atomic!(AtomicU32: u32, AtomicU64: u64, AtomicUsize: usize);
atomic!(AtomicBool, bool, swap);
atomic!(AtomicPtr<T>, *mut T, swap);

//! The number of values in each shard. The shard's own length also counts entries that have none.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sync::AtomicU64;

/// One shard's count, read as an `i32`. With an erratic `Hash`, a key can be added to one shard's
/// count and taken from another's.
pub(super) struct Tally<'m>(pub(super) &'m AtomicU64);

impl Tally<'_> {
    #[inline(always)]
    pub(super) fn add(&self, count: u64) {
        // Relaxed: the key appears later, by the Release in `Word::fill` or `Bucket::set_id`.
        self.0.fetch_add(count, Relaxed);
    }

    #[inline(always)]
    pub(super) fn decrement(&self) {
        // Release: pairs with `get`.
        self.0.fetch_sub(1, Release);
    }

    pub(super) fn get(&self) -> i64 {
        // Acquire: pairs with `decrement`, so that what is not counted is seen to be gone.
        self.0.load(Acquire) as i64
    }
}

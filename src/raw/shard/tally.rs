//! The number of values in each shard of an `RwMap`. The shard's own length also counts entries
//! that have no value.
//!
//! A tally is changed with or without the shard's lock. It shares the lock's cache line, since most
//! writes that change it also take the lock.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::UntypedShards;
use crate::hash::Route;
use crate::sync::AtomicU32;

/// One shard's count, read as an `i32`. With an erratic `Hash`, a key can be added to one shard's
/// count and taken from another's.
pub(in crate::raw) struct Tally(AtomicU32);

impl Tally {
    pub(super) fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    #[inline(always)]
    pub(in crate::raw) fn add(&self, count: u32) {
        // Relaxed: the key appears later, by the Release in `Word::fill` or `Bucket::set_id`.
        self.0.fetch_add(count, Relaxed);
    }

    #[inline(always)]
    pub(in crate::raw) fn decrement(&self) {
        // Release: pairs with `get`.
        self.0.fetch_sub(1, Release);
    }

    fn get(&self) -> i64 {
        // Acquire: pairs with `decrement`, so that what is not counted is seen to be gone.
        (self.0.load(Acquire) as i32).into()
    }
}

impl UntypedShards {
    /// The tally of a key that has an entry, or whose shard is locked.
    #[inline(always)]
    pub(in crate::raw) fn tally(&self, route: Route) -> &Tally {
        self.locks.tally(self.tables.shard_of(route)).unwrap_or_else(|| self.any_tally())
    }

    /// For a key whose erratic `Hash` names a shard that is not open.
    #[cold]
    fn any_tally(&self) -> &Tally {
        self.tallies().next().expect("the key's entry is in some shard")
    }

    pub(in crate::raw) fn total_tally(&self) -> usize {
        self.tallies().map(Tally::get).sum::<i64>().try_into().unwrap_or(0)
    }

    /// Adds each shard's length to its tally. It is for a new copy of a map, in which every entry
    /// has a value and none is counted yet.
    pub(in crate::raw) fn tally_every_entry(&self) {
        for number in 0..self.count() {
            self.locks.tally(number).inspect(|tally| tally.add(self.len_of(number) as u32));
        }
    }

    fn tallies(&self) -> impl Iterator<Item = &Tally> {
        (0..self.count()).filter_map(|number| self.locks.tally(number))
    }
}

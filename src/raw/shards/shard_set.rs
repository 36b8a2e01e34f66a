//! All the shards of one map.

use super::locks::{Locks, ShardGuard};
use super::state::State;
use super::storage::{MAX_LEN, Storage, Table};
use super::tables::Tables;
use crate::hash::Route;
use crate::raw::reclaim::{MapId, Reclaimer};
use crate::stats::Footprint;

/// A map without the type of its entries, so that what runs seldom is compiled once.
pub(in crate::raw) struct Shards<S: Storage> {
    pub(in crate::raw) tables: Tables<S::Table>,
    pub(in crate::raw) locks: Locks<State<S>>,
    pub(in crate::raw) reclaimer: Reclaimer,
    pub(in crate::raw) shape: &'static S::Shape,
}

impl<S: Storage> Shards<S> {
    /// A power of two of empty shards.
    pub(in crate::raw) fn new(
        count: usize,
        shape: &'static S::Shape,
        reclaimer: Reclaimer,
    ) -> Self {
        assert!(count.is_power_of_two() && count <= Route::MAX_SHARDS);
        Self {
            tables: Tables::new(count),
            locks: Locks::new(count, reclaimer.locking()),
            reclaimer,
            shape,
        }
    }

    #[inline(always)]
    pub(in crate::raw) fn id(&self) -> &MapId {
        &self.reclaimer.id
    }

    #[inline]
    pub(in crate::raw) fn count(&self) -> usize {
        self.locks.count()
    }

    /// Locks each open shard in turn.
    pub(in crate::raw) fn each(&self) -> impl Iterator<Item = (usize, ShardGuard<'_, State<S>>)> {
        (0..self.count()).filter_map(|number| Some((number, self.locks.lock(number)?)))
    }

    /// Entries that the shards take before they next start to grow. It takes no lock.
    pub(in crate::raw) fn capacity(&self) -> usize {
        (0..self.count()).map(|number| self.capacity_of(number)).sum()
    }

    /// A shard that is growing counts with the table that it is building.
    fn capacity_of(&self, number: usize) -> usize {
        let mut buckets = self.tables.buckets(number);
        if self.locks.is_growing(number) {
            buckets = self.grown(buckets);
        }
        // A shard whose successor was given up has more entries than its table is meant for.
        S::Table::capacity(buckets).max(self.locks.len_of(number))
    }

    /// The size that an insertion gives to a full table of so many buckets.
    pub(super) fn grown(&self, buckets: usize) -> usize {
        let len = MAX_LEN.min(S::Table::capacity(buckets) + 1);
        S::buckets_to_insert(len, buckets, self.count())
    }

    pub(in crate::raw) fn footprint(&self) -> Footprint {
        let mut total = Footprint::default();
        for (_, shard) in self.each() {
            total.len += shard.len();
            total.slots += shard.buckets() * S::Table::LANES;
            total.heap_bytes += shard.heap_bytes();
        }
        let (retired, retired_bytes) = self.reclaimer.footprint();
        total.retired = retired;
        total.heap_bytes += retired_bytes + self.tables.heap_bytes() + self.locks.heap_bytes();
        total
    }
}

//! All the shards of one map.

use super::locks::{Locks, ShardGuard};
use super::state::State;
use super::storage::{Storage, Table};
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

    /// Entries that the shards take before they start to grow. One that is growing has more than
    /// that already, and counts with its length.
    pub(in crate::raw) fn capacity(&self) -> usize {
        let capacity_of = |number| {
            let capacity = S::Table::capacity(self.tables.buckets(number));
            capacity.max(self.locks.len_of(number))
        };
        (0..self.count()).map(capacity_of).sum()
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

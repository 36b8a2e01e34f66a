//! The map's memory as a whole: reserving it, giving it back and counting it.

use super::RawMap;
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::index;
use crate::stats::Footprint;

impl<T> RawMap<T> {
    /// Entries that the indexes hold before they grow.
    pub(crate) fn capacity(&self) -> usize {
        (0..self.shard_count())
            .map(|shard| index::capacity(self.shards.tables.buckets(shard)))
            .sum()
    }

    /// Replaced tables are left to the next write: moving the epoch along can allocate, and has
    /// no way to fail.
    pub(crate) fn try_reserve(
        &self,
        additional: usize,
        reroute: impl Fn(&T) -> Route,
    ) -> Result<(), TryReserveError> {
        self.shards.try_reserve(additional, reroute)
    }

    pub(crate) fn shrink_to_fit(&self, reroute: impl Fn(&T) -> Route) {
        self.shards.shrink_to_fit(reroute);
    }

    pub(crate) fn footprint(&self) -> Footprint {
        self.shards.footprint()
    }
}

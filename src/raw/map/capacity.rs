//! The map's memory as a whole: reserving it, giving it back and counting it.

use std::hint::black_box;

use super::RawMap;
use crate::error::{TryReserveError, try_grow};
use crate::hash::Route;
use crate::raw::index::{self, Bucket};
use crate::raw::shard;
use crate::stats::Footprint;

/// A reservation of this many bytes is first put to the allocator in one piece.
const TRIAL_BYTES: usize = 1 << 30;

impl<T> RawMap<T> {
    /// Entries that the indexes hold before they grow.
    pub(crate) fn capacity(&self) -> usize {
        (0..self.shards.shards.len())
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
        self.forbid_reentry();
        if additional == 0 {
            return Ok(());
        }
        let share = fullest_share(additional, self.shards.shards.len());
        self.refuse_the_impossible(share)?;
        self.shards.locks().try_for_each(|mut shard| shard.resizer().reserve(share, &reroute))
    }

    /// Fails before anything is allocated if the shards cannot each take `share` more entries.
    fn refuse_the_impossible(&self, share: usize) -> Result<(), TryReserveError> {
        let mut bytes = 0_usize;
        for (number, shard) in self.shards.shards.iter().enumerate() {
            let buckets = shard::buckets_for(shard.len().saturating_add(share))?;
            if buckets > self.shards.tables.buckets(number) {
                bytes = bytes
                    .saturating_add(buckets.saturating_mul(size_of::<Bucket>()))
                    .saturating_add(share.saturating_mul(size_of::<T>()));
            }
        }
        // A system that overcommits refuses one absurd request, but grants the same amount in
        // small pieces until it kills the process.
        if bytes >= TRIAL_BYTES {
            let mut trial = Vec::<u8>::new();
            try_grow(&mut trial, bytes)?;
            black_box(trial);
        }
        Ok(())
    }

    pub(crate) fn shrink_to_fit(&self, reroute: impl Fn(&T) -> Route) {
        // Dead entries hold on to their chunks, and then the replaced tables have to wait.
        self.reclaim();
        self.shards.locks().for_each(|mut shard| shard.resizer().shrink(&reroute));
        self.reclaim();
        self.shards.retired.shrink();
    }

    pub(crate) fn footprint(&self) -> Footprint {
        let mut total = Footprint::default();
        self.shards.locks().for_each(|shard| shard.add_footprint(&mut total));
        total.retired += self.shards.retired.entries();
        total.heap_bytes += self.shards.tables.heap_bytes()
            + size_of_val(&*self.shards.shards)
            + size_of_val(&*self.shards.retired)
            + self.shards.retired.heap_bytes();
        total
    }
}

/// How many of `keys` new keys the fullest of `shards` shards almost never exceeds: the mean, and
/// a little over five standard deviations.
fn fullest_share(keys: usize, shards: usize) -> usize {
    let mean = keys.div_ceil(shards);
    mean.saturating_add(5 * mean.isqrt() + 8).min(keys)
}

//! The map's memory as a whole: reserving it, giving it back and counting it.

use std::hint::black_box;

use super::RawMap;
use crate::error::{TryReserveError, try_grow};
use crate::hash::Route;
use crate::raw::index::{self, Bucket};
use crate::raw::shard::{self, Locked};
use crate::stats::Footprint;

/// A reservation of this many bytes is first put to the allocator in one piece.
const TRIAL_BYTES: usize = 1 << 30;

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
        self.forbid_reentry();
        if additional == 0 {
            return Ok(());
        }
        let share = fullest_share(additional, self.shard_count());
        self.refuse_the_impossible(share)?;
        (0..self.shard_count()).try_for_each(|number| {
            Locked::open(&self.shards, number)?.resizer().reserve(share, &reroute)
        })
    }

    /// Fails before anything is allocated if the shards cannot each take `share` more entries.
    fn refuse_the_impossible(&self, share: usize) -> Result<(), TryReserveError> {
        let mut bytes = 0_usize;
        for number in 0..self.shard_count() {
            let buckets = shard::buckets_for(self.shards.len_of(number).saturating_add(share))?;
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
        self.shards.shrink_to_fit(reroute);
    }

    pub(crate) fn footprint(&self) -> Footprint {
        self.shards.footprint()
    }
}

/// How many of `keys` new keys the fullest of `shards` shards almost never exceeds: the mean, and
/// a little over five standard deviations.
fn fullest_share(keys: usize, shards: usize) -> usize {
    let mean = keys.div_ceil(shards);
    mean.saturating_add(5 * mean.isqrt() + 8).min(keys)
}

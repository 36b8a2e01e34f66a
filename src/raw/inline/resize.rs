//! Growing, rebuilding and shrinking, and counting the memory.
//!
//! A new table is built aside and published by one store (invariant 3). If user code panics or an
//! allocation fails on the way, it is dropped and the shard is as it was.
//!
//! The numbered invariants are in `raw/inline/mod.rs`.

use bytemuck::NoUninit;

use super::protocol::Writer;
use super::table::{Bucket, Table};
use super::{RawInlineMap, State};
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::index::header::Header;
use crate::raw::index::{Wear, placement};
use crate::raw::reclaim::Busy;
use crate::raw::shard::{MAX_LEN, reserve_in_each, within_limit};
use crate::sizes::{CACHE_BYTES, INLINE_LANES as LANES, SMALL_INLINE_PAIRS};
use crate::stats::Footprint;

/// Pairs that a table holds before it grows.
#[inline]
fn capacity(buckets: usize) -> usize {
    placement::capacity_of(buckets * LANES).min(MAX_LEN)
}

/// The first prime number of buckets that is at least `least` and holds `len` pairs.
fn buckets_for(len: usize, least: usize) -> usize {
    let is_prime = |number: usize| (2..=number.isqrt()).all(|divisor| number % divisor != 0);
    let from = (len + len / 15).div_ceil(LANES).max(least).max(2);
    (from..)
        .find(|&buckets| capacity(buckets) >= len && is_prime(buckets))
        .expect("primes never end")
}

/// The size for `len` pairs of a table that has `buckets` now. It grows by at least half.
fn grown_for(len: usize, buckets: usize) -> Result<usize, TryReserveError> {
    let least = (buckets + buckets / 2).min(MAX_LEN / LANES);
    Ok(if within_limit(len)? > capacity(buckets) { buckets_for(len, least) } else { buckets })
}

/// The size of a table of `len` pairs that takes one more, in a map of so many `shards`.
///
/// A small map takes two steps of growth at once, which more than doubles it. It rehashes half as
/// often, and still arrives at the same sizes when it is large.
fn grown_for_insert(len: usize, buckets: usize, shards: usize) -> Result<usize, TryReserveError> {
    let next = grown_for(len + 1, buckets)?;
    let is_small = capacity(next).saturating_mul(shards) < SMALL_INLINE_PAIRS;
    if is_small && next > buckets && buckets > 0 {
        grown_for(capacity(next) + 1, next)
    } else {
        Ok(next)
    }
}

impl<K, V> State<K, V> {
    #[inline(always)]
    pub(super) fn buckets(&self) -> usize {
        self.table.as_ref().map_or(0, |table| table.view().buckets())
    }

    /// Whether a shard of `len` pairs must be rebuilt before it takes another.
    #[inline(always)]
    pub(super) fn is_full_or_worn(&self, len: usize) -> bool {
        let buckets = self.buckets();
        len == capacity(buckets) || self.wear.calls_for_rebuild::<LANES>(len, buckets)
    }
}

impl<K, V> RawInlineMap<K, V> {
    /// Pairs that the tables hold before they grow.
    pub(crate) fn capacity(&self) -> usize {
        (0..self.shard_count()).map(|number| capacity(self.tables.buckets(number))).sum()
    }

    /// Roughly whether most of the tables fit a core's own cache, judged by one shard.
    #[inline]
    pub(crate) fn fits_cache(&self) -> bool {
        let bucket_bytes = Bucket::<K, V>::BYTES + size_of::<Header<LANES>>();
        self.tables.buckets(0).saturating_mul(self.shard_count()) < 2 * CACHE_BYTES / bucket_bytes
    }

    /// Frees the replaced tables that no reader holds. Returns whether none is left.
    pub(crate) fn reclaim(&self) -> bool {
        self.forbid_reentry();
        // SAFETY: this reclaimer is given no entries.
        unsafe { self.reclaimer.reclaim(None, Busy::Skip) }
    }

    pub(crate) fn footprint(&self) -> Footprint {
        let mut total = Footprint::default();
        for shard in (0..self.shard_count()).filter_map(|number| self.locks.lock(number)) {
            total.len += shard.len();
            total.slots += shard.buckets() * LANES;
            total.heap_bytes += shard.table.as_ref().map_or(0, Table::heap_bytes);
        }
        total.heap_bytes +=
            self.reclaimer.footprint().1 + self.tables.heap_bytes() + self.locks.heap_bytes();
        total
    }

    /// Replaces a shard's table and wear.
    pub(super) fn publish(
        &self,
        number: usize,
        shard: &mut State<K, V>,
        new: State<K, V>,
    ) -> Result<(), TryReserveError> {
        let has_table = shard.table.is_some();
        let swap = || {
            self.tables.set(number, new.table.as_ref());
            std::mem::replace(shard, new).table
        };
        if has_table {
            self.reclaimer.retire_allocation(|| swap().expect("it has one").into())
        } else {
            swap();
            Ok(())
        }
    }
}

impl<K: NoUninit, V: NoUninit> RawInlineMap<K, V> {
    /// Replaced tables are left to the next write, as in a `RawMap`.
    pub(crate) fn try_reserve(
        &self,
        additional: usize,
        reroute: impl Fn(&K) -> Route,
    ) -> Result<(), TryReserveError> {
        self.forbid_reentry();
        let bytes = |number, share| {
            let len = within_limit(self.locks.len_of(number).saturating_add(share))?;
            let grows = len > capacity(self.tables.buckets(number));
            Ok(if grows { Table::<K, V>::layout(len / LANES)?.0.size() } else { 0 })
        };
        reserve_in_each(self.shard_count(), additional, &bytes, &|number, share| {
            let mut shard = self.locks.open(number)?;
            let buckets = grown_for(shard.len().saturating_add(share), shard.buckets())?;
            if buckets > shard.buckets() {
                self.rebuild(number, &mut shard, buckets, &reroute)?;
            }
            Ok(())
        })
    }

    pub(crate) fn shrink_to_fit(&self, reroute: impl Fn(&K) -> Route) {
        for number in 0..self.shard_count() {
            let Some(mut shard) = self.locks.lock(number) else { continue };
            let shrunk = match (shard.len(), buckets_for(shard.len(), 0)) {
                (0, _) => self.publish(number, &mut shard, State::default()),
                (_, buckets) if buckets < shard.buckets() => {
                    self.rebuild(number, &mut shard, buckets, &reroute)
                }
                _ => Ok(()),
            };
            shrunk.unwrap_or_else(|error| error.raise());
            shard.unlock();
            // One old table at a time, so that shrinking does not first double the memory.
            self.after_write();
        }
        self.reclaim();
        self.reclaimer.shrink();
    }

    /// Grows a full table, or renews a worn one at its size.
    #[cold]
    #[inline(never)]
    pub(super) fn rebuild_for_insert(
        &self,
        number: usize,
        shard: &mut State<K, V>,
        len: usize,
        reroute: impl Fn(&K) -> Route,
    ) {
        grown_for_insert(len, shard.buckets(), self.shard_count())
            .and_then(|buckets| self.rebuild(number, shard, buckets, &reroute))
            .unwrap_or_else(|error| error.raise());
    }

    /// Homes are in the same order at every size, so both tables are walked from end to end.
    fn rebuild(
        &self,
        number: usize,
        shard: &mut State<K, V>,
        buckets: usize,
        reroute: &impl Fn(&K) -> Route,
    ) -> Result<(), TryReserveError> {
        let (mut table, mut wear) = (Table::new(buckets, |_| Header::empty())?, Wear::default());
        let mut writer = Writer::new(&mut table, &mut wear);
        if let Some(old) = &shard.table {
            old.for_each(|key, value| writer.insert(reroute(&key), key, value));
        }
        self.publish(number, shard, State { table: Some(table), wear })
    }
}

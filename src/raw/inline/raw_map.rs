//! The map itself: its lookups, and the calls on all of it.

use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};

use bytemuck::NoUninit;

use super::growth::copier;
use super::protocol::Slots;
use super::slot::PairShape;
use super::storage::InlineStorage;
use super::table::{PairBucket, PairView, prefetch_home};
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::index::header::Header;
use crate::raw::reclaim::{Busy, Reclaimer, pinned};
use crate::raw::shards::{Draft, Resizer, ShardGuard, Shards, State, View, any_slot};
use crate::sizes::{CACHE_BYTES, INLINE_LANES as LANES};
use crate::stats::Footprint;

pub(crate) struct RawInlineMap<K, V> {
    /// Its tables have pairs of these types.
    pub(super) shards: Shards<InlineStorage>,
    /// The map takes new pairs through `&self`, so it is invariant in both.
    pairs: PhantomData<*mut (K, V)>,
}

pub(super) type LockedShard<'m> = ShardGuard<'m, State<InlineStorage>>;

// SAFETY: the map owns its pairs, and nothing in it belongs to a thread.
unsafe impl<K: Send, V: Send> Send for RawInlineMap<K, V> {}
// SAFETY: threads that share the map copy pairs at once, which needs `Sync`, and keep copies of
// those that others put in, which needs `Send`. The invariants cover the rest.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for RawInlineMap<K, V> {}

// A panic leaves the map whole.
impl<K: UnwindSafe, V: UnwindSafe> UnwindSafe for RawInlineMap<K, V> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe> RefUnwindSafe for RawInlineMap<K, V> {}

impl<K, V> RawInlineMap<K, V> {
    /// A pair that is too large fails to compile here.
    pub(crate) fn new(shards: usize) -> Self {
        let shape = const { &PairShape::of::<K, V>() };
        Self { shards: Shards::new(shards, shape, Reclaimer::new(1, false)), pairs: PhantomData }
    }

    /// Panics if this thread holds a lock of this map, whichever shard's it is.
    #[inline]
    pub(crate) fn forbid_reentry(&self) {
        self.shards.locks.forbid_reentry();
    }

    pub(crate) fn shard_count(&self) -> usize {
        self.shards.count()
    }

    pub(crate) fn len(&self) -> usize {
        self.shards.locks.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.shards.locks.is_empty()
    }

    pub(crate) fn fullest_shard(&self) -> usize {
        self.shards.locks.fullest()
    }

    pub(crate) fn capacity(&self) -> usize {
        self.shards.capacity()
    }

    pub(crate) fn footprint(&self) -> Footprint {
        self.shards.footprint()
    }

    /// Roughly whether most of the tables fit a core's own cache, judged by one shard.
    #[inline]
    pub(crate) fn fits_cache(&self) -> bool {
        let bucket_bytes = PairBucket::<K, V>::BYTES + size_of::<Header<LANES>>();
        let buckets = self.shards.tables.buckets(0).saturating_mul(self.shard_count());
        buckets < 2 * CACHE_BYTES / bucket_bytes
    }

    /// Does a writer's part in freeing replaced tables.
    #[inline(always)]
    pub(crate) fn after_write(&self) {
        // SAFETY: this reclaimer is given no entries.
        unsafe { self.shards.reclaimer.after_write(None, None) };
    }

    /// Frees the replaced tables that no reader can reach. Returns whether none is left.
    pub(crate) fn reclaim(&self) -> bool {
        self.forbid_reentry();
        // SAFETY: this reclaimer is given no entries.
        unsafe { self.shards.reclaimer.reclaim(None, Busy::Skip) }
    }

    /// Starts loading a key's home bucket for a write.
    #[inline(always)]
    pub(super) fn prefetch_home(&self, route: Route) {
        let tables = &self.shards.tables;
        let number = tables.shard_of(route);
        prefetch_home::<K, V>(tables.peek(number), tables.buckets(number), route);
    }

    /// The table of one of this map's shards. Nobody can change it while the shard is borrowed.
    #[inline(always)]
    fn table_of<'s>(&self, shard: &'s LockedShard<'_>) -> Option<PairView<'s, K, V>> {
        // SAFETY: this map's tables have pairs of these types.
        Some(unsafe { View::of(shard.table.as_ref()?) })
    }
}

impl<K: NoUninit, V: NoUninit> RawInlineMap<K, V> {
    /// The value of the key that `is_match` accepts.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get(&self, route: Route, is_match: impl Fn(&K) -> bool) -> Option<V> {
        pinned(
            self.shards.id(),
            #[inline(always)]
            move |_pin| {
                // SAFETY: the view ends before the pin does, and has this map's types.
                let table: PairView<'_, K, V> = unsafe { self.shards.tables.view(route) }?;
                table.get(route, Slots::Unfetched, is_match)
            },
        )
    }

    /// Any pair, each as likely as another.
    pub(crate) fn sample(&self) -> Option<(K, V)> {
        let (_, shard) = self.shards.locks.lock_any()?;
        let table = self.table_of(&shard).expect("a shard with pairs has a table");
        let (position, lane) = any_slot(table.buckets(), shard.len(), |at| table.bucket(at).header);
        // SAFETY: the lane is in use, and the lock keeps writers from it.
        Some(unsafe { table.bucket(position).slot(lane).load().pair() })
    }

    /// One of a shard's pairs. The search starts somewhere else after each removal, or a cache that
    /// evicts this pair would empty one end of the table and crowd the rest.
    pub(crate) fn any_pair(&self, number: usize) -> Option<(K, V)> {
        const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
        let shard = self.shards.locks.lock(number).filter(|shard| shard.len() > 0)?;
        let table = self.table_of(&shard)?;
        let scrambled = GOLDEN_RATIO.wrapping_mul(shard.wear.removals().into());
        let from = Route(scrambled).home_among(table.buckets());
        let mut positions = (from..table.buckets()).chain(0..from);
        // SAFETY: the lock keeps writers from the table.
        positions.find_map(|at| unsafe { table.pairs_at(at) }.next())
    }

    /// Makes `pairs` a copy of one shard, as it is at one instant.
    pub(crate) fn copy_shard(&self, number: usize, pairs: &mut Vec<(K, V)>) {
        pairs.clear();
        let Some(shard) = self.shards.locks.lock(number) else { return };
        let Some(table) = self.table_of(&shard).filter(|_| shard.len() > 0) else { return };
        pairs.reserve(shard.len());
        for position in 0..table.buckets() {
            // SAFETY: the lock keeps writers from the table.
            for pair in unsafe { table.pairs_at(position) } {
                pairs.push(pair);
            }
        }
    }

    /// A map with every pair in the same place, for keys that will be routed alike.
    pub(crate) fn duplicate(&self) -> Self {
        let copy = Self::new(self.shard_count());
        for (number, shard) in self.shards.each() {
            copy.adopt(number, &shard).unwrap_or_else(|error| error.raise());
        }
        copy
    }

    /// Makes an unused shard a copy of a shard of another map with the same types.
    fn adopt(&self, number: usize, original: &LockedShard<'_>) -> Result<(), TryReserveError> {
        let Some(table) = self.table_of(original).filter(|_| original.len() > 0) else {
            return Ok(());
        };
        // SAFETY: the original is locked.
        let mut draft = Draft::new(unsafe { table.duplicate() }?);
        draft.wear = original.wear.clone();
        let mut shard = self.shards.locks.open(number)?;
        shard.set_len(original.len());
        Resizer::new(&self.shards, number, &mut shard).publish(Some(draft))
    }

    /// Makes room for `additional` more pairs. `reroute` hashes the keys that are there.
    pub(crate) fn try_reserve(
        &self,
        additional: usize,
        reroute: impl Fn(&K) -> Route,
    ) -> Result<(), TryReserveError> {
        // SAFETY: it goes only to these shards, whose pairs are of these types.
        self.shards.reserve_pairs(additional, &unsafe { copier::<K, V>(reroute) })
    }

    pub(crate) fn shrink_to_fit(&self, reroute: impl Fn(&K) -> Route) {
        // SAFETY: it goes only to these shards, whose pairs are of these types.
        let copy = unsafe { copier::<K, V>(reroute) };
        for (number, mut shard) in self.shards.each() {
            Resizer::new(&self.shards, number, &mut shard).shrink(&copy);
            shard.unlock();
            // One old table at a time, so that shrinking does not first double the memory.
            self.after_write();
        }
        self.reclaim();
        self.shards.reclaimer.shrink();
    }
}

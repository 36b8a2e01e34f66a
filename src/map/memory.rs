//! Capacity, reclamation and statistics.

use std::hash::{BuildHasher, Hash};

use super::BrentMap;
use crate::error::TryReserveError;
use crate::stats::Stats;

impl<K, V, S> BrentMap<K, V, S> {
    /// Drops every removed or replaced entry that no reference holds, whichever thread removed it.
    /// Returns whether nothing is left waiting.
    ///
    /// Writes do this [as they go](crate::guide::drops). Call it when a value's
    /// destructor has to run now. It waits for lookups in flight and for other threads that are
    /// dropping entries, but gives up after about a quarter of a second. It drops nothing if it is
    /// called from the destructor of one of this map's entries, or from `Eq` during a lookup.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// use std::sync::Arc;
    ///
    /// let connection = Arc::new("open");
    /// let pool = BrentMap::from([(1, Arc::clone(&connection))]);
    /// let removed = pool.remove(&1);
    /// assert!(!pool.reclaim(), "`removed` holds it");
    ///
    /// drop(removed);
    /// assert!(pool.reclaim());
    /// assert_eq!(Arc::strong_count(&connection), 1);
    /// ```
    pub fn reclaim(&self) -> bool {
        self.raw.reclaim()
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> BrentMap<K, V, S> {
    /// Makes room for `additional` more entries, with a margin for keys that fall unevenly on the
    /// shards.
    ///
    /// # Panics
    ///
    /// If the new capacity is past the [limit](crate::guide::limits).
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let map = BrentMap::new();
    /// map.reserve(10_000);
    /// let capacity = map.capacity();
    /// for n in 0..10_000 {
    ///     map.insert(n, n);
    /// }
    /// assert_eq!(map.capacity(), capacity, "no shard had to grow");
    /// ```
    pub fn reserve(&self, additional: usize) {
        if let Err(error) = self.try_reserve(additional) {
            error.raise();
        }
        self.raw.after_bulk_write();
    }

    /// As [`reserve`](Self::reserve), but returns an error and does not panic or abort.
    ///
    /// # Errors
    ///
    /// If the new capacity is past the [limit](crate::guide::limits), or the allocator refuses. The
    /// entries are untouched, and some shards may have grown.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let map = BrentMap::<u64, u64>::new();
    /// assert!(map.try_reserve(1000).is_ok());
    /// assert!(map.try_reserve(usize::MAX).is_err());
    /// ```
    pub fn try_reserve(&self, additional: usize) -> Result<(), TryReserveError> {
        self.raw.try_reserve(additional, self.reroute())
    }

    /// Shrinks each index to the size that its entries need, and frees every empty chunk.
    ///
    /// Entries never move, so each one that remains keeps its chunk of up to 32 KiB. New entries go
    /// to the lowest chunks, so updates bring scattered survivors together.
    /// [`compact`](Self::compact) does that at once.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let map: BrentMap<u32, u32> = (0..100_000).map(|n| (n, n)).collect();
    /// let before = map.stats().heap_bytes;
    /// map.retain(|n, _| *n < 10);
    /// map.shrink_to_fit();
    /// assert!(map.stats().heap_bytes < before / 10);
    /// ```
    pub fn shrink_to_fit(&self) {
        self.raw.shrink_to_fit(self.reroute());
    }

    /// Replaces scattered entries by clones that lie together, and then
    /// [shrinks](Self::shrink_to_fit) the map. Each shard is left with at most one partly filled
    /// chunk.
    ///
    /// Readers and writers carry on meanwhile. A [`Ref`](super::Ref) keeps showing its original,
    /// and keeps that entry's chunk. A change that is made inside a value, through a lock or an
    /// atomic, is lost if it comes after the value was cloned and the clone does not share it.
    /// Each clone is a replacement, so a [`retain`](Self::retain) that runs meanwhile can keep an
    /// entry that it refused.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let map: BrentMap<u64, u64> = (0..200_000).map(|n| (n, n)).collect();
    /// let before = map.stats().heap_bytes;
    /// map.retain(|n, _| n % 100 == 0);
    /// map.compact();
    /// assert!(map.stats().heap_bytes < before / 10);
    /// ```
    pub fn compact(&self)
    where
        K: Clone,
        V: Clone,
    {
        // Retired entries may be in the slots that the clones should take.
        self.reclaim();
        self.raw.compact(self.reroute(), Clone::clone);
        self.shrink_to_fit();
    }

    /// Measures the map. It looks every key up, so it takes time in proportion to the entries,
    /// but it holds each shard's lock only briefly.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let map: BrentMap<u32, u32> = (0..10_000).map(|n| (n, n)).collect();
    /// let stats = map.stats();
    /// assert_eq!(stats.len, 10_000);
    /// assert!(stats.mean_probes < 1.35, "{stats}");
    /// ```
    pub fn stats(&self) -> Stats {
        Stats::new(self.raw.footprint(), self.pin().probes())
    }
}

//! Capacity, reclamation and statistics.

use std::hash::{BuildHasher, Hash};

use bytemuck::NoUninit;

use super::{InlineMap, is};
use crate::error::TryReserveError;
use crate::stats::Stats;

impl<K: NoUninit, V: NoUninit, S> InlineMap<K, V, S> {
    /// Frees every replaced table that no [`Pinned`](super::Pinned) holds, and returns whether none
    /// is left waiting. Writes do this as they go. It waits for lookups in flight, but gives up
    /// after about a quarter of a second.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let map = InlineMap::from([(0, 0)]);
    /// let pinned = map.pin();
    /// map.reserve(10_000);
    /// assert!(!map.reclaim(), "`pinned` holds the table that was outgrown");
    ///
    /// drop(pinned);
    /// assert!(map.reclaim());
    /// ```
    pub fn reclaim(&self) -> bool {
        self.raw.reclaim()
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> InlineMap<K, V, S> {
    /// Makes room for `additional` more pairs, with a margin for keys that fall unevenly on the
    /// shards.
    ///
    /// # Panics
    ///
    /// If the new capacity is past the [limit](crate::guide::limits).
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let map = InlineMap::new();
    /// map.reserve(10_000);
    /// let capacity = map.capacity();
    /// for n in 0..10_000 {
    ///     map.insert(n, n);
    /// }
    /// assert_eq!(map.capacity(), capacity, "no shard had to grow");
    /// ```
    pub fn reserve(&self, additional: usize) {
        self.try_reserve(additional).unwrap_or_else(|error| error.raise());
        self.raw.after_write();
    }

    /// As [`reserve`](Self::reserve), but returns an error and does not panic or abort.
    ///
    /// # Errors
    ///
    /// If the new capacity is past the [limit](crate::guide::limits), or the allocator refuses. The
    /// pairs are untouched, and some shards may have grown.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let offsets = InlineMap::<u64, u64>::new();
    /// let claimed_by_a_header = usize::MAX;
    /// assert!(offsets.try_reserve(claimed_by_a_header).is_err());
    /// ```
    pub fn try_reserve(&self, additional: usize) -> Result<(), TryReserveError> {
        self.raw.try_reserve(additional, self.reroute())
    }

    /// Shrinks each table to the size that its pairs need, however scattered they were.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let map: InlineMap<u64, u64> = (0..100_000).map(|n| (n, n)).collect();
    /// let before = map.stats().heap_bytes;
    /// map.retain(|n, _| n % 100 == 0);
    /// map.shrink_to_fit();
    /// assert!(map.stats().heap_bytes < before / 10);
    /// ```
    pub fn shrink_to_fit(&self) {
        self.raw.shrink_to_fit(self.reroute());
    }

    /// Measures the map. It looks every key up, so it takes time in proportion to the pairs.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let map: InlineMap<u32, u32> = (0..10_000).map(|n| (n, n)).collect();
    /// let stats = map.stats();
    /// assert!(stats.heap_bytes / stats.len < 20, "{stats}");
    /// ```
    pub fn stats(&self) -> Stats {
        let pinned = self.raw.pin();
        let probes = |(key, _)| pinned.probes(self.router.route(&key), is(&key));
        Stats::new(self.raw.footprint(), self.iter().filter_map(probes))
    }
}

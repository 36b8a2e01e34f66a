#![doc = include_str!("guide.md")]

pub mod dashmap;
mod disjoint;
mod entry;
mod guards;
mod iter;
mod loading;
mod operations;
#[cfg(feature = "rayon")]
mod rayon;
mod read_only;
mod sample;
#[cfg(feature = "serde")]
mod serde;
mod tasks;
mod traits;
mod try_result;

use std::hash::{BuildHasher, Hash};

pub use self::entry::{Entry, OccupiedEntry, VacantEntry};
pub use self::guards::{MappedRef, MappedRefMut, Ref, RefMulti, RefMut, RefMutMulti};
pub use self::iter::{IntoIter, Iter, IterMut};
#[cfg(feature = "rayon")]
pub use self::rayon::{IntoParIter, ParIter, ParIterMut};
pub use self::read_only::ReadOnlyView;
pub use self::try_result::TryResult;
use crate::common::{Settings, impl_builder, impl_over_engine};
use crate::error::TryReserveError;
use crate::hash::{DefaultHashBuilder, Route, Router, digest};
use crate::raw::rw::RawRwMap;
use crate::stats::Stats;

/// A concurrent hash map with a reader-writer lock for each entry, and dashmap's API.
///
/// Values change in place and are taken out by value. The [module's page](self) lists what it
/// promises, and when a call waits.
///
/// ```
/// use brentmap::RwMap;
///
/// let lines: RwMap<&str, Vec<u32>> = RwMap::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| lines.entry("oak").or_default().push(3));
///     scope.spawn(|| lines.entry("oak").or_default().push(14));
/// });
/// lines.get_mut("oak").unwrap().sort();
/// assert_eq!(lines.remove("oak"), Some(("oak", vec![3, 14])));
/// ```
///
/// The [builder](Self::builder) has every setting:
///
/// ```
/// use brentmap::RwMap;
/// use std::hash::RandomState;
///
/// let map = RwMap::builder().capacity(1000).shards(64).hasher(RandomState::new()).build();
/// map.insert(1, "one");
/// assert!(map.capacity() >= 1000);
/// ```
#[doc(alias = "entry", alias = "DashMap")]
pub struct RwMap<K, V, S = DefaultHashBuilder> {
    raw: RawRwMap<K, V>,
    router: Router<S>,
}

impl_builder!(RwMap<K, V>);
impl_over_engine!(RwMap, RawRwMap);

impl<K, V> RwMap<K, V> {
    /// Creates an empty map with this many [shards](Builder::shards).
    ///
    /// A shard is locked only for a moment, to add or remove a key. Guards never lock one.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let stock = RwMap::with_shard_amount(1);
    /// stock.insert("tea", 5);
    /// let tea = stock.get_mut("tea").unwrap();
    /// // The keys share a shard, and still this does not wait.
    /// stock.insert("rice", *tea);
    /// ```
    #[must_use]
    #[track_caller]
    pub fn with_shard_amount(shards: usize) -> Self {
        Self::builder().shards(shards).build()
    }

    /// Creates a map with a chosen [capacity](Builder::capacity) and [shard
    /// count](Builder::shards).
    #[must_use]
    #[track_caller]
    pub fn with_capacity_and_shard_amount(capacity: usize, shards: usize) -> Self {
        Self::builder().capacity(capacity).shards(shards).build()
    }
}

impl<K, V, S> RwMap<K, V, S> {
    /// Creates an empty map with a chosen hasher and [shard count](Builder::shards).
    #[must_use]
    #[track_caller]
    pub fn with_hasher_and_shard_amount(hasher: S, shards: usize) -> Self {
        Self::with_capacity_and_hasher_and_shard_amount(0, hasher, shards)
    }

    /// Creates a map with a chosen [capacity](Builder::capacity), hasher and
    /// [shard count](Builder::shards).
    #[must_use]
    #[track_caller]
    pub fn with_capacity_and_hasher_and_shard_amount(
        capacity: usize,
        hasher: S,
        shards: usize,
    ) -> Self {
        Self::with_settings(Settings { capacity, shards: None }.with_shards(shards), hasher)
    }

    /// Frees the room of removed entries for new ones now, and returns whether none is left
    /// waiting.
    ///
    /// Their keys and values have gone already, and writes see to the rest as they go, so a program
    /// seldom needs this. It waits for lookups, as [`BrentMap::reclaim`](crate::BrentMap::reclaim)
    /// does.
    pub fn reclaim(&self) -> bool {
        self.raw.reclaim()
    }
}

impl<K, V, S: BuildHasher> RwMap<K, V, S> {
    /// Hashes anything with the map's hasher.
    pub fn hash_usize<T: Hash>(&self, item: &T) -> usize {
        digest(self.hasher(), item) as usize
    }

    #[inline(always)]
    fn route<Q: Hash + ?Sized>(&self, key: &Q) -> Route {
        self.router.route(key)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> RwMap<K, V, S> {
    /// Makes room for `additional` more entries, with a margin for keys that fall unevenly on the
    /// shards.
    ///
    /// # Panics
    ///
    /// If the new capacity is past the [limit](crate::guide::limits).
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let squares = RwMap::new();
    /// squares.reserve(1000);
    /// let capacity = squares.capacity();
    /// for n in 0..1000 {
    ///     squares.insert(n, n * n);
    /// }
    /// assert_eq!(squares.capacity(), capacity);
    /// ```
    pub fn reserve(&self, additional: usize) {
        self.try_reserve(additional).unwrap_or_else(|error| error.raise());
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
    /// # use brentmap::RwMap;
    /// let map = RwMap::from([(1, 'a')]);
    /// assert!(map.try_reserve(usize::MAX).is_err());
    /// assert_eq!(map.len(), 1);
    /// ```
    pub fn try_reserve(&self, additional: usize) -> Result<(), TryReserveError> {
        self.raw.try_reserve(additional, |key| self.route(key))
    }

    /// Moves scattered entries together, and gives back the memory that they do not need.
    ///
    /// It waits for no guard. An entry that is in use stays where it is, and keeps its chunk of up
    /// to 32 KiB. While an iterator or another call on every key is under way, all entries stay.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let map: RwMap<u32, u32> = (0..100_000).map(|n| (n, n)).collect();
    /// let before = map.stats().heap_bytes;
    /// map.retain(|n, _| n % 100 == 0);
    /// map.shrink_to_fit();
    /// assert!(map.stats().heap_bytes < before / 10);
    /// ```
    pub fn shrink_to_fit(&self) {
        self.raw.shrink_to_fit(|key| self.route(key));
    }

    /// Measures the map. It looks every key up, so it takes time in proportion to the entries, but
    /// it waits for no guard. `retired` counts removed entries whose room is not yet free.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let map: RwMap<u32, u32> = (0..10_000).map(|n| (n, n)).collect();
    /// let _held = (map.get_mut(&0), map.entry(10_000));
    /// let stats = map.stats();
    /// assert_eq!(stats.len, 10_000);
    /// assert!(stats.mean_probes < 1.35, "{stats}");
    /// ```
    pub fn stats(&self) -> Stats {
        self.raw.stats(|key| self.route(key))
    }
}

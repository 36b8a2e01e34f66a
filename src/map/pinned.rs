//! [`Pinned`]: many reads under one pin.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

use equivalent::Equivalent;

use super::get_many::GetMany;
use super::reference::split;
use super::{BrentMap, has_key};
use crate::hash::DefaultHashBuilder;
use crate::raw::PinnedMap;

/// A [`BrentMap`] pinned once for many reads, from [`BrentMap::pin`].
///
/// Its reads return plain references, which last as long as it does. It dereferences to the map
/// for everything else, writes included. It blocks nothing, but it
/// [keeps whatever is removed from its map](crate::guide::drops) while it lives, so drop it or
/// call [`repin`](Self::repin) between pieces of work.
#[must_use = "a pin is only of use while it is held"]
pub struct Pinned<'a, K, V, S = DefaultHashBuilder> {
    map: &'a BrentMap<K, V, S>,
    raw: PinnedMap<'a, (K, V)>,
}

impl<'a, K, V, S> Pinned<'a, K, V, S> {
    #[inline]
    pub(super) fn new(map: &'a BrentMap<K, V, S>) -> Self {
        Self { map, raw: map.raw.pin() }
    }

    /// Ends every reference taken so far and lets their memory be freed.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let map = BrentMap::from([(1, "one")]);
    /// let mut pinned = map.pin();
    /// for _batch in 0..3 {
    ///     assert_eq!(pinned.get(&1), Some(&"one"));
    ///     pinned.repin();
    /// }
    /// ```
    pub fn repin(&mut self) {
        self.raw.renew();
    }

    /// Iterates over the entries, under the same terms as [`BrentMap::iter`] and faster.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let scores = BrentMap::from([("ada", 9), ("bo", 4)]);
    /// let scores = scores.pin();
    /// assert_eq!(scores.iter().max_by_key(|(_, score)| **score), Some((&"ada", &9)));
    /// ```
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.raw.iter().map(split)
    }

    /// Iterates over the keys.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let routes = BrentMap::from([(String::from("/b"), 2), (String::from("/a"), 1)]);
    /// let routes = routes.pin();
    ///
    /// // The keys are borrowed from the map, and not cloned.
    /// let mut paths: Vec<&String> = routes.keys().collect();
    /// paths.sort();
    /// assert_eq!(paths, ["/a", "/b"]);
    /// ```
    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.iter().map(|(key, _)| key)
    }

    /// Iterates over the values.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let sizes = BrentMap::from([("a.log", 300), ("b.log", 20)]);
    /// assert_eq!(sizes.pin().values().sum::<u32>(), 320);
    /// ```
    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.iter().map(|(_, value)| value)
    }
}

impl<K, V, S: BuildHasher> Pinned<'_, K, V, S> {
    /// Looks a key up.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let map = BrentMap::from([("mode", "test")]);
    /// let pinned = map.pin();
    /// let before = pinned.get("mode");
    /// map.insert("mode", "live");
    ///
    /// // A pin keeps what was found. It does not freeze the map.
    /// assert_eq!((before, pinned.get("mode")), (Some(&"test"), Some(&"live")));
    /// ```
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<&V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.get_key_value(key).map(|(_, value)| value)
    }

    /// Looks a key up, and returns the stored key too.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// use std::sync::Arc;
    ///
    /// let ids = BrentMap::from([(Arc::<str>::from("oak"), 1)]);
    /// let ids = ids.pin();
    /// let (stored, id) = ids.get_key_value("oak").unwrap();
    /// let shared: Arc<str> = Arc::clone(stored);
    /// assert_eq!((&*shared, *id), ("oak", 1));
    /// ```
    #[inline(always)]
    pub fn get_key_value<Q>(&self, key: &Q) -> Option<(&K, &V)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.raw.find(self.map.router.route(key), has_key(key)).map(split)
    }

    /// Looks up many keys and answers in their order, without allocating.
    ///
    /// It draws keys ahead of the one that it answers and starts loading their memory, which
    /// makes it much faster than a loop of `get` once the map outgrows the processor's caches.
    /// In a small map it is that loop. Each answer is as fresh as a `get` made when it is asked
    /// for.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let sizes = BrentMap::from([(String::from("s"), 1), (String::from("m"), 2)]);
    /// let sizes = sizes.pin();
    /// let found: Vec<_> = sizes.get_many(["m", "xl", "s"]).collect();
    /// assert_eq!(found, [Some(&2), None, Some(&1)]);
    /// ```
    #[inline]
    pub fn get_many<'q, Q>(
        &self,
        keys: impl IntoIterator<Item = &'q Q>,
    ) -> impl Iterator<Item = Option<&V>>
    where
        K: Hash,
        Q: Hash + Equivalent<K> + ?Sized + 'q,
    {
        GetMany::new(&self.map.router, &self.raw, keys.into_iter())
    }

    /// Buckets that a lookup visits to find each key.
    pub(super) fn probes(&self) -> impl Iterator<Item = usize>
    where
        K: Hash,
    {
        self.raw.iter().filter_map(|entry| self.raw.probes(self.map.router.route(&entry.0), entry))
    }
}

impl<K, V, S> Deref for Pinned<'_, K, V, S> {
    type Target = BrentMap<K, V, S>;

    #[inline]
    fn deref(&self) -> &BrentMap<K, V, S> {
        self.map
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S> fmt::Debug for Pinned<'_, K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

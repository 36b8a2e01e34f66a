//! Operations on every entry, and their iterators.

use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;

use super::{BrentMap, Ref, is_same_key};
use crate::common::opaque_debug;
use crate::hash::DefaultHashBuilder;
use crate::raw;

impl<K, V, S> BrentMap<K, V, S> {
    /// Iterates over the entries in no particular order, while other threads carry on.
    ///
    /// A key that is present throughout is yielded exactly once, and no key twice. Each shard is
    /// seen as it stood when the iterator reached it, so an item may have been replaced or
    /// removed since. The loop may write to the map, and items may outlive the iterator.
    ///
    /// The first few items are much the same from call to call. To pick entries at random, as for
    /// eviction, use [`sample`](Self::sample). To see all the shards as they were at one instant,
    /// take a [`snapshot`](Self::snapshot).
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let map = BrentMap::from([(1, 10), (2, 20)]);
    /// for entry in map.iter() {
    ///     map.insert(*entry.key(), *entry + 1);
    /// }
    /// assert_eq!(map, BrentMap::from([(1, 11), (2, 21)]));
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter(self.raw.iter())
    }

    /// Picks an entry at random, each about as likely as another, or returns `None` if the map is
    /// empty.
    ///
    /// It locks one shard for a moment, and takes no more steps in a larger map. It does take more
    /// where most of the capacity is unused, which [`shrink_to_fit`](Self::shrink_to_fit) cures.
    /// Like iteration, it panics [inside one of this map's closures](crate::guide::updates).
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// // A cache of 100 entries, which evicts the oldest of eight.
    /// let last_used = BrentMap::<String, u32>::new();
    /// for now in 0..1000 {
    ///     if last_used.len() == 100 {
    ///         let oldest = (0..8).filter_map(|_| last_used.sample()).min_by_key(|entry| **entry);
    ///         last_used.remove(oldest.unwrap().key());
    ///     }
    ///     last_used.insert(format!("page {now}"), now);
    /// }
    /// assert!(last_used.iter().all(|time| *time >= 100));
    /// ```
    pub fn sample(&self) -> Option<Ref<'_, K, V>> {
        self.raw.sample().map(Ref)
    }

    /// Iterates over the entries with each value open to change, which takes the whole map
    /// exclusively.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let mut prices = BrentMap::from([("tea", 3), ("cake", 5)]);
    /// for (_, price) in prices.iter_mut() {
    ///     *price *= 2;
    /// }
    /// assert_eq!(prices, BrentMap::from([("tea", 6), ("cake", 10)]));
    /// ```
    pub fn iter_mut(&mut self) -> IterMut<'_, K, V> {
        IterMut(self.raw.iter_mut())
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> BrentMap<K, V, S> {
    /// Removes the entries one by one, as it yields them.
    ///
    /// If several threads drain at once, each entry goes to exactly one. Entries that the
    /// iterator has not reached when it is dropped stay in the map. The iterator's drop ends with a
    /// sweep, which [drops](crate::guide::drops) every removed entry that no reference still holds.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let jobs = BrentMap::from([(1, 10), (2, 20), (3, 30)]);
    /// assert_eq!(jobs.drain().take(1).count(), 1);
    /// assert_eq!(jobs.drain().count(), 2);
    /// assert!(jobs.is_empty());
    /// ```
    pub fn drain(&self) -> Drain<'_, K, V, S> {
        Drain { map: self, raw: self.raw.drain() }
    }

    /// Removes the entries that `keep` refuses.
    ///
    /// The predicate is shown each key at most once, with its value at that moment. It runs under
    /// no lock and may write to the map. An entry that is replaced after the predicate was shown
    /// it stays, so no value is removed unseen.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let ages = BrentMap::from([("old", 90), ("new", 5)]);
    /// ages.retain(|_, age| *age < 60);
    /// assert_eq!(ages, BrentMap::from([("new", 5)]));
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        self.raw.retain(self.reroute(), is_same_key, |(key, value)| keep(key, value));
    }
}

/// The iterator of [`BrentMap::iter`]. It [holds its map](crate::guide::drops).
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V>(raw::ProtectedIter<'a, (K, V)>);

/// The iterator of [`BrentMap::drain`]. It [holds its map](crate::guide::drops).
#[must_use = "nothing is removed until it is yielded; `clear` removes everything"]
pub struct Drain<'a, K, V, S = DefaultHashBuilder> {
    map: &'a BrentMap<K, V, S>,
    raw: raw::Drain<'a, (K, V)>,
}

/// The iterator of [`BrentMap::iter_mut`].
#[must_use = "iterators are lazy"]
pub struct IterMut<'a, K, V>(raw::IterMut<'a, (K, V)>);

/// The iterator that consumes a [`BrentMap`].
#[must_use = "iterators are lazy"]
pub struct IntoIter<K, V>(raw::IntoIter<(K, V)>);

impl<'a, K, V> Iterator for Iter<'a, K, V> {
    type Item = Ref<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(Ref)
    }
}

impl<'a, K: Hash + Eq, V, S: BuildHasher> Iterator for Drain<'a, K, V, S> {
    type Item = Ref<'a, K, V>;

    fn next(&mut self) -> Option<Self::Item> {
        self.raw.next(self.map.reroute(), is_same_key).map(Ref)
    }
}

impl<K, V, S> Drop for Drain<'_, K, V, S> {
    fn drop(&mut self) {
        // The iterator's own map hazard has kept what it removed from the last shard.
        self.raw.end();
        self.map.raw.after_lending_bulk_write();
    }
}

impl<'a, K, V> Iterator for IterMut<'a, K, V> {
    type Item = (&'a K, &'a mut V);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(|(key, value)| (&*key, value))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K, V> ExactSizeIterator for IterMut<'_, K, V> {}
impl<K, V> ExactSizeIterator for IntoIter<K, V> {}

impl<K, V> FusedIterator for Iter<'_, K, V> {}
impl<K: Hash + Eq, V, S: BuildHasher> FusedIterator for Drain<'_, K, V, S> {}
impl<K, V> FusedIterator for IterMut<'_, K, V> {}
impl<K, V> FusedIterator for IntoIter<K, V> {}

opaque_debug!(Iter<'_, K, V>, Drain<'_, K, V, S>, IterMut<'_, K, V>, IntoIter<K, V>);

impl<'a, K, V, S> IntoIterator for &'a BrentMap<K, V, S> {
    type Item = Ref<'a, K, V>;
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Iter<'a, K, V> {
        self.iter()
    }
}

impl<'a, K, V, S> IntoIterator for &'a mut BrentMap<K, V, S> {
    type Item = (&'a K, &'a mut V);
    type IntoIter = IterMut<'a, K, V>;

    fn into_iter(self) -> IterMut<'a, K, V> {
        self.iter_mut()
    }
}

impl<K, V, S> IntoIterator for BrentMap<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        IntoIter(self.raw.into_entries())
    }
}

//! Operations on every entry, and their iterators. Each locks one key at a time.

use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;
use std::marker::PhantomData;

use super::{RefMulti, RefMutMulti, RwMap};
use crate::common::opaque_debug;
use crate::hash::DefaultHashBuilder;
use crate::raw::rw::{IntoPairs, LockingIteration, WriteGuard};

impl<K: Hash + Eq, V, S: BuildHasher> RwMap<K, V, S> {
    /// Iterates over the entries in no particular order, and locks each for reading in its turn.
    ///
    /// A key that is present throughout is yielded exactly once, and no key twice. The iterator
    /// itself locks nothing, so the loop may write any key whose item it has dropped. Iterators
    /// that run at the same time go in one order, so they may keep any number of items. To pick
    /// entries at random, as for eviction, use [`sample`](Self::sample).
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let scores = RwMap::from([("ann", 7), ("bob", 9)]);
    /// let best = scores.iter().max_by_key(|score| **score).unwrap();
    /// assert_eq!(best.pair(), (&"bob", &9));
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V, S> {
        Iter { map: self, iteration: self.raw.iterate() }
    }

    /// As [`iter`](Self::iter), but locks each entry for writing.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let prices = RwMap::from([("tea", 3), ("cake", 5)]);
    /// for mut price in prices.iter_mut() {
    ///     *price *= 2;
    /// }
    /// assert_eq!(prices.iter().map(|price| *price).sum::<i32>(), 16);
    /// ```
    pub fn iter_mut(&self) -> IterMut<'_, K, V, S> {
        IterMut { iteration: self.raw.iterate(), map: PhantomData }
    }

    /// Removes the entries that `keep` refuses, and drops their keys and values as it goes.
    ///
    /// It passes over a key whose loader is running. See
    /// [`wait_for_loaders`](Self::wait_for_loaders). It hashes each key that it removes, and
    /// removes it even if that hash has changed, as a `Weak` pointer's may when its target goes.
    ///
    /// The predicate runs under a write guard on its own key. It may call `len`, `contains_key` and
    /// the `try_` calls, which wait for no guard. To wait for another key is to hold two: that
    /// deadlocks if the other key's holder is waiting for this one, as a second `retain` or an
    /// iterator that keeps its items may be.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let parents = RwMap::from([("root", "root"), ("child", "root"), ("orphan", "gone")]);
    /// parents.retain(|_, parent| parents.contains_key(parent));
    /// assert!(parents.len() == 2 && !parents.contains_key("orphan"));
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        self.raw.for_each_mut(|guard| self.retain_one(guard, &mut keep));
    }

    /// Removes every entry and keeps the capacity. It waits for the guards on each key in turn.
    ///
    /// It passes over a key whose loader is running, so that loader's value arrives afterwards. To
    /// empty a cache of stale values, call [`wait_for_loaders`](Self::wait_for_loaders) first.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let cache = RwMap::from([("loaded", 1)]);
    /// let loading = cache.entry("loading");
    /// cache.clear();
    /// loading.or_insert(2);
    /// assert_eq!(Vec::from_iter(cache), [("loading", 2)]);
    /// ```
    pub fn clear(&self) {
        self.retain(|_, _| false);
    }

    /// Does what [`alter`](Self::alter) does, to each key in turn.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let files = RwMap::from([("notes", String::from("/tmp"))]);
    /// files.alter_all(|name, folder| folder + "/" + name);
    /// assert_eq!(*files.get("notes").unwrap(), "/tmp/notes");
    /// ```
    pub fn alter_all(&self, mut change: impl FnMut(&K, V) -> V) {
        self.raw.for_each_mut(|guard| {
            let route = self.route(guard.key());
            self.raw.occupied(guard, route).alter(&mut change);
        });
    }

    #[inline]
    pub(super) fn retain_one<'a>(
        &'a self,
        mut guard: WriteGuard<'a, K, V>,
        keep: impl FnOnce(&K, &mut V) -> bool,
    ) {
        let (key, value) = guard.pair_mut();
        if !keep(key, value) {
            let route = self.route(key);
            drop(self.raw.occupied(guard, route).remove());
        }
    }
}

/// The iterator of [`RwMap::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V, S = DefaultHashBuilder> {
    iteration: LockingIteration<'a, K, V>,
    map: &'a RwMap<K, V, S>,
}

/// The iterator of [`RwMap::iter_mut`].
#[must_use = "iterators are lazy"]
pub struct IterMut<'a, K, V, S = DefaultHashBuilder> {
    iteration: LockingIteration<'a, K, V>,
    map: PhantomData<&'a RwMap<K, V, S>>,
}

/// The iterator that consumes an [`RwMap`].
#[must_use = "iterators are lazy"]
pub struct IntoIter<K, V>(IntoPairs<K, V>);

impl<'a, K: Hash + Eq, V, S: BuildHasher> Iterator for Iter<'a, K, V, S> {
    type Item = RefMulti<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.iteration.lock_next().map(RefMulti)
    }
}

impl<'a, K: Hash + Eq, V, S: BuildHasher> Iterator for IterMut<'a, K, V, S> {
    type Item = RefMutMulti<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.iteration.lock_next().map(RefMutMulti)
    }
}

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, Some(self.0.most_left()))
    }
}

/// The clone starts from the beginning, as dashmap's does.
impl<K: Hash + Eq, V, S: BuildHasher> Clone for Iter<'_, K, V, S> {
    fn clone(&self) -> Self {
        self.map.iter()
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> FusedIterator for Iter<'_, K, V, S> {}
impl<K: Hash + Eq, V, S: BuildHasher> FusedIterator for IterMut<'_, K, V, S> {}
impl<K, V> FusedIterator for IntoIter<K, V> {}

opaque_debug!(Iter<'_, K, V, S>, IterMut<'_, K, V, S>, IntoIter<K, V>);

impl<'a, K: Hash + Eq, V, S: BuildHasher> IntoIterator for &'a RwMap<K, V, S> {
    type Item = RefMulti<'a, K, V>;
    type IntoIter = Iter<'a, K, V, S>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<K, V, S> IntoIterator for RwMap<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        IntoIter(self.raw.into_pairs())
    }
}

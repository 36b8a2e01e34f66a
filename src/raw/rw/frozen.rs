//! A map that nobody can write to, and so is read with no lock and no pin.

use std::hash::{BuildHasher, Hash};

#[cfg(feature = "rayon")]
use super::iter::ParallelIteration;
use super::lockable::Lockable;
use super::map::RawRwMap;
use crate::hash::{Route, Router};

/// It owns the map, and lends it to nothing that could change a pair or a table.
pub(crate) struct Frozen<K, V>(RawRwMap<K, V>);

impl<K, V> Frozen<K, V> {
    pub(crate) fn new(map: RawRwMap<K, V>) -> Self {
        Self(map)
    }

    pub(crate) fn thaw(self) -> RawRwMap<K, V> {
        self.0
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn capacity(&self) -> usize {
        self.0.capacity()
    }

    #[inline]
    pub(crate) fn get(&self, route: Route, is_key: impl Fn(&K) -> bool) -> Option<(&K, &V)> {
        let is_match =
            |entry: &Lockable<K, V>| self.pair(entry).is_some_and(|(key, _)| is_key(key));
        // SAFETY: the map has no writer while `self` is borrowed, and the entry stays for as long.
        self.pair(unsafe { self.0.entries().find_unpinned(route, is_match) }?)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        // SAFETY: the map has no writer while `self` is borrowed.
        unsafe { self.0.entries().iter_unpinned() }.filter_map(|entry| self.pair(entry))
    }

    #[cfg(feature = "rayon")]
    pub(crate) fn iterate_in_parallel(&self) -> ParallelIteration<'_, K, V, false> {
        self.0.iterate_in_parallel()
    }

    /// See [`RawRwMap::duplicate`], which only reads this map.
    pub(crate) fn duplicate<S: BuildHasher>(&self, router: &Router<S>) -> Self
    where
        K: Hash + Eq + Clone,
        V: Clone,
    {
        Self(self.0.duplicate(router))
    }

    /// The pair in one of this map's entries. A leaked vacancy leaves one that has none.
    #[inline(always)]
    fn pair<'e>(&self, entry: &'e Lockable<K, V>) -> Option<(&'e K, &'e V)> {
        if !entry.word.peek().has_value() {
            return None;
        }
        // SAFETY: the cells are full. Any guard that still counts as a holder was leaked, since it
        // borrowed the map, and no new write guard can be had.
        Some(unsafe { (&*entry.key(), &*entry.value()) })
    }
}

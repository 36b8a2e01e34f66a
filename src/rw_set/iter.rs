//! The iterators of [`RwSet`].

use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;

use super::{RefMulti, RwSet};
use crate::common::opaque_debug;
use crate::hash::DefaultHashBuilder;
use crate::rw_map;

impl<K: Hash + Eq, S: BuildHasher> RwSet<K, S> {
    /// Iterates over the items, and locks each in its turn. See
    /// [`RwMap::iter`](crate::RwMap::iter). To pick items at random, use [`sample`](Self::sample).
    ///
    /// ```
    /// # use brentmap::RwSet;
    /// let waiting = RwSet::from([1, 2, 3]);
    ///
    /// // Each guard has gone by the time its number is removed.
    /// for id in waiting.iter().map(|id| *id) {
    ///     waiting.remove(&id);
    /// }
    /// assert!(waiting.is_empty());
    /// ```
    pub fn iter(&self) -> Iter<'_, K, S> {
        Iter(self.0.iter())
    }

    /// Picks an item at random and locks it, or returns `None` if the set is empty. See
    /// [`RwMap::sample`](crate::RwMap::sample).
    ///
    /// ```
    /// # use brentmap::RwSet;
    /// let idle = RwSet::from([1, 2, 3]);
    ///
    /// // The guard goes before the removal, which would wait for it.
    /// let worker = *idle.sample().unwrap();
    /// assert_eq!(idle.remove(&worker), Some(worker));
    /// ```
    pub fn sample(&self) -> Option<RefMulti<'_, K>> {
        self.0.sample().map(RefMulti)
    }
}

/// The iterator of [`RwSet::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, S = DefaultHashBuilder>(rw_map::Iter<'a, K, (), S>);

/// The iterator that consumes an [`RwSet`].
#[must_use = "iterators are lazy"]
pub struct IntoIter<K>(rw_map::IntoIter<K, ()>);

impl<'a, K: Hash + Eq, S: BuildHasher> Iterator for Iter<'a, K, S> {
    type Item = RefMulti<'a, K>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(RefMulti)
    }
}

impl<K> Iterator for IntoIter<K> {
    type Item = K;

    #[inline]
    fn next(&mut self) -> Option<K> {
        self.0.next().map(|(item, ())| item)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K: Hash + Eq, S: BuildHasher> FusedIterator for Iter<'_, K, S> {}
impl<K> FusedIterator for IntoIter<K> {}

opaque_debug!(Iter<'_, K, S>, IntoIter<K>);

impl<'a, K: Hash + Eq, S: BuildHasher> IntoIterator for &'a RwSet<K, S> {
    type Item = RefMulti<'a, K>;
    type IntoIter = Iter<'a, K, S>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<K, S> IntoIterator for RwSet<K, S> {
    type Item = K;
    type IntoIter = IntoIter<K>;

    fn into_iter(self) -> IntoIter<K> {
        IntoIter(self.0.into_iter())
    }
}

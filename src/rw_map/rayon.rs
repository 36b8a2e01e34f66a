//! [`RwMap`] with rayon's parallel iterators.

use std::hash::{BuildHasher, Hash};

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use super::{IntoIter, RefMulti, RefMutMulti, RwMap};
use crate::common::opaque_debug;
use crate::hash::DefaultHashBuilder;
use crate::raw::entry_lock::Guard;

/// The iterator of `par_iter` on an [`RwMap`]. It yields what [`RwMap::iter`] does.
///
/// It keeps to no order, so keeping its items can deadlock with another iterator that keeps its own.
#[must_use = "iterators are lazy"]
pub struct ParIter<'a, K, V, S = DefaultHashBuilder>(&'a RwMap<K, V, S>);

/// The iterator of [`RwMap::par_iter_mut`].
#[must_use = "iterators are lazy"]
pub struct ParIterMut<'a, K, V, S = DefaultHashBuilder>(&'a RwMap<K, V, S>);

/// The parallel iterator that consumes an [`RwMap`]. It first moves the entries into a `Vec`.
#[must_use = "iterators are lazy"]
pub struct IntoParIter<K, V>(IntoIter<K, V>);

opaque_debug!(ParIter<'_, K, V, S>, ParIterMut<'_, K, V, S>, IntoParIter<K, V>);

impl<K: Hash + Eq + Send + Sync, V: Send + Sync, S: BuildHasher + Sync> RwMap<K, V, S> {
    /// As [`iter_mut`](Self::iter_mut), in parallel.
    ///
    /// ```
    /// use brentmap::RwMap;
    /// use rayon::prelude::*;
    ///
    /// let numbers: RwMap<u64, u64> = (1..=100_u64).into_par_iter().map(|n| (n, n)).collect();
    /// numbers.par_iter_mut().for_each(|mut n| *n = n.pow(2));
    /// assert_eq!(numbers.par_iter().map(|n| *n).sum::<u64>(), 338_350);
    /// ```
    pub fn par_iter_mut(&self) -> ParIterMut<'_, K, V, S> {
        ParIterMut(self)
    }

    fn drive<'a, const WRITES: bool, T: Send, C: UnindexedConsumer<T>>(
        &'a self,
        item: impl Fn(Guard<'a, K, V, WRITES>) -> T + Send + Sync,
        consumer: C,
    ) -> C::Result {
        let walk = self.raw.shared_walk();
        let pieces = (0..self.raw.shard_count()).into_par_iter().flat_map(|it| walk.pieces(it));
        pieces.flatten_iter().filter_map(|found| found.visit()).map(item).drive_unindexed(consumer)
    }
}

/// Implements the parallel traits for a borrowed map and its iterator.
macro_rules! locking_iterator {
    ($map:ty, $iterator:ident, $item:ident) => {
        impl<'a, K, V, S> IntoParallelIterator for $map
        where
            K: Hash + Eq + Send + Sync,
            V: Send + Sync,
            S: BuildHasher + Sync,
        {
            type Item = $item<'a, K, V>;
            type Iter = $iterator<'a, K, V, S>;

            fn into_par_iter(self) -> Self::Iter {
                $iterator(self)
            }
        }

        impl<'a, K, V, S> ParallelIterator for $iterator<'a, K, V, S>
        where
            K: Hash + Eq + Send + Sync,
            V: Send + Sync,
            S: BuildHasher + Sync,
        {
            type Item = $item<'a, K, V>;

            fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
                self.0.drive($item, consumer)
            }
        }
    };
}

locking_iterator!(&'a RwMap<K, V, S>, ParIter, RefMulti);
locking_iterator!(&'a mut RwMap<K, V, S>, ParIterMut, RefMutMulti);

impl<K: Send, V: Send, S> IntoParallelIterator for RwMap<K, V, S> {
    type Item = (K, V);
    type Iter = IntoParIter<K, V>;

    fn into_par_iter(self) -> IntoParIter<K, V> {
        IntoParIter(self.into_iter())
    }
}

impl<K: Send, V: Send> ParallelIterator for IntoParIter<K, V> {
    type Item = (K, V);

    fn drive_unindexed<C: UnindexedConsumer<(K, V)>>(self, consumer: C) -> C::Result {
        Vec::from_iter(self.0).into_par_iter().drive_unindexed(consumer)
    }
}

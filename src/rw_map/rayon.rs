//! [`RwMap`] with rayon's parallel iterators.

use std::hash::{BuildHasher, Hash};

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use super::{IntoIter, ReadOnlyView, RefMulti, RefMutMulti, RwMap};
use crate::common::opaque_debug;
use crate::hash::DefaultHashBuilder;
use crate::raw::rw::{EntryGuard, ParallelIteration};

/// The iterator of `par_iter` on an [`RwMap`] or a [`ReadOnlyView`]. It yields what
/// [`RwMap::iter`] does. Needs the `rayon` feature.
///
/// It keeps to no order, so keeping its items can deadlock with another iterator that keeps its
/// own.
#[must_use = "iterators are lazy"]
pub struct ParIter<'a, K, V, S = DefaultHashBuilder>(Source<'a, K, V, S>);

enum Source<'a, K, V, S> {
    Map(&'a RwMap<K, V, S>),
    View(&'a ReadOnlyView<K, V, S>),
}

/// The iterator of [`RwMap::par_iter_mut`]. Needs the `rayon` feature.
#[must_use = "iterators are lazy"]
pub struct ParIterMut<'a, K, V, S = DefaultHashBuilder>(&'a RwMap<K, V, S>);

/// The parallel iterator that consumes an [`RwMap`] or a [`ReadOnlyView`]. It first moves the
/// entries into a `Vec`. Needs the `rayon` feature.
#[must_use = "iterators are lazy"]
pub struct IntoParIter<K, V>(IntoIter<K, V>);

opaque_debug!(ParIter<'_, K, V, S>, ParIterMut<'_, K, V, S>, IntoParIter<K, V>);

impl<K: Hash + Eq + Send + Sync, V: Send + Sync, S: BuildHasher + Sync> RwMap<K, V, S> {
    /// As [`iter_mut`](Self::iter_mut), in parallel. Needs the `rayon` feature.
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
}

fn guards<'a, K: Send + Sync, V: Send + Sync, const WRITES: bool>(
    iteration: &ParallelIteration<'a, K, V, WRITES>,
) -> impl ParallelIterator<Item = EntryGuard<'a, K, V, WRITES>> {
    let shards = (0..iteration.shard_count()).into_par_iter();
    shards.flat_map(|shard| iteration.pieces(shard)).flatten_iter()
}

/// Implements `IntoParallelIterator` for a borrowed map or view.
macro_rules! into_iterator {
    ($source:ty => $iterator:ident of $item:ident, $make:expr) => {
        impl<'a, K, V, S> IntoParallelIterator for $source
        where
            K: Hash + Eq + Send + Sync,
            V: Send + Sync,
            S: BuildHasher + Sync,
        {
            type Item = $item<'a, K, V>;
            type Iter = $iterator<'a, K, V, S>;

            fn into_par_iter(self) -> Self::Iter {
                $iterator($make(self))
            }
        }
    };
}

into_iterator!(&'a RwMap<K, V, S> => ParIter of RefMulti, Source::Map);
into_iterator!(&'a ReadOnlyView<K, V, S> => ParIter of RefMulti, Source::View);
into_iterator!(&'a mut RwMap<K, V, S> => ParIterMut of RefMutMulti, std::convert::identity);

impl<'a, K, V, S> ParallelIterator for ParIter<'a, K, V, S>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Sync,
{
    type Item = RefMulti<'a, K, V>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        let iteration = match self.0 {
            Source::Map(map) => map.raw.iterate_in_parallel(),
            Source::View(view) => view.raw.iterate_in_parallel(),
        };
        guards(&iteration).map(RefMulti).drive_unindexed(consumer)
    }
}

impl<'a, K, V, S> ParallelIterator for ParIterMut<'a, K, V, S>
where
    K: Hash + Eq + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Sync,
{
    type Item = RefMutMulti<'a, K, V>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        guards(&self.0.raw.iterate_in_parallel()).map(RefMutMulti).drive_unindexed(consumer)
    }
}

impl<K: Send, V: Send, S> IntoParallelIterator for ReadOnlyView<K, V, S> {
    type Item = (K, V);
    type Iter = IntoParIter<K, V>;

    fn into_par_iter(self) -> IntoParIter<K, V> {
        self.into_inner().into_par_iter()
    }
}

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

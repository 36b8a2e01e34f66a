//! [`RwSet`] with rayon's parallel iterators.

use std::hash::{BuildHasher, Hash};

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use super::{RefMulti, RwSet};
use crate::common::opaque_debug;
use crate::hash::DefaultHashBuilder;
use crate::rw_map;

/// The iterator of `par_iter` on an [`RwSet`]. It promises what [`RwSet::iter`] does, but keeps to
/// no order, so keeping its items can deadlock with another iterator.
///
/// Needs the `rayon` feature.
///
/// ```
/// use brentmap::RwSet;
/// use rayon::prelude::*;
///
/// let digits: RwSet<u32> = (0..1000_u32).into_par_iter().map(|n| n % 10).collect();
/// assert_eq!(digits.par_iter().map(|digit| *digit).sum::<u32>(), 45);
/// ```
#[must_use = "iterators are lazy"]
pub struct ParIter<'a, K, S = DefaultHashBuilder>(rw_map::ParIter<'a, K, (), S>);

/// The parallel iterator that consumes an [`RwSet`]. It first moves the items into a `Vec`.
///
/// Needs the `rayon` feature.
#[must_use = "iterators are lazy"]
pub struct IntoParIter<K>(rw_map::IntoParIter<K, ()>);

opaque_debug!(ParIter<'_, K, S>, IntoParIter<K>);

/// Needs the `rayon` feature.
impl<'a, K, S> IntoParallelIterator for &'a RwSet<K, S>
where
    K: Hash + Eq + Send + Sync,
    S: BuildHasher + Sync,
{
    type Item = RefMulti<'a, K>;
    type Iter = ParIter<'a, K, S>;

    fn into_par_iter(self) -> Self::Iter {
        ParIter(self.0.par_iter())
    }
}

impl<'a, K: Hash + Eq + Send + Sync, S: BuildHasher + Sync> ParallelIterator for ParIter<'a, K, S> {
    type Item = RefMulti<'a, K>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        self.0.map(RefMulti).drive_unindexed(consumer)
    }
}

/// Needs the `rayon` feature.
impl<K: Send, S> IntoParallelIterator for RwSet<K, S> {
    type Item = K;
    type Iter = IntoParIter<K>;

    fn into_par_iter(self) -> IntoParIter<K> {
        IntoParIter(self.0.into_par_iter())
    }
}

impl<K: Send> ParallelIterator for IntoParIter<K> {
    type Item = K;

    fn drive_unindexed<C: UnindexedConsumer<K>>(self, consumer: C) -> C::Result {
        self.0.map(|(item, ())| item).drive_unindexed(consumer)
    }
}

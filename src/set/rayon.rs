//! [`BrentSet`] with rayon's parallel iterators.

use std::fmt;
use std::ops::Deref;

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use super::BrentSet;
use crate::common::opaque_debug;
use crate::map;

/// The iterator of `par_iter` on a [`BrentSet`]. It promises what [`BrentSet::iter`] does.
///
/// Needs the `rayon` feature.
///
/// ```
/// use brentmap::BrentSet;
/// use rayon::prelude::*;
///
/// let digits: BrentSet<u32> = (0..1000_u32).into_par_iter().map(|n| n % 10).collect();
/// assert_eq!(digits.par_iter().map(|digit| *digit).sum::<u32>(), 45);
/// ```
#[must_use = "iterators are lazy"]
pub struct ParIter<'a, T>(map::ParIter<'a, T, ()>);

opaque_debug!(ParIter<'_, T>);

/// The item of a [`ParIter`]: a reference to one item, like a [`Ref`](super::Ref).
///
/// Needs the `rayon` feature.
pub struct ParRef<'a, T>(map::ParRef<'a, T, ()>);

impl<T> Deref for ParRef<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.key()
    }
}

impl<T: fmt::Debug> fmt::Debug for ParRef<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<'a, T: Send + Sync> ParallelIterator for ParIter<'a, T> {
    type Item = ParRef<'a, T>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        self.0.map(ParRef).drive_unindexed(consumer)
    }
}

/// Needs the `rayon` feature.
impl<'a, T: Send + Sync, S> IntoParallelIterator for &'a BrentSet<T, S> {
    type Item = ParRef<'a, T>;
    type Iter = ParIter<'a, T>;

    fn into_par_iter(self) -> ParIter<'a, T> {
        ParIter(self.0.par_iter())
    }
}

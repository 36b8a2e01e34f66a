//! [`BrentMap`] with rayon's parallel iterators.

use std::fmt;
use std::ops::Deref;

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use super::BrentMap;
use super::reference::split;
use crate::common::opaque_debug;
use crate::raw::{Protected, RawMap};

/// The iterator of `par_iter` on a [`BrentMap`]. It promises what [`BrentMap::iter`] does.
///
/// Needs the `rayon` feature.
///
/// ```
/// use brentmap::BrentMap;
/// use rayon::prelude::*;
///
/// let squares: BrentMap<u64, u64> = (1..=100_u64).into_par_iter().map(|n| (n, n * n)).collect();
/// assert_eq!(squares.par_iter().map(|entry| *entry).sum::<u64>(), 338_350);
/// ```
#[must_use = "iterators are lazy"]
pub struct ParIter<'a, K, V>(&'a RawMap<(K, V)>);

opaque_debug!(ParIter<'_, K, V>);

/// The item of a [`ParIter`]: a reference to one entry, like a [`Ref`](super::Ref).
///
/// Needs the `rayon` feature.
pub struct ParRef<'a, K, V>(pub(crate) Protected<'a, (K, V)>);

impl<K, V> ParRef<'_, K, V> {
    /// The key.
    pub fn key(&self) -> &K {
        self.pair().0
    }

    /// The value.
    pub fn value(&self) -> &V {
        self.pair().1
    }

    /// The key and the value.
    pub fn pair(&self) -> (&K, &V) {
        split(self.0.get())
    }
}

impl<K, V> Deref for ParRef<'_, K, V> {
    type Target = V;

    fn deref(&self) -> &V {
        self.value()
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for ParRef<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParRef").field("key", self.key()).field("value", self.value()).finish()
    }
}

impl<'a, K: Send + Sync, V: Send + Sync> ParallelIterator for ParIter<'a, K, V> {
    type Item = ParRef<'a, K, V>;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        // The workers cannot tell that their caller holds a lock, and would wait for it for ever.
        self.0.forbid_reentry();
        let pinned = self.0.pin();
        let shards = (0..self.0.shard_count()).into_par_iter();
        let pieces = shards.flat_map(|shard| pinned.pieces(shard));
        pieces.flatten_iter().map(ParRef).drive_unindexed(consumer)
    }
}

/// Needs the `rayon` feature.
impl<'a, K: Send + Sync, V: Send + Sync, S> IntoParallelIterator for &'a BrentMap<K, V, S> {
    type Item = ParRef<'a, K, V>;
    type Iter = ParIter<'a, K, V>;

    fn into_par_iter(self) -> ParIter<'a, K, V> {
        ParIter(&self.raw)
    }
}

//! [`InlineMap`] with rayon's parallel iterators.

use bytemuck::NoUninit;
use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;

use super::InlineMap;
use crate::common::opaque_debug;
use crate::raw::RawInlineMap;

/// The iterator of `par_iter` on an [`InlineMap`]. It promises what [`InlineMap::iter`] does.
///
/// Needs the `rayon` feature.
///
/// ```
/// use brentmap::InlineMap;
/// use rayon::prelude::*;
///
/// let squares: InlineMap<u64, u64> = (1..=100_u64).into_par_iter().map(|n| (n, n * n)).collect();
/// assert_eq!(squares.par_iter().map(|(_, square)| square).sum::<u64>(), 338_350);
/// ```
#[must_use = "iterators are lazy"]
pub struct ParIter<'a, K, V>(&'a RawInlineMap<K, V>);

opaque_debug!(ParIter<'_, K, V>);

impl<K: NoUninit + Send + Sync, V: NoUninit + Send + Sync> ParallelIterator for ParIter<'_, K, V> {
    type Item = (K, V);

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        // The workers cannot tell that their caller holds a lock, and would wait for it for ever.
        self.0.forbid_reentry();
        let copy = |number| {
            let mut pairs = Vec::new();
            self.0.copy_shard(number, &mut pairs);
            pairs
        };
        (0..self.0.shard_count()).into_par_iter().flat_map(copy).drive_unindexed(consumer)
    }
}

/// Needs the `rayon` feature.
impl<'a, K, V, S> IntoParallelIterator for &'a InlineMap<K, V, S>
where
    K: NoUninit + Send + Sync,
    V: NoUninit + Send + Sync,
{
    type Item = (K, V);
    type Iter = ParIter<'a, K, V>;

    fn into_par_iter(self) -> ParIter<'a, K, V> {
        ParIter(&self.raw)
    }
}

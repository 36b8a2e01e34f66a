//! How an `InlineMap`'s tables are sized.

use super::slot::PairShape;
use super::table::PairTable;
use crate::raw::shards::{MAX_LEN, Storage, Table};
use crate::sizes::{INLINE_LANES as LANES, SMALL_INLINE_PAIRS};

/// A shard keeps nothing beside its table, which has the pairs themselves.
#[derive(Default)]
pub(super) struct InlineStorage;

impl Storage for InlineStorage {
    type Table = PairTable;
    type Shape = PairShape;

    /// A table grows by at least half.
    fn buckets_to_grow(len: usize, current: usize) -> usize {
        let least = (current + current / 2).min((MAX_LEN + MAX_LEN / 15).div_ceil(LANES));
        buckets_for(len, least)
    }

    /// A small map grows twice over, which more than doubles it. It rehashes half as often, and
    /// still arrives at the same sizes when it is large.
    fn buckets_to_insert(len: usize, current: usize, shards: usize) -> usize {
        let next = Self::buckets_to_grow(len, current);
        let capacity = PairTable::capacity(next);
        let is_small = capacity.saturating_mul(shards) < SMALL_INLINE_PAIRS;
        if is_small && current > 0 { Self::buckets_to_grow(capacity + 1, next) } else { next }
    }

    fn bytes_for(shape: &'static PairShape, len: usize) -> usize {
        PairTable::bytes(len / LANES, shape).unwrap_or(usize::MAX)
    }

    fn layout_params(&self, shape: &'static PairShape, _buckets: usize) -> &'static PairShape {
        shape
    }

    fn heap_bytes(&self) -> usize {
        0
    }
}

/// The first prime number of buckets that is at least `least` and takes `len` pairs.
pub(super) fn buckets_for(len: usize, least: usize) -> usize {
    let is_prime = |number: usize| (2..=number.isqrt()).all(|divisor| number % divisor != 0);
    let from = (len + len / 15).div_ceil(LANES).max(least).max(2);
    (from..)
        .find(|&buckets| PairTable::capacity(buckets) >= len && is_prime(buckets))
        .expect("primes never end")
}

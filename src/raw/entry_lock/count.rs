//! The number of values. The shards cannot tell, since they also count entries that have none.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::hash::Route;
use crate::sync::AtomicUsize;

/// Past this, more stripes would only make an empty map larger and `len` slower.
const MAX_STRIPES: usize = 64;

/// A count, divided by key so that writers seldom meet. A key is added to its stripe before it
/// appears and subtracted after it has gone, so no sum misses a key that was present throughout.
pub(super) struct Count(Box<[CachePadded<Stripe>]>);

pub(super) struct Stripe(AtomicUsize);

impl Count {
    /// `shards` is a power of two, and `len_of` counts the values in one.
    pub(super) fn new(shards: usize, len_of: impl Fn(usize) -> usize) -> Self {
        let stripe = |first| (first..shards).step_by(MAX_STRIPES).map(&len_of).sum();
        let stripe = |first| CachePadded::new(Stripe(AtomicUsize::new(stripe(first))));
        Self((0..shards.min(MAX_STRIPES)).map(stripe).collect())
    }

    #[inline(always)]
    pub(super) fn stripe(&self, route: Route) -> &Stripe {
        &self.0[route.shard_bits() & (self.0.len() - 1)]
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    pub(super) fn sum(&self) -> usize {
        // With an erratic `Hash`, a key can leave by another stripe than it came by.
        // Acquire: pairs with `decrement`, so a key that is not counted is seen to be gone.
        let sum = self.0.iter().map(|stripe| stripe.0.load(Acquire)).fold(0, usize::wrapping_add);
        if sum > isize::MAX as usize { 0 } else { sum }
    }
}

impl Stripe {
    #[inline(always)]
    pub(super) fn increment(&self) {
        // Relaxed: the step that makes the key present carries it.
        self.0.fetch_add(1, Relaxed);
    }

    #[inline(always)]
    pub(super) fn decrement(&self) {
        // Pairs with `sum`.
        self.0.fetch_sub(1, Release);
    }
}

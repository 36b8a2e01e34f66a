//! A copy of one word of a chunk's bitmap of live slots, which can be read without the lock.

use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use super::shape::Shape;
use crate::sync::AtomicU64;

/// The slots that one word of a bitmap covers.
pub(in crate::raw) const RUN_LEN: usize = u64::BITS as usize;

/// Up to `RUN_LEN` neighbouring slots, and which of them were live when the run was taken.
pub(in crate::raw) struct Run {
    start: NonNull<()>,
    live: u64,
    source: NonNull<AtomicU64>,
}

#[inline(always)]
pub(super) fn take_lowest(bits: &mut u64) -> Option<usize> {
    if *bits == 0 {
        return None;
    }
    let bit = bits.trailing_zeros() as usize;
    *bits &= *bits - 1;
    Some(bit)
}

impl Run {
    /// The slots from `start` on, as `bitmap` describes them now.
    #[inline(always)]
    pub(super) fn new(start: NonNull<()>, bitmap: &AtomicU64) -> Self {
        // Relaxed: only the lock's holder stores, and runs are taken under the lock.
        Self { start, live: bitmap.load(Relaxed), source: bitmap.into() }
    }

    /// The number of its live slots.
    pub(in crate::raw) fn len(&self) -> usize {
        self.live.count_ones() as usize
    }

    /// Keeps only the first `limit` live slots from the place `from` on. Returns the place before
    /// which none that is live has been left out.
    #[inline]
    pub(super) fn narrow(&mut self, from: usize, limit: usize) -> usize {
        self.live &= u64::MAX << from;
        if limit >= RUN_LEN || self.len() <= limit {
            return RUN_LEN;
        }
        let end = self.places().nth(limit).expect("it has more than `limit`");
        self.live &= !(u64::MAX << end);
        end
    }

    #[inline]
    pub(in crate::raw) fn empty() -> Self {
        Self { start: NonNull::dangling(), live: 0, source: NonNull::dangling() }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.live == 0
    }

    pub(super) fn flip(&mut self, bits: u64) {
        self.live ^= bits;
    }

    #[inline]
    pub(in crate::raw) fn copy(&self) -> Self {
        Self { ..*self }
    }

    /// Keeps only the first live slot, and returns its place in the run.
    pub(super) fn truncate(&mut self) -> usize {
        self.live &= self.live.wrapping_neg();
        self.live.trailing_zeros() as usize
    }

    /// Whether an entry is live now.
    ///
    /// # Safety
    ///
    /// The entry must be in one of this run's slots, and the chunk must still be allocated.
    #[inline(always)]
    pub(in crate::raw) unsafe fn is_live<T>(&self, entry: NonNull<T>) -> bool {
        let place = (entry.addr().get() - self.start.addr().get()) / Shape::of::<T>().stride;
        // SAFETY: the bitmap is part of the chunk, which the caller keeps allocated.
        // Relaxed: the index or the shard's lock orders this with what the caller has seen.
        unsafe { self.source.as_ref() }.load(Relaxed) & 1 << place != 0
    }

    /// The next live slot: its place in the run, and its address.
    ///
    /// # Safety
    ///
    /// If the run has a live slot left, its chunk must still be allocated, and be one for `T`.
    #[inline(always)]
    pub(in crate::raw) unsafe fn next<T>(&mut self) -> Option<(usize, NonNull<T>)> {
        // SAFETY: the caller promises that the chunk is allocated, and has this shape.
        unsafe { self.next_of(Shape::of::<T>()) }.map(|(place, entry)| (place, entry.cast()))
    }

    /// # Safety
    ///
    /// As for `next`, with the chunk's shape in place of its type.
    #[inline(always)]
    pub(super) unsafe fn next_of(&mut self, shape: Shape) -> Option<(usize, NonNull<()>)> {
        // SAFETY: only the bits of slots within the chunk are ever set.
        take_lowest(&mut self.live).map(|bit| (bit, unsafe { shape.slot(self.start, bit) }))
    }

    /// The place of each live slot in the run.
    #[inline]
    pub(in crate::raw) fn places(&self) -> impl Iterator<Item = usize> + use<> {
        let mut live = self.live;
        std::iter::from_fn(move || take_lowest(&mut live))
    }
}

// SAFETY: a run only hands out addresses. Whoever reads through them answers for the entries.
unsafe impl Send for Run {}
// SAFETY: a shared run gives access to nothing.
unsafe impl Sync for Run {}

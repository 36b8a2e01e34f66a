//! One allocation of entry slots, and the bitmap of those that are in the map.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use crate::error::TryReserveError;

/// The slots that one word of a bitmap covers.
pub(in crate::raw) const RUN_LEN: usize = u64::BITS as usize;

/// Slots that never move. Dropping a chunk frees them and drops no entry.
pub(in crate::raw) struct Chunk<T> {
    start: NonNull<T>,
    len: usize,
    live: Box<[u64]>,
}

/// Up to `RUN_LEN` neighbouring slots, and which of them were live when the run was taken.
pub(in crate::raw) struct Run<T> {
    start: NonNull<T>,
    live: u64,
}

impl<T> Chunk<T> {
    /// What stands in the place of a chunk that was given back.
    pub(in crate::raw) fn hole() -> Self {
        Self { start: NonNull::dangling(), len: 0, live: Box::default() }
    }

    pub(in crate::raw) fn new(len: usize) -> Result<Self, TryReserveError> {
        let words = len.div_ceil(RUN_LEN);
        let mut live = Vec::new();
        live.try_reserve_exact(words).map_err(|_| TryReserveError::for_array::<u64>(words))?;
        live.resize(words, 0);

        let layout = Layout::array::<T>(len).map_err(|_| TryReserveError::OVERFLOW)?;
        let start = if layout.size() == 0 {
            NonNull::dangling()
        } else {
            // SAFETY: the size is not zero.
            let start = NonNull::new(unsafe { alloc::alloc(layout) });
            start.ok_or(TryReserveError::refused(layout))?.cast()
        };
        Ok(Self { start, len, live: live.into_boxed_slice() })
    }

    pub(in crate::raw) fn start(&self) -> NonNull<T> {
        self.start
    }

    pub(in crate::raw) fn len(&self) -> usize {
        self.len
    }

    pub(in crate::raw) fn heap_bytes(&self) -> usize {
        self.len * size_of::<T>() + size_of_val(&*self.live)
    }

    #[inline]
    pub(in crate::raw) fn slot(&self, offset: usize) -> NonNull<T> {
        assert!(offset < self.len);
        // SAFETY: within the allocation, as just checked.
        unsafe { self.start.add(offset) }
    }

    /// Sets a slot's bit, and returns its address.
    #[inline]
    pub(in crate::raw) fn set_live(&mut self, offset: usize, live: bool) -> NonNull<T> {
        let slot = self.slot(offset);
        let (word, bit) = (&mut self.live[offset / RUN_LEN], 1 << (offset % RUN_LEN));
        *word = if live { *word | bit } else { *word & !bit };
        slot
    }

    pub(in crate::raw) fn clear_live(&mut self) {
        self.live.fill(0);
    }

    /// The offsets of the live slots, run by run.
    pub(in crate::raw) fn live_offsets(&self) -> impl Iterator<Item = impl Iterator<Item = usize>> {
        self.live.iter().enumerate().map(|(word, &bits)| {
            let mut bits = bits;
            std::iter::from_fn(move || take_lowest(&mut bits)).map(move |bit| word * RUN_LEN + bit)
        })
    }

    /// A copy of the bitmap, without the runs that are empty.
    pub(in crate::raw) fn runs(&self) -> impl Iterator<Item = Run<T>> {
        let words = self.live.iter().enumerate().filter(|(_, live)| **live != 0);
        words.map(|(word, &live)| Run { start: self.slot(word * RUN_LEN), live })
    }
}

impl<T> Drop for Chunk<T> {
    fn drop(&mut self) {
        let layout = Layout::array::<T>(self.len).expect("it was allocated");
        if layout.size() != 0 {
            // SAFETY: `new` allocated this with the same layout.
            unsafe { alloc::dealloc(self.start.as_ptr().cast(), layout) };
        }
    }
}

#[inline(always)]
fn take_lowest(bits: &mut u64) -> Option<usize> {
    (*bits != 0).then(|| {
        let bit = bits.trailing_zeros() as usize;
        *bits &= *bits - 1;
        bit
    })
}

impl<T> Run<T> {
    pub(in crate::raw) fn empty() -> Self {
        Self { start: NonNull::dangling(), live: 0 }
    }

    /// The address of the next live slot.
    ///
    /// # Safety
    ///
    /// The chunk must still be allocated.
    #[inline(always)]
    pub(in crate::raw) unsafe fn next(&mut self) -> Option<NonNull<T>> {
        // SAFETY: `set_live` sets only the bits of slots within the chunk.
        take_lowest(&mut self.live).map(|bit| unsafe { self.start.add(bit) })
    }
}

// SAFETY: a run only hands out addresses. Whoever reads through them answers for `T`.
unsafe impl<T> Send for Run<T> {}
// SAFETY: a shared run gives access to nothing.
unsafe impl<T> Sync for Run<T> {}

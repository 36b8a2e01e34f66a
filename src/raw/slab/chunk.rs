//! One allocation of entry slots, and the bitmaps of the live and the free ones.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::num::NonZeroU16;
use std::ptr::NonNull;
use std::slice;
use std::sync::atomic::Ordering::Relaxed;

use super::Shape;
use crate::error::TryReserveError;
use crate::sizes::CHUNK_ENTRIES;
use crate::sync::AtomicU64;

/// The slots that one word of a bitmap covers.
pub(in crate::raw) const RUN_LEN: usize = u64::BITS as usize;

/// The bitmaps of a smaller chunk follow its slots, which saves an allocation. Those of a larger
/// one lie apart: its size is often a power of two, and many allocators would round a size just
/// over that far up.
const SMALL_BYTES: usize = 1024;

/// The state of `RUN_LEN` neighbouring slots. One that is in neither word is dead, or is free and
/// about to be used.
struct Bits {
    /// Only the lock's holder stores. Always Relaxed: another thread learns from it only whether an
    /// entry that it holds has died, and the index orders that with what lookups see.
    live: AtomicU64,
    free: Cell<u64>,
}

impl Bits {
    /// For one run of a new chunk of `len` slots.
    fn all_free(len: usize, run: usize) -> Self {
        let free = u64::MAX >> RUN_LEN.saturating_sub(len - run * RUN_LEN);
        Self { live: AtomicU64::new(0), free: Cell::new(free) }
    }
}

/// Slots that never move. Dropping a chunk frees them and drops no entry.
pub(super) struct Chunk {
    start: NonNull<()>,
    /// One for each run. It is no `Box`, since snapshots point into it while the chunk moves.
    bits: NonNull<Bits>,
    len: u16,
    /// The number of `free` bits.
    free: u16,
    /// The size of the slots, if the bits have an allocation of their own.
    apart: Option<NonZeroU16>,
    /// The logarithm of the alignment of the slots' allocation.
    align_log: u8,
}

/// Up to `RUN_LEN` neighbouring slots, and which of them were live when the run was taken.
pub(in crate::raw) struct Run {
    start: NonNull<()>,
    live: u64,
    source: NonNull<AtomicU64>,
}

impl Chunk {
    /// What stands in the place of a chunk that was given back.
    pub(super) fn hole() -> Self {
        let bits = NonNull::dangling();
        Self { start: bits.cast(), bits, len: 0, free: 0, apart: None, align_log: 0 }
    }

    /// A chunk of free slots.
    pub(super) fn new(shape: Shape, len: usize) -> Result<Self, TryReserveError> {
        const { assert!(CHUNK_ENTRIES <= u16::MAX as usize) };
        assert!((1..=shape.offsets()).contains(&len));
        let (runs, bytes) = (len.div_ceil(RUN_LEN), len * shape.stride);
        // Only a chunk of one huge entry has a size that does not fit.
        let apart =
            u16::try_from(bytes).ok().filter(|_| bytes >= SMALL_BYTES).and_then(NonZeroU16::new);
        let mut bits_apart = Vec::new();
        if apart.is_some() {
            let refused = |_| TryReserveError::for_array::<Bits>(runs);
            bits_apart.try_reserve_exact(runs).map_err(refused)?;
            bits_apart.extend((0..runs).map(|run| Bits::all_free(len, run)));
        }

        let slots = Layout::from_size_align(bytes, shape.align as usize);
        let (layout, offset) = slots
            .and_then(|slots| match apart {
                Some(_) => Ok((slots, 0)),
                None => slots.extend(Layout::array::<Bits>(runs)?),
            })
            .map_err(|_| TryReserveError::OVERFLOW)?;
        // SAFETY: there is a slot, and a slot's size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) });
        let start = start.ok_or(TryReserveError::refused(layout))?;
        let bits = match apart {
            Some(_) => NonNull::from(Box::leak(bits_apart.into_boxed_slice())).cast(),
            // SAFETY: the layout has room for the bits of each run from `offset` on, aligned.
            None => unsafe {
                let bits = start.add(offset).cast::<Bits>();
                (0..runs).for_each(|run| bits.add(run).write(Bits::all_free(len, run)));
                bits
            },
        };
        let (len, align_log) = (len as u16, layout.align().ilog2() as u8);
        Ok(Self { start: start.cast(), bits, len, free: len, apart, align_log })
    }

    #[inline(always)]
    fn bits(&self) -> &[Bits] {
        // SAFETY: `new` made this many, and they are never borrowed exclusively.
        unsafe { slice::from_raw_parts(self.bits.as_ptr(), self.len().div_ceil(RUN_LEN)) }
    }

    /// The bits of the run that a slot is in.
    #[inline(always)]
    fn bits_of(&self, offset: usize) -> &Bits {
        assert!(offset < self.len());
        // SAFETY: the slot exists, as just checked, and so does its run.
        unsafe { self.bits.add(offset / RUN_LEN).as_ref() }
    }

    #[inline]
    pub(super) fn start(&self) -> NonNull<()> {
        self.start
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.len as usize
    }

    pub(super) fn free(&self) -> usize {
        self.free as usize
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let joined = || self.bits.addr().get() - self.start.addr().get();
        self.apart.map_or_else(joined, |bytes| bytes.get().into()) + size_of_val(self.bits())
    }

    /// Panics unless the chunk has this slot.
    #[inline(always)]
    pub(super) fn set_live(&mut self, offset: usize, live: bool) {
        let (bits, bit) = (self.bits_of(offset), 1 << (offset % RUN_LEN));
        let word = bits.live.load(Relaxed);
        bits.live.store(if live { word | bit } else { word & !bit }, Relaxed);
    }

    #[inline]
    pub(super) fn set_free(&mut self, offset: usize) {
        let free = &self.bits_of(offset).free;
        free.set(free.get() | 1 << (offset % RUN_LEN));
        self.free += 1;
    }

    /// Hands over the free slots of the first run that has any: its offset, and a bit for each.
    pub(super) fn take_free_run(&mut self) -> Option<(usize, u64)> {
        let (run, bits) = self.bits().iter().enumerate().find(|(_, it)| it.free.get() != 0)?;
        let free = bits.free.take();
        self.free -= free.count_ones() as u16;
        Some((run * RUN_LEN, free))
    }

    pub(super) fn clear_live(&mut self) {
        self.bits().iter().for_each(|bits| bits.live.store(0, Relaxed));
    }

    /// A copy of the bitmap. Each run comes with its offset.
    #[inline]
    pub(super) fn runs(&self, shape: Shape) -> impl Iterator<Item = (usize, Run)> {
        self.bits().iter().enumerate().map(move |(run, Bits { live, .. })| {
            // SAFETY: every run begins within the chunk, and a slab has only one shape.
            let start = unsafe { shape.slot(self.start, run * RUN_LEN) };
            (run * RUN_LEN, Run { start, live: live.load(Relaxed), source: live.into() })
        })
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        if self.len > 0 {
            let bytes = self.apart.map_or(self.heap_bytes(), |bytes| bytes.get().into());
            let layout = Layout::from_size_align(bytes, 1 << self.align_log);
            let bits = NonNull::slice_from_raw_parts(self.bits, self.bits().len());
            // SAFETY: this undoes `new`, which either boxed the bits or ended the slots' allocation
            // with them.
            unsafe {
                match self.apart {
                    Some(_) => drop(Box::from_raw(bits.as_ptr())),
                    None => bits.drop_in_place(),
                }
                alloc::dealloc(self.start.as_ptr().cast(), layout.expect("it was allocated"));
            }
        }
    }
}

#[inline(always)]
pub(super) fn take_lowest(bits: &mut u64) -> Option<usize> {
    (*bits != 0).then(|| {
        let bit = bits.trailing_zeros() as usize;
        *bits &= *bits - 1;
        bit
    })
}

impl Run {
    #[inline]
    pub(in crate::raw) fn empty() -> Self {
        Self { start: NonNull::dangling(), live: 0, source: NonNull::dangling() }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.live == 0
    }

    pub(super) fn flip(&mut self, place: usize) {
        self.live ^= 1 << place;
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

    /// Whether the slot at `place` is live now.
    ///
    /// # Safety
    ///
    /// The run must have had that slot, and the chunk must still be allocated.
    #[inline(always)]
    pub(in crate::raw) unsafe fn is_live(&self, place: usize) -> bool {
        // SAFETY: the bitmap is part of the chunk, which the caller keeps allocated.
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

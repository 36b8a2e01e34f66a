//! One allocation of entry slots, and the bitmaps of the live and the free ones.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::num::NonZeroU16;
use std::ptr::NonNull;
use std::slice;
use std::sync::atomic::Ordering::Relaxed;

use super::run::{RUN_LEN, Run};
use super::shape::Shape;
use crate::error::TryReserveError;
use crate::sizes::CHUNK_ENTRIES;
use crate::sync::AtomicU64;

/// The bitmaps of a smaller chunk follow its slots, which saves an allocation. Those of a larger
/// one lie apart: its size is often a power of two, and many allocators would round a size just
/// over that far up.
const SMALL_BYTES: usize = 1024;

/// The state of `RUN_LEN` neighbouring slots. One that is in neither word is retired, or is free
/// and about to be used.
struct RunBitmaps {
    /// Only the lock's holder stores. Always Relaxed: another thread learns from it only whether an
    /// entry that it protects is retired, and the index orders that with what lookups see.
    live: AtomicU64,
    free: Cell<u64>,
}

impl RunBitmaps {
    /// For one run of a new chunk of `len` slots.
    fn all_free(len: usize, run: usize) -> Self {
        let free = u64::MAX >> RUN_LEN.saturating_sub(len - run * RUN_LEN);
        Self { live: AtomicU64::new(0), free: Cell::new(free) }
    }
}

/// Slots that never move. Dropping a chunk frees them and drops no entry.
pub(super) struct Chunk {
    start: NonNull<()>,
    /// One for each run. It is no `Box`, since runs point into it while the chunk moves.
    bits: NonNull<RunBitmaps>,
    len: u16,
    /// The number of `free` bits.
    free: u16,
    /// The size of the slots, if the bits have an allocation of their own.
    apart: Option<NonZeroU16>,
    /// The logarithm of the alignment of the slots' allocation.
    align_log: u8,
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
        let runs = len.div_ceil(RUN_LEN);
        let bytes = len * shape.stride;
        // Only a chunk of one huge entry has a size that does not fit.
        let apart =
            u16::try_from(bytes).ok().filter(|_| bytes >= SMALL_BYTES).and_then(NonZeroU16::new);
        let mut bits_apart = Vec::new();
        if apart.is_some() {
            let refused = |_| TryReserveError::for_array::<RunBitmaps>(runs);
            bits_apart.try_reserve_exact(runs).map_err(refused)?;
            bits_apart.extend((0..runs).map(|run| RunBitmaps::all_free(len, run)));
        }

        let slots = Layout::from_size_align(bytes, shape.align as usize);
        let (layout, offset) = slots
            .and_then(|slots| match apart {
                Some(_) => Ok((slots, 0)),
                None => slots.extend(Layout::array::<RunBitmaps>(runs)?),
            })
            .map_err(|_| TryReserveError::OVERFLOW)?;
        // SAFETY: there is a slot, and a slot's size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) });
        let start = start.ok_or(TryReserveError::refused(layout))?;
        let bits = match apart {
            Some(_) => NonNull::from(Box::leak(bits_apart.into_boxed_slice())).cast(),
            // SAFETY: the layout has room for the bits of each run from `offset` on, aligned.
            None => unsafe {
                let bits = start.add(offset).cast::<RunBitmaps>();
                for run in 0..runs {
                    bits.add(run).write(RunBitmaps::all_free(len, run));
                }
                bits
            },
        };
        let len = len as u16;
        let align_log = layout.align().ilog2() as u8;
        Ok(Self { start: start.cast(), bits, len, free: len, apart, align_log })
    }

    #[inline(always)]
    fn bits(&self) -> &[RunBitmaps] {
        // SAFETY: `new` made this many, and they are never borrowed exclusively.
        unsafe { slice::from_raw_parts(self.bits.as_ptr(), self.len().div_ceil(RUN_LEN)) }
    }

    /// The bits of the run that a slot is in.
    #[inline(always)]
    fn bits_of(&self, offset: usize) -> &RunBitmaps {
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
        let bits = self.bits_of(offset);
        let bit = 1 << (offset % RUN_LEN);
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
        for bits in self.bits() {
            bits.live.store(0, Relaxed);
        }
    }

    /// The run that begins at this offset. Panics unless the chunk has that slot.
    #[inline]
    pub(super) fn run(&self, shape: Shape, offset: usize) -> Run {
        let bits = self.bits_of(offset);
        // SAFETY: `bits_of` has checked that the slot exists, and a slab has only one shape.
        Run::new(unsafe { shape.slot(self.start, offset) }, &bits.live)
    }

    /// A copy of the bitmap. Each run comes with its offset.
    #[inline]
    pub(super) fn runs(&self, shape: Shape) -> impl Iterator<Item = (usize, Run)> {
        let offsets = (0..self.len().div_ceil(RUN_LEN)).map(|run| run * RUN_LEN);
        offsets.map(move |offset| (offset, self.run(shape, offset)))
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

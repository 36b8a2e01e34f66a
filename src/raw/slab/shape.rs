//! All that a slab needs to know about the type of its entries.

use std::ptr::NonNull;

use crate::sizes::CHUNK_ENTRIES;

/// The slots of a chunk stay within this size, unless one entry is larger.
const CHUNK_BYTES: usize = 32 * 1024;

/// The size and alignment of a slot, and how an entry's number divides into chunk and offset.
///
/// It stands in for a type parameter, so that what runs seldom is compiled once. Code that is
/// compiled for each type passes a constant, which costs nothing.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    /// Bytes from one slot to the next. Even entries of no size get an address each, since that is
    /// how a reference names its own.
    pub(in crate::raw) stride: usize,
    pub(super) align: u32,
    pub(super) offset_bits: u32,
}

impl Shape {
    #[inline(always)]
    pub(crate) const fn of<T>() -> Self {
        const {
            let stride = if size_of::<T>() == 0 { align_of::<T>() } else { size_of::<T>() };
            let offset_bits = match CHUNK_BYTES / stride {
                0 => 0,
                fit if fit < CHUNK_ENTRIES => fit.ilog2(),
                _ => CHUNK_ENTRIES.ilog2(),
            };
            Self { stride, align: align_of::<T>() as u32, offset_bits }
        }
    }

    /// The slots of one chunk that numbers can name.
    #[inline(always)]
    pub(super) fn offsets(self) -> usize {
        1 << self.offset_bits
    }

    /// The chunks that numbers can name.
    #[inline]
    pub(super) fn max_chunks(self) -> usize {
        1 << (31 - self.offset_bits)
    }

    /// The address of the slot `offset` slots after `start`.
    ///
    /// # Safety
    ///
    /// Both must be in one chunk of this shape that is still allocated.
    #[inline(always)]
    pub(in crate::raw) unsafe fn slot(self, start: NonNull<()>, offset: usize) -> NonNull<()> {
        // SAFETY: the caller promises that both addresses are in one allocation.
        unsafe { start.byte_add(offset * self.stride) }
    }
}

//! The 32-bit number by which an index names an entry of its shard's slab.

use std::num::NonZeroI32;

use super::shape::Shape;

/// A chunk, and an offset within it.
///
/// The chunk's number is stored complemented. That keeps zero free to mean "no entry", and lets
/// one arithmetic shift give the chunk's place in the directory, which runs backward from the
/// first bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct EntryId(NonZeroI32);

impl EntryId {
    /// Fills a place that is written again before it is read.
    pub(in crate::raw) const PLACEHOLDER: Self = Self(NonZeroI32::MIN);

    #[inline]
    pub(crate) fn new(shape: Shape, chunk: usize, offset: usize) -> Self {
        debug_assert!(chunk < shape.max_chunks() && offset < shape.offsets());
        let bits = !(chunk as i32) << shape.offset_bits | offset as i32;
        Self(NonZeroI32::new(bits).expect("the sign bit is set"))
    }

    /// A later slot of the run that begins with this one.
    #[inline(always)]
    pub(in crate::raw) fn plus(self, slots: usize) -> Self {
        Self(self.0 | slots as i32)
    }

    #[inline(always)]
    pub(in crate::raw) fn from_bits(bits: u32) -> Option<Self> {
        NonZeroI32::new(bits as i32).map(Self)
    }

    #[inline]
    pub(in crate::raw) fn to_bits(self) -> u32 {
        self.0.get() as u32
    }

    /// `-1 - chunk`.
    #[inline(always)]
    pub(in crate::raw) fn directory_offset(self, shape: Shape) -> isize {
        self.0.get() as isize >> shape.offset_bits
    }

    #[inline]
    pub(in crate::raw) fn chunk(self, shape: Shape) -> usize {
        !self.directory_offset(shape) as usize
    }

    /// The slot's place in the order of chunks, and of offsets within each.
    #[inline]
    pub(in crate::raw) fn position(self, shape: Shape) -> usize {
        self.chunk(shape) * shape.offsets() + self.offset(shape)
    }

    #[inline(always)]
    pub(in crate::raw) fn offset(self, shape: Shape) -> usize {
        self.0.get() as usize & (shape.offsets() - 1)
    }
}

#[cfg(all(test, not(all(loom, feature = "loom"))))]
mod tests {
    use super::*;

    fn extremes_survive<T>() {
        let shape = Shape::of::<T>();
        for chunk in [0, 1, shape.max_chunks() - 1] {
            for offset in [0, shape.offsets() - 1] {
                let id = EntryId::from_bits(EntryId::new(shape, chunk, offset).to_bits()).unwrap();
                assert_eq!((id.chunk(shape), id.offset(shape)), (chunk, offset));
            }
        }
    }

    #[test]
    fn the_first_and_last_numbers_survive_a_trip_through_a_bucket() {
        extremes_survive::<()>();
        extremes_survive::<(u64, u64)>();
        extremes_survive::<[u8; 1000]>();
        extremes_survive::<[u8; 100_000]>();
    }
}

//! An array of pointers that many threads load and few ever store.

use std::ptr;

use crate::sync::AtomicPtr;

/// The pointers lie side by side, on cache lines that hold nothing else.
pub(super) struct Pointers<T> {
    lines: Box<[CacheLine<T>]>,
    /// The number of pointers, less one.
    mask: usize,
}

#[repr(C, align(64))]
struct CacheLine<T>([AtomicPtr<T>; PER_LINE]);

const PER_LINE: usize = 64 / size_of::<AtomicPtr<()>>();

impl<T> Pointers<T> {
    /// A power of two of null pointers.
    pub(super) fn new(len: usize) -> Self {
        assert!(len.is_power_of_two());
        let line = |_| CacheLine(std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())));
        Self { lines: (0..len.div_ceil(PER_LINE)).map(line).collect(), mask: len - 1 }
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.mask + 1
    }

    /// The place that the low bits of `number` name.
    #[inline(always)]
    pub(super) fn wrap(&self, number: usize) -> usize {
        number & self.mask
    }

    #[inline(always)]
    pub(super) fn get(&self, number: usize) -> &AtomicPtr<T> {
        const { assert!(size_of::<CacheLine<T>>() == PER_LINE * size_of::<AtomicPtr<T>>()) };
        // SAFETY: the lines have no padding, and hold more than `mask` pointers between them.
        unsafe { &*self.lines.as_ptr().cast::<AtomicPtr<T>>().add(self.wrap(number)) }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &AtomicPtr<T>> {
        (0..self.len()).map(|number| self.get(number))
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.lines)
    }
}

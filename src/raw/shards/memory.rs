//! The memory of a table, which is empty when all its bytes are zero.

use std::alloc::{self, Layout};
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use crate::error::TryReserveError;
use crate::raw::reclaim::Allocation;

/// Whether zeroed memory can be used as atomics. Loom's atomics have to be constructed.
pub(in crate::raw) const ZERO_BYTES_ARE_ATOMICS: bool = !cfg!(all(loom, feature = "loom"));

/// The alignment of every table: a cache line.
const ALIGN: usize = 64;

/// std's allocator writes the zeroes itself for any larger alignment than this, and so touches
/// every page. With this one it can hand out fresh pages untouched.
const NATURAL_ALIGN: usize = 2 * size_of::<usize>();

/// A table of this size or more is allocated with `NATURAL_ALIGN`, and aligned by skipping some
/// bytes. The last of those holds their number.
const LARGE_BYTES: usize = 64 * 1024;

/// An allocation for a table, aligned to a cache line and zeroed up to some point.
pub(in crate::raw) struct Memory {
    start: NonNull<u8>,
    bytes: usize,
    zeroed: usize,
}

impl Memory {
    /// Memory that the allocator zeroes. That is free if its pages are fresh, and otherwise takes
    /// time in proportion to its size.
    pub(in crate::raw) fn zeroed(bytes: usize) -> Result<Self, TryReserveError> {
        let start = allocate(bytes, alloc::alloc_zeroed)?;
        Ok(Self { start, bytes, zeroed: bytes })
    }

    /// Memory that is left to `zero_more`.
    pub(super) fn uninit(bytes: usize) -> Result<Self, TryReserveError> {
        let start = allocate(bytes, alloc::alloc)?;
        Ok(Self { start, bytes, zeroed: 0 })
    }

    /// Zeroes up to `limit` more bytes. Returns whether all are zero now.
    pub(super) fn zero_more(&mut self, limit: usize) -> bool {
        let count = limit.min(self.bytes - self.zeroed);
        // SAFETY: the range ends within the allocation, which nothing else refers to.
        unsafe { self.start.add(self.zeroed).write_bytes(0, count) };
        self.zeroed += count;
        self.zeroed == self.bytes
    }

    pub(super) fn heap_bytes(&self) -> usize {
        allocated_bytes(self.bytes)
    }

    /// The start of the memory, which the caller must pass to `deallocate` in the end.
    /// Panics unless there are exactly `bytes`, and all are zero.
    pub(in crate::raw) fn into_zeroed(self, bytes: usize) -> NonNull<u8> {
        assert!(self.bytes == bytes && self.zeroed == bytes);
        ManuallyDrop::new(self).start
    }
}

impl From<Memory> for Allocation {
    fn from(memory: Memory) -> Self {
        unsafe fn free(start: NonNull<()>, bytes: usize) {
            // SAFETY: they are those of a `Memory` that was not dropped.
            unsafe { deallocate(start.cast(), bytes) };
        }
        let memory = ManuallyDrop::new(memory);
        // SAFETY: nothing else refers to the memory, and any thread may free it.
        unsafe { Self::new(memory.start.cast(), memory.bytes, memory.heap_bytes(), free) }
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: this owns the allocation, and is not used again.
        unsafe { deallocate(self.start, self.bytes) };
    }
}

/// What is asked of the allocator for a table of so many bytes.
fn layout_for(bytes: usize) -> Result<Layout, TryReserveError> {
    let align = if bytes < LARGE_BYTES { ALIGN } else { NATURAL_ALIGN };
    Layout::from_size_align(allocated_bytes(bytes), align).map_err(|_| TryReserveError::OVERFLOW)
}

/// The size of the allocation for a table of so many bytes.
pub(in crate::raw) fn allocated_bytes(bytes: usize) -> usize {
    if bytes < LARGE_BYTES { bytes } else { bytes.saturating_add(ALIGN) }
}

fn allocate(
    bytes: usize,
    allocator: unsafe fn(Layout) -> *mut u8,
) -> Result<NonNull<u8>, TryReserveError> {
    assert!(bytes > 0);
    let layout = layout_for(bytes)?;
    // SAFETY: the size is not zero, as just checked.
    let block = NonNull::new(unsafe { allocator(layout) });
    let block = block.ok_or(TryReserveError::refused(layout))?;
    if bytes < LARGE_BYTES {
        return Ok(block);
    }
    let skipped = ALIGN - block.addr().get() % ALIGN;
    // SAFETY: from 1 to `ALIGN` bytes are skipped, and the block has `ALIGN` to spare.
    unsafe {
        let start = block.add(skipped);
        start.sub(1).write(skipped as u8);
        Ok(start)
    }
}

/// Frees a table's memory, by one call of the allocator.
///
/// # Safety
///
/// `start` and `bytes` must be those of a [`Memory`], which nothing may use now or later.
pub(in crate::raw) unsafe fn deallocate(start: NonNull<u8>, bytes: usize) {
    let layout = layout_for(bytes).expect("it was allocated");
    // SAFETY: this undoes `allocate`, which left the number of skipped bytes before a large table.
    unsafe {
        let skipped = if bytes < LARGE_BYTES { 0 } else { start.sub(1).read() };
        alloc::dealloc(start.sub(skipped.into()).as_ptr(), layout);
    }
}

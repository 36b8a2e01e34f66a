//! An allocator that counts the bytes requested of it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static BYTES: Cell<usize> = const { Cell::new(0) };
}

/// Counts for each thread apart, so that it adds no contention to the timed cells.
struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn count(gained: usize, lost: usize) {
    BYTES.set(BYTES.get().wrapping_add(gained).wrapping_sub(lost));
}

// SAFETY: each method passes its request, and with it the caller's promises, to `System`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        // SAFETY: as above.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        // SAFETY: as above.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size, layout.size());
        // SAFETY: as above.
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(0, layout.size());
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

/// Tells by how many bytes this thread's heap has grown since its start.
pub struct Meter(usize);

impl Meter {
    pub fn start() -> Self {
        Self(BYTES.get())
    }

    pub fn bytes(&self) -> f64 {
        BYTES.get().wrapping_sub(self.0) as isize as f64
    }
}

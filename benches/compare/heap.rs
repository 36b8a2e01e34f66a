//! An allocator that counts the blocks and the bytes requested of it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static BYTES: Cell<usize> = const { Cell::new(0) };
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

/// Counts for each thread apart, so that it adds no contention to the timed cells.
struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn count(gained: usize, lost: usize) {
    BYTES.set(BYTES.get().wrapping_add(gained).wrapping_sub(lost));
    ALLOCATIONS.set(ALLOCATIONS.get().wrapping_add(usize::from(gained > 0)));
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

/// Tells what this thread has done to the heap since its start.
pub struct Meter {
    bytes: usize,
    allocations: usize,
}

impl Meter {
    pub fn start() -> Self {
        Self { bytes: BYTES.get(), allocations: ALLOCATIONS.get() }
    }

    /// Those allocated, less those freed.
    pub fn bytes(&self) -> f64 {
        BYTES.get().wrapping_sub(self.bytes) as isize as f64
    }

    pub fn allocations(&self) -> f64 {
        ALLOCATIONS.get().wrapping_sub(self.allocations) as f64
    }
}

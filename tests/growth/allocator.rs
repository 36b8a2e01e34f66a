//! An allocator that tells each thread what it has asked for.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

/// Only a table is this large in these tests.
pub const LARGE: usize = 64 * 1024;

thread_local! {
    /// Bytes that this thread has allocated, less those that it has freed.
    pub static BYTES: Cell<isize> = const { Cell::new(0) };
    /// The address and the size of the last large block that it has had zeroed.
    pub static LAST_ZEROED: Cell<Option<(usize, usize)>> = const { Cell::new(None) };
    /// Runs whenever it frees a large block.
    pub static ON_LARGE_FREE: Cell<Option<fn()>> = const { Cell::new(None) };
}

pub struct Observing;

// SAFETY: every request is passed unchanged to the system's allocator.
unsafe impl GlobalAlloc for Observing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BYTES.set(BYTES.get() + layout.size() as isize);
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        BYTES.set(BYTES.get() + layout.size() as isize);
        // SAFETY: as above.
        let block = unsafe { System.alloc_zeroed(layout) };
        if layout.size() >= LARGE {
            LAST_ZEROED.set(Some((block.addr(), layout.size())));
        }
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        BYTES.set(BYTES.get() - layout.size() as isize);
        if let Some(hook) = ON_LARGE_FREE.get().filter(|_| layout.size() >= LARGE) {
            hook();
        }
        // SAFETY: the block came from `System`, with this layout.
        unsafe { System.dealloc(block, layout) };
    }
}

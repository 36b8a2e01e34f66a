//! An allocator that counts, and can refuse.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

pub struct Metered;

static BYTES: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    static OWN_BYTES: Cell<isize> = const { Cell::new(0) };
    static REQUESTED: Cell<usize> = const { Cell::new(0) };
    static CALLS: Cell<usize> = const { Cell::new(0) };
    static GRANTS: Cell<usize> = const { Cell::new(usize::MAX) };
}

/// Bytes that the process has allocated and not freed.
pub fn process_bytes() -> isize {
    BYTES.load(Relaxed)
}

/// Bytes that this thread has allocated, less those that it has freed.
pub fn thread_bytes() -> isize {
    OWN_BYTES.get()
}

/// All the bytes that this thread has been granted, whether or not it has freed them.
pub fn thread_bytes_requested() -> usize {
    REQUESTED.get()
}

/// Allocations that this thread has asked for.
pub fn thread_calls() -> usize {
    CALLS.get()
}

/// Runs `work`, and refuses all of its allocations after the first `grants`.
pub fn granting<R>(grants: usize, work: impl FnOnce() -> R) -> R {
    GRANTS.set(grants);
    let result = work();
    GRANTS.set(usize::MAX);
    result
}

fn count(bytes: isize) {
    BYTES.fetch_add(bytes, Relaxed);
    OWN_BYTES.set(OWN_BYTES.get() + bytes);
}

// SAFETY: every request is refused or passed unchanged to the system's allocator.
unsafe impl GlobalAlloc for Metered {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        let Some(grants) = GRANTS.get().checked_sub(1) else { return std::ptr::null_mut() };
        GRANTS.set(grants);
        // SAFETY: the caller's promises are the ones that `System` needs.
        let block = unsafe { System.alloc(layout) };
        if !block.is_null() {
            count(layout.size() as isize);
            REQUESTED.set(REQUESTED.get().wrapping_add(layout.size()));
        }
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the block came from `System`, with this layout.
        unsafe { System.dealloc(block, layout) };
    }
}

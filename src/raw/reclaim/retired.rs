//! The two kinds of thing that a map retires. Neither has a type, so the sweep is compiled once.

use std::ptr::NonNull;

/// An entry that has been unlinked.
#[derive(Clone, Copy)]
pub(in crate::raw) struct Retired {
    pub(in crate::raw) entry: NonNull<()>,
    /// Its owner's name for the entry's slot.
    pub(in crate::raw) slot: u64,
}

type Address = NonNull<()>;
type Free = unsafe fn(Address, usize);

/// Memory that has been unlinked. Dropping this frees it, and runs no user code.
pub(in crate::raw) struct Allocation {
    address: Address,
    pub(super) bytes: usize,
    extra: usize,
    free: Free,
}

impl Allocation {
    /// # Safety
    ///
    /// `free(at, extra)` must be sound, once, on any thread, when no reader is left.
    pub(in crate::raw) unsafe fn new(at: Address, extra: usize, bytes: usize, free: Free) -> Self {
        Self { address: at, bytes, extra, free }
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        // SAFETY: the backlog lets go of it only when no reader is left, or with its map.
        unsafe { (self.free)(self.address, self.extra) };
    }
}

//! The two kinds of thing that a map retires. Neither has a type, so the sweep is compiled once.

use std::ptr::NonNull;

/// An entry that has been unlinked from its map.
#[derive(Clone, Copy)]
pub(in crate::raw) struct Retired {
    pub(in crate::raw) entry: NonNull<()>,
    /// The map's own name for the slot that the entry is in.
    pub(in crate::raw) slot: u64,
}

/// Adds `more` to `list`, in any order, by copying the shorter of the two.
pub(super) fn merge(list: &mut Vec<Retired>, mut more: Vec<Retired>) {
    if more.len() > list.len() {
        std::mem::swap(list, &mut more);
    }
    list.append(&mut more);
}

/// Memory that has been unlinked, such as a replaced table. Dropping this frees it, and runs no
/// user code.
pub(in crate::raw) struct Allocation {
    address: NonNull<()>,
    /// Whatever else `free` needs to know, such as a length.
    extra: usize,
    pub(super) bytes: usize,
    free: unsafe fn(NonNull<()>, usize),
}

impl Allocation {
    /// # Safety
    ///
    /// `free(address, extra)` must be sound, once, on any thread, when no reader is left.
    pub(in crate::raw) unsafe fn new(
        address: NonNull<()>,
        extra: usize,
        bytes: usize,
        free: unsafe fn(NonNull<()>, usize),
    ) -> Self {
        Self { address, extra, bytes, free }
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        // SAFETY: the backlog lets go of it only when no reader is left, or with its map.
        unsafe { (self.free)(self.address, self.extra) };
    }
}

//! Entries that one call has unlinked, and retires together.

use std::mem;
use std::panic::{RefUnwindSafe, UnwindSafe};

use crate::raw::reclaim::{Reclaimer, Retired};

/// It retires its entries when it is flushed or dropped.
pub(super) struct Removals<'m> {
    reclaimer: &'m Reclaimer,
    entries: Vec<Retired>,
}

// SAFETY: it follows none of its addresses, and any thread may hand them to the reclaimer.
// Retiring runs no destructor.
unsafe impl Send for Removals<'_> {}
// SAFETY: a shared one gives access to nothing.
unsafe impl Sync for Removals<'_> {}

// A panic leaves the map whole, and the list has only entries that have been unlinked.
impl UnwindSafe for Removals<'_> {}
impl RefUnwindSafe for Removals<'_> {}

impl<'m> Removals<'m> {
    pub(super) fn new(reclaimer: &'m Reclaimer) -> Self {
        Self { reclaimer, entries: Vec::new() }
    }

    /// # Safety
    ///
    /// The caller may add only entries that it has unlinked from the reclaimer's map.
    #[inline(always)]
    pub(super) unsafe fn list(&mut self) -> &mut Vec<Retired> {
        &mut self.entries
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn flush(&mut self) {
        if !self.is_empty() {
            // SAFETY: the callers of `list` have unlinked them from this reclaimer's map.
            unsafe { self.reclaimer.retire_all(mem::take(&mut self.entries)) };
        }
    }
}

impl Drop for Removals<'_> {
    fn drop(&mut self) {
        self.flush();
    }
}

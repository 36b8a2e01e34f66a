//! Removing many entries, which are then retired together.

use std::panic::{RefUnwindSafe, UnwindSafe};

use super::UntypedShards;
use super::locked::{Located, Locked};
use super::state::dead;
use crate::raw::reclaim::Retired;

/// In an index of this many buckets, a few removals are much cheaper than a new table.
const LARGE_INDEX: usize = 512;

/// Entries that one call has unlinked, and retires together when this is flushed or dropped.
pub(in crate::raw) struct Removals<'m> {
    map: &'m UntypedShards,
    entries: Vec<Retired>,
}

// SAFETY: it follows none of its addresses, and uses the shards only to reach their reclaimer,
// which any thread may do. Retiring runs no destructor.
unsafe impl Send for Removals<'_> {}
// SAFETY: a shared one gives access to nothing.
unsafe impl Sync for Removals<'_> {}

// A panic leaves the map whole, and the list holds only entries that have been unlinked.
impl UnwindSafe for Removals<'_> {}
impl RefUnwindSafe for Removals<'_> {}

impl<'m> Removals<'m> {
    pub(in crate::raw) fn new(map: &'m UntypedShards) -> Self {
        Self { map, entries: Vec::new() }
    }

    /// Returns whether there were any.
    pub(in crate::raw) fn flush(&mut self) -> bool {
        let has_entries = !self.entries.is_empty();
        if has_entries {
            // SAFETY: `Locked::remove_into` unlinked them from this map.
            unsafe { self.map.reclaimer.retire_all(std::mem::take(&mut self.entries)) };
        }
        has_entries
    }
}

impl Drop for Removals<'_> {
    fn drop(&mut self) {
        self.flush();
    }
}

impl<T> Locked<'_, T> {
    /// Removes an entry, and leaves its retirement to `removals`.
    ///
    /// # Safety
    ///
    /// `old` must have been found under this lock, since its last write, and `removals` must be
    /// this map's.
    #[inline]
    pub(in crate::raw) unsafe fn remove_into(&mut self, old: Located<T>, removals: &mut Removals) {
        removals.entries.push(self.unlink(old));
    }

    /// Removes every entry, and keeps the capacity.
    pub(in crate::raw) fn clear(&mut self) {
        if self.state.len() == 0 {
            return;
        }
        let mut removals = Removals::new(self.map);
        for route in self.state.settle_journal(Self::SHAPE) {
            while let Some(old) = self.find(route, |_| true) {
                // SAFETY: `old` has just been found under this lock, and `removals` is this map's.
                unsafe { self.remove_into(old, &mut removals) };
            }
        }
        if self.state.len() > 0 {
            let mut entries = Vec::with_capacity(self.state.len());
            self.state
                .slab
                .live(Self::SHAPE)
                .for_each(|(id, at)| entries.push(dead(self.number, id, at)));
            // In the same order as in `unlink`.
            self.state.slab.kill_all();
            self.resizer().unlink_all();
            self.state.set_len(0);
            entries.append(&mut removals.entries);
            removals.entries = entries;
        }
        if self.state.buckets() >= LARGE_INDEX {
            self.state.journal.get_or_insert_default().start_routes();
        }
    }
}

//! What calls on the whole map do under one shard's lock.

use std::ptr::NonNull;

use super::Shards;
use super::journal::Claim;
use super::locked::{Located, Locked};
use super::state::{State, dead};
use crate::raw::reclaim::Dead;
use crate::raw::slab::Run;
use crate::sizes::{LANES, SMALL_SHARD_SLOTS};
use crate::stats::Footprint;

/// In an index of this many buckets, a few removals are much cheaper than a new table.
const LARGE_INDEX: usize = 512;

/// Entries that one call has unlinked, and retires together when this is flushed or dropped.
pub(in crate::raw) struct Removals<'m, T> {
    map: &'m Shards<T>,
    entries: Vec<Dead>,
}

impl<'m, T> Removals<'m, T> {
    pub(in crate::raw) fn new(map: &'m Shards<T>) -> Self {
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

impl<T> Drop for Removals<'_, T> {
    fn drop(&mut self) {
        self.flush();
    }
}

impl<T> Shards<T> {
    /// Shows each live entry to `visit`. It takes no lock and allocates nothing.
    pub(in crate::raw) fn for_each_live(&mut self, mut visit: impl FnMut(&T)) {
        for state in self.locks.states_mut() {
            // SAFETY: the entry is live, and the exclusive borrow keeps it so.
            state.slab.live().for_each(|(_, entry)| visit(unsafe { entry.as_ref() }));
        }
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
    pub(in crate::raw) unsafe fn remove_into(
        &mut self,
        old: Located<T>,
        removals: &mut Removals<T>,
    ) {
        removals.entries.push(self.unlink(old));
    }

    /// Removes every entry, and keeps the capacity.
    pub(in crate::raw) fn clear(&mut self) {
        if self.state.len() == 0 {
            return;
        }
        let mut removals = Removals::new(self.map);
        for route in self.state.settle_journal() {
            while let Some(old) = self.find(route, |_| true) {
                // SAFETY: it has just been found.
                unsafe { self.remove_into(old, &mut removals) };
            }
        }
        if self.state.len() > 0 {
            let mut entries = Vec::with_capacity(self.state.len());
            self.state.slab.live().for_each(|(id, at)| entries.push(dead(self.number, id, at)));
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

    pub(in crate::raw) fn snapshot(&self) -> Vec<Run<T>> {
        if self.state.len() == 0 { Vec::new() } else { self.state.slab.snapshot_before(&[]) }
    }

    /// In a large shard, one entry and a claim to a snapshot of the others. If the caller
    /// `keeps_order`, the entry is the one that a snapshot would begin with.
    pub(in crate::raw) fn first_entry(&mut self, keeps_order: bool) -> Option<(Run<T>, Claim)> {
        if self.state.len() == 0 || self.state.slab.slots() <= SMALL_SHARD_SLOTS {
            return None;
        }
        let State { slab, last_found, .. } = &mut *self.state;
        let (id, run) = if keeps_order { slab.first_live() } else { slab.any_live(last_found) }?;
        Some((run, self.state.journal.get_or_insert_default().defer_snapshot(id)))
    }

    pub(in crate::raw) fn redeem(&mut self, claim: Claim) -> Vec<Run<T>> {
        let State { journal, slab, .. } = &mut *self.state;
        let runs = journal.as_mut().expect("it has a claim").redeem(claim, slab);
        journal.take_if(|journal| !journal.is_needed());
        runs
    }

    /// The entries that lie above the chunks that could hold them all. A replacement for one of
    /// these goes into those chunks.
    pub(in crate::raw) fn scattered(&mut self) -> Vec<NonNull<T>> {
        let len = self.state.len();
        self.state.slab.beyond(len).collect()
    }

    /// Has the slab forget its live entries, which the caller takes over.
    pub(in crate::raw) fn disown_entries(&mut self) {
        self.state.slab.kill_all();
    }

    pub(super) fn add_footprint(&self, total: &mut Footprint) {
        let State { slab, table, journal, .. } = &*self.state;
        total.len += self.state.len();
        total.slots += self.state.buckets() * LANES;
        total.heap_bytes += slab.heap_bytes()
            + table.as_ref().map_or(0, |table| table.heap_bytes())
            + journal.as_ref().map_or(0, |journal| journal.heap_bytes());
    }
}

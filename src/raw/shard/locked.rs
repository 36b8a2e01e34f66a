//! A shard with its lock held, and the ordinary writes.

use std::ptr::NonNull;

use super::Shards;
use super::lock::Guard;
use super::reserve::MAX_LEN;
use super::resize::{Resizer, by_runs};
use super::state::{State, dead};
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::index::{self, Found, Index, View, Wear};
use crate::raw::reclaim::{Protected, Retired, protect_entry};
use crate::raw::slab::{EntryId, Shape};
use crate::sizes::LANES;
use crate::sync::fence_after_unlock;

/// A shard whose lock this thread holds. Live entries and the table stay put meanwhile.
pub(in crate::raw) struct Locked<'m, T> {
    pub(super) state: Guard<'m, State>,
    pub(super) map: &'m Shards<T>,
    pub(super) number: u32,
}

/// A live entry, and where the index names it. It stays true until the lock's holder next writes.
pub(in crate::raw) struct Located<T> {
    found: Found,
    pub(in crate::raw) entry: NonNull<T>,
}

impl<'m, T> Locked<'m, T> {
    pub(super) const SHAPE: Shape = Shape::of::<T>();

    /// Locks one of the map's shards. Panics if this thread already holds any of them.
    #[inline(always)]
    pub(in crate::raw) fn open(map: &'m Shards<T>, number: usize) -> Result<Self, TryReserveError> {
        Ok(Self { state: map.locks.open(number)?, map, number: number as u32 })
    }

    /// The same, unless the shard is not open, and so has no entries.
    #[inline(always)]
    pub(in crate::raw) fn if_open(map: &'m Shards<T>, number: usize) -> Option<Self> {
        Some(Self { state: map.locks.lock(number)?, map, number: number as u32 })
    }

    /// Unlocks, then does a writer's share of the reclaiming.
    #[inline(always)]
    pub(in crate::raw) fn finish(self) {
        self.unlock().after_idle_write();
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::raw) fn unlock(self) -> &'m Shards<T> {
        self.state.unlock();
        fence_after_unlock();
        self.map
    }

    #[inline(always)]
    pub(in crate::raw) fn find(
        &self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<Located<T>> {
        let table = self.table()?;
        // SAFETY: the numbers are from this table, and the lock keeps their entries live.
        unsafe {
            let found = table.index().find(route, |id| is_match(table.address(id).as_ref()))?;
            Some(Located { found, entry: table.address(found.id) })
        }
    }

    pub(in crate::raw) fn remove_where(
        &mut self,
        is_unwanted: &dyn Fn(&T) -> bool,
        removals: &mut super::Removals,
    ) {
        let Some(table) = self.table() else { return };
        // SAFETY: the numbers are from this table, and the lock keeps their entries live.
        let entries = table
            .index()
            .entries()
            .map(|found| Located { found, entry: unsafe { table.address(found.id) } });
        // SAFETY: as above.
        let unwanted =
            Vec::from_iter(entries.filter(|it| is_unwanted(unsafe { it.entry.as_ref() })));
        for old in unwanted {
            // SAFETY: it was found under this lock, and a removal moves no other entry.
            unsafe { self.remove_into(old, removals) };
        }
    }

    #[inline(always)]
    pub(super) fn table(&self) -> Option<View<'_, T>> {
        // SAFETY: the shard is of a map whose entries are of type `T`.
        Some(unsafe { self.state.table.as_ref()?.view() })
    }

    /// A reference to an entry that can outlive the lock.
    ///
    /// # Safety
    ///
    /// The entry must be live in this shard.
    #[inline(always)]
    pub(in crate::raw) unsafe fn protect(&self, entry: NonNull<T>) -> Protected<'m, T> {
        // SAFETY: unlinking the entry takes this lock, so its ticket comes after the slot is
        // filled.
        unsafe { Protected::new(entry, protect_entry(self.map.id(), entry)) }
    }

    /// Makes sure that `insert` can go ahead. This is the only part of an insertion that runs
    /// user code or can fail.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::raw) fn prepare_insert(&mut self, reroute: impl Fn(&T) -> Route) {
        let (len, buckets) = (self.state.len(), self.state.buckets());
        let full = len == index::capacity(buckets).min(MAX_LEN);
        if full || self.state.wear.calls_for_rebuild::<LANES>(len, buckets) {
            // SAFETY: it goes only to this shard, whose entries are of type `T`.
            self.resizer().rebuild_for_insert(&unsafe { by_runs(reroute) });
        }
        self.prepare_replace();
    }

    /// Makes room for `additional` more entries.
    pub(in crate::raw) fn reserve(
        &mut self,
        additional: usize,
        reroute: impl Fn(&T) -> Route,
    ) -> Result<(), TryReserveError> {
        // SAFETY: it goes only to this shard, whose entries are of type `T`.
        self.resizer().reserve(additional, &unsafe { by_runs(reroute) })
    }

    /// Makes sure that `replace` can go ahead. What was found stays where it is.
    #[inline(always)]
    pub(in crate::raw) fn prepare_replace(&mut self) {
        if !self.state.slab.find_free_slot(Self::SHAPE) {
            self.resizer().grow_slab();
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::raw) fn insert(&mut self, route: Route, entry: T) -> NonNull<T> {
        let (id, address) = self.store(entry);
        let (index, wear) = self.index();
        index.insert(wear, route, id);
        self.state.set_len(self.state.len() + 1);
        self.state.record(Self::SHAPE, [id], Some(route));
        address
    }

    /// Replaces an entry and ends the write. `then` is shown the new entry under the lock.
    ///
    /// # Safety
    ///
    /// `old` must have been found under this lock, since its last write.
    #[inline(always)]
    pub(in crate::raw) unsafe fn replace<R>(
        mut self,
        old: Located<T>,
        entry: T,
        then: impl FnOnce(&Self, NonNull<T>) -> R,
    ) -> R {
        self.state.slab.kill(Self::SHAPE, old.found.id);
        let (id, address) = self.store(entry);
        let (index, wear) = self.index();
        index.replace(wear, old.found, id);
        self.state.record(Self::SHAPE, [old.found.id, id], None);
        let (result, dead) =
            (then(&self, address), dead(self.number, old.found.id, old.entry.cast()));
        // SAFETY: it has just been unlinked.
        unsafe { self.unlock().after_write(Some(dead)) };
        result
    }

    /// Removes an entry and ends the write.
    ///
    /// # Safety
    ///
    /// As for `replace`.
    #[inline(always)]
    pub(in crate::raw) unsafe fn remove(mut self, old: Located<T>) {
        let dead = self.unlink(old);
        // SAFETY: it has just been unlinked.
        unsafe { self.unlock().after_write(Some(dead)) };
    }

    /// The slot's bit is cleared first, so a thread that sees the entry gone also sees it dead.
    #[inline(always)]
    pub(super) fn unlink(&mut self, old: Located<T>) -> Retired {
        self.state.slab.kill(Self::SHAPE, old.found.id);
        let (index, wear) = self.index();
        index.remove(wear, old.found);
        self.state.set_len(self.state.len() - 1);
        self.state.record(Self::SHAPE, [old.found.id], None);
        dead(self.number, old.found.id, old.entry.cast())
    }

    #[inline(always)]
    pub(super) fn resizer(&mut self) -> Resizer<'_> {
        let (len, map, number) = (self.state.len(), self.map, self.number);
        Resizer { state: &mut self.state, len, map, number }
    }

    #[inline(always)]
    fn store(&mut self, entry: T) -> (EntryId, NonNull<T>) {
        let (id, address) = self.state.slab.occupy(Self::SHAPE);
        let address = address.cast::<T>();
        // SAFETY: the slot was free, so nothing else refers to it.
        unsafe { address.write(entry) };
        (id, address)
    }

    #[inline(always)]
    fn index(&mut self) -> (Index<'_>, &mut Wear) {
        let State { table, wear, .. } = &mut *self.state;
        (table.as_ref().expect("a shard with entries has a table").index(), wear)
    }
}

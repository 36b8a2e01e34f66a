//! A shard with its lock held, and the ordinary writes.
//!
//! Nothing out of line is given the address of a `Locked`. The compiler then need not build it on
//! the stack and copy it about, which every write would pay for.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::Shards;
use super::resize::{MAX_LEN, Resizer};
use super::state::{Shard, State};
use crate::hash::Route;
use crate::raw::index::{self, Found, Table, Wear};
use crate::raw::reclaim::{Allocation, UnderWay};
use crate::raw::slab::{Dead, EntryId, Run};
use crate::sizes::LANES;
use crate::stats::Footprint;
use crate::sync::{MutexGuard, fence_after_unlock};

/// A shard whose lock this thread holds. Live entries and the table stay put meanwhile.
pub(in crate::raw) struct Locked<'m, T> {
    lock: ManuallyDrop<Lock<'m, T>>,
    shard: &'m Shard<T>,
    map: &'m Shards<T>,
    number: u32,
}

struct Lock<'m, T> {
    state: MutexGuard<'m, State<T>>,
    _locking: UnderWay,
}

impl<T> Drop for Locked<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn unlock<T>(_: Lock<'_, T>) {}

        // SAFETY: the field is not used again.
        unlock(unsafe { ManuallyDrop::take(&mut self.lock) });
    }
}

impl<'m, T> Locked<'m, T> {
    /// Locks one of the map's shards. Panics if this thread already holds any of them.
    #[inline(always)]
    pub(in crate::raw) fn new(map: &'m Shards<T>, number: usize) -> Self {
        let shard = &map.shards[number];
        map.forbid_reentry();
        let _locking = map.locking().begin();
        let lock = ManuallyDrop::new(Lock { state: shard.state.lock(), _locking });
        Self { lock, shard, map, number: number as u32 }
    }

    /// Unlocks, then does a writer's share of the reclaiming.
    #[inline(always)]
    pub(in crate::raw) fn finish(self) {
        let mut this = ManuallyDrop::new(self);
        // SAFETY: the field is not used again, since `this` is never dropped.
        let Lock { state, _locking } = unsafe { ManuallyDrop::take(&mut this.lock) };
        drop(state);
        drop(_locking);
        fence_after_unlock();
        this.map.after_write();
    }

    #[inline(always)]
    pub(in crate::raw) fn find(
        &self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<(Found, NonNull<T>)> {
        let table = self.lock.state.table.as_ref()?.view();
        // SAFETY: the numbers are from this table, and the lock keeps their entries live.
        unsafe {
            let found = table.index().find(route, |id| is_match(table.address(id).as_ref()))?;
            Some((found, table.address(found.id)))
        }
    }

    /// Makes sure that `insert` can go ahead. This is the only part of an insertion that runs
    /// user code or can fail.
    #[inline(always)]
    pub(in crate::raw) fn prepare_insert(&mut self, reroute: impl Fn(&T) -> Route) {
        let (len, buckets) = (self.shard.len(), self.lock.state.buckets());
        let full = len == index::capacity(buckets).min(MAX_LEN);
        if full || self.lock.state.wear.calls_for_rebuild(len, buckets) {
            self.resizer().rebuild_for_insert(reroute);
        }
        self.prepare_replace();
    }

    /// Makes sure that `replace` can go ahead. What was found stays where it is.
    #[inline(always)]
    pub(in crate::raw) fn prepare_replace(&mut self) {
        if !self.lock.state.slab.has_free_slot() {
            self.resizer().grow_slab();
        }
    }

    #[inline(always)]
    pub(in crate::raw) fn insert(&mut self, route: Route, entry: T) -> NonNull<T> {
        let (id, address) = self.store(entry);
        let (index, wear) = self.index();
        index.insert(wear, route, id);
        self.shard.set_len(self.shard.len() + 1);
        address
    }

    #[inline(always)]
    pub(in crate::raw) fn replace(&mut self, found: Found, entry: T) -> NonNull<T> {
        let (id, address) = self.store(entry);
        let (index, wear) = self.index();
        index.replace(wear, found, id);
        self.retire(found.id);
        address
    }

    #[inline(always)]
    pub(in crate::raw) fn remove(&mut self, found: Found) {
        let (index, wear) = self.index();
        index.remove(wear, found);
        self.shard.set_len(self.shard.len() - 1);
        self.retire(found.id);
    }

    /// Removes every entry at once, and keeps the capacity.
    pub(in crate::raw) fn clear(&mut self) {
        if self.shard.len() > 0 {
            self.resizer().unlink_all();
            self.shard.set_len(0);
            let (shard, live) = (self.number, self.lock.state.settled_slab().live());
            self.map.retired.add_entries(live.map(|(id, entry)| Dead { entry, id, shard }));
            self.lock.state.slab.kill_all();
        }
    }

    #[inline(always)]
    pub(in crate::raw) fn resizer(&mut self) -> Resizer<'_, T> {
        let (len, map, number) = (self.shard.len(), self.map, self.number);
        Resizer { state: &mut self.lock.state, len, map, number }
    }

    #[inline(always)]
    fn store(&mut self, entry: T) -> (EntryId, NonNull<T>) {
        let (id, address) = self.lock.state.slab.occupy();
        // SAFETY: the slot was free, so nothing else refers to it.
        unsafe { address.write(entry) };
        (id, address)
    }

    #[inline(always)]
    fn index(&mut self) -> (index::Index<'_>, &mut Wear) {
        let State { table, wear, .. } = &mut *self.lock.state;
        (table.as_ref().expect("a shard with entries has a table").view().index(), wear)
    }

    #[inline(always)]
    fn retire(&mut self, id: EntryId) {
        self.lock.state.buffer(id);
        if self.buffered() == self.map.buffer_len {
            self.hand_over_dead();
        }
    }

    #[inline(always)]
    pub(in crate::raw) fn hand_over_dead(&mut self) {
        self.lock.state.hand_over_dead(self.number, &self.map.retired);
    }

    #[inline(always)]
    pub(in crate::raw) fn buffered(&self) -> usize {
        self.lock.state.buffered()
    }

    pub(in crate::raw) fn snapshot(&mut self) -> Vec<Run<T>> {
        self.lock.state.settled_slab().snapshot()
    }

    /// Has the slab forget its live entries, which the caller takes over.
    pub(in crate::raw) fn disown_entries(&mut self) {
        self.lock.state.slab.kill_all();
    }

    pub(in crate::raw) fn add_footprint(&self, total: &mut Footprint) {
        let state = &*self.lock.state;
        total.len += self.shard.len();
        total.slots += state.buckets() * LANES;
        total.heap_bytes += state.slab.heap_bytes();
        total.heap_bytes += state.table.as_ref().map_or(0, Table::heap_bytes);
        total.retired += state.buffered();
    }
}

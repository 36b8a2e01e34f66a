//! One shard as its writers see it, and the lock between them.

use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use super::RawMap;
use super::chunk::Run;
use super::destroy::Destroyer;
use super::id::EntryId;
use super::index::{self, Found, Wear};
use super::reentry::UnderWay;
use super::resize::MAX_LEN;
use super::slab::{Dead, Slab};
use super::table::Table;
use crate::hash::Route;
use crate::sizes::SHARD_BUFFER;
use crate::stats::Footprint;
use crate::sync::{AtomicUsize, Mutex, MutexGuard, fence_after_unlock};

/// What a shard's writers change. Readers never come here: they start from the map's `Tables`.
///
/// The fields are ordered so that an ordinary write dirties only the lock's cache line and the
/// buffer's.
#[repr(C)]
pub(super) struct Shard<T> {
    /// Live entries. Stored under the lock and loaded without it, always Relaxed: nothing is read
    /// on the strength of it.
    len: AtomicUsize,
    pub(super) state: Mutex<State<T>>,
}

#[repr(C)]
pub(super) struct State<T> {
    buffered: u32,
    pub(super) wear: Wear,
    pub(super) slab: Slab<T>,
    /// The published table. It is there whenever the slab has a chunk.
    pub(super) table: Option<Table<T>>,
    _gap: [u64; 4],
    /// The first `buffered` of these are dead entries not yet handed to the map. Their bits in the
    /// slab may still be set: clearing many at once lets the cache misses overlap.
    buffer: [EntryId; SHARD_BUFFER],
}

impl<T> Shard<T> {
    pub(super) fn new() -> Self {
        let state = State {
            table: None,
            slab: Slab::new(),
            wear: Wear::default(),
            _gap: [0; 4],
            buffer: [EntryId::new::<T>(0, 0); SHARD_BUFFER],
            buffered: 0,
        };
        Self { state: Mutex::new(state), len: AtomicUsize::new(0) }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    /// Drops the live and the buffered entries.
    ///
    /// # Safety
    ///
    /// Nothing but dropping may happen to the shard afterwards.
    pub(super) unsafe fn destroy_entries(&mut self, destroyer: &mut Destroyer) {
        let state = self.state.get_mut();
        // SAFETY: these slots hold entries, and none is used again. Once the buffered ones are
        // killed, the bitmap names only the others.
        unsafe {
            state.kill_buffered().for_each(|(_, entry)| destroyer.destroy(entry));
            state.slab.live().for_each(|(_, entry)| destroyer.destroy(entry));
        }
    }
}

impl<T> State<T> {
    /// The slab, with a bitmap that names exactly the live entries.
    pub(super) fn settled_slab(&mut self) -> &mut Slab<T> {
        self.kill_buffered().for_each(drop);
        &mut self.slab
    }

    fn kill_buffered(&mut self) -> impl Iterator<Item = (EntryId, NonNull<T>)> {
        self.buffer[..self.buffered as usize].iter().map(|&id| (id, self.slab.kill(id)))
    }
}

/// A shard whose lock this thread holds. Live entries and the table stay put meanwhile.
pub(super) struct Locked<'m, T> {
    pub(super) state: MutexGuard<'m, State<T>>,
    pub(super) shard: &'m Shard<T>,
    pub(super) map: &'m RawMap<T>,
    pub(super) number: u32,
    _locking: UnderWay,
}

impl<'m, T> Locked<'m, T> {
    /// Locks one of the map's shards. Panics if this thread already holds any of them.
    #[inline]
    pub(super) fn new(map: &'m RawMap<T>, number: usize) -> Self {
        map.forbid_reentry();
        let shard = &map.shards[number];
        let _locking = map.locking().begin();
        Self { state: shard.state.lock(), shard, map, number: number as u32, _locking }
    }

    /// Unlocks, then does a writer's share of the reclaiming.
    #[inline]
    pub(super) fn finish(self) {
        let map = self.map;
        drop(self);
        fence_after_unlock();
        map.after_write();
    }

    #[inline]
    pub(super) fn find(
        &self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<(Found, NonNull<T>)> {
        let table = self.state.table.as_ref()?.view();
        // SAFETY: the numbers are from this table, and the lock keeps their entries live.
        unsafe {
            let found = table.index().find(route, |id| is_match(table.address(id).as_ref()))?;
            Some((found, table.address(found.id)))
        }
    }

    /// Makes sure that `insert` can go ahead. This is the only part of an insertion that runs
    /// user code or can fail.
    #[inline]
    pub(super) fn prepare_insert(&mut self, reroute: impl Fn(&T) -> Route) {
        let (len, buckets) = (self.shard.len(), self.buckets());
        let full = len == index::capacity(buckets).min(MAX_LEN);
        if full || self.state.wear.calls_for_rebuild(len, buckets) {
            self.rebuild_for_insert(&reroute);
        }
        self.prepare_replace();
    }

    /// Makes sure that `replace` can go ahead. What was found stays where it is.
    #[inline]
    pub(super) fn prepare_replace(&mut self) {
        if !self.state.slab.has_free_slot() {
            self.grow_slab();
        }
    }

    #[inline]
    pub(super) fn insert(&mut self, route: Route, entry: T) -> NonNull<T> {
        let (id, address) = self.store(entry);
        let State { table, wear, .. } = &mut *self.state;
        index_of(table).insert(wear, route, id);
        self.set_len(self.shard.len() + 1);
        address
    }

    #[inline]
    pub(super) fn replace(&mut self, found: Found, entry: T) -> NonNull<T> {
        let (id, address) = self.store(entry);
        let State { table, wear, .. } = &mut *self.state;
        index_of(table).replace(wear, found, id);
        self.retire(found.id);
        address
    }

    #[inline]
    pub(super) fn remove(&mut self, found: Found) {
        let State { table, wear, .. } = &mut *self.state;
        index_of(table).remove(wear, found);
        self.set_len(self.shard.len() - 1);
        self.retire(found.id);
    }

    /// Removes every entry at once, and keeps the capacity.
    pub(super) fn clear(&mut self) {
        if self.shard.len() > 0 {
            self.unlink_all();
            self.set_len(0);
            let (shard, live) = (self.number, self.state.settled_slab().live());
            self.map.retired.add_entries(live.map(|(id, entry)| Dead { entry, id, shard }));
            self.state.slab.kill_all();
        }
    }

    #[inline(always)]
    fn store(&mut self, entry: T) -> (EntryId, NonNull<T>) {
        let (id, address) = self.state.slab.occupy();
        // SAFETY: the slot was free, so nothing else refers to it.
        unsafe { address.write(entry) };
        (id, address)
    }

    /// Marks an entry dead, after the index has stopped naming it.
    #[inline(always)]
    fn retire(&mut self, id: EntryId) {
        let state = &mut *self.state;
        state.buffer[state.buffered as usize] = id;
        state.buffered += 1;
        if state.buffered as usize == self.map.buffer_len {
            self.hand_over_dead();
        }
    }

    #[inline(never)]
    pub(super) fn hand_over_dead(&mut self) {
        if self.state.buffered > 0 {
            let shard = self.number;
            let dead = self.state.kill_buffered().map(|(id, entry)| Dead { entry, id, shard });
            self.map.retired.add_entries(dead);
            self.state.buffered = 0;
        }
    }

    #[inline]
    fn set_len(&mut self, len: usize) {
        self.shard.len.store(len, Relaxed);
    }

    #[inline]
    pub(super) fn buckets(&self) -> usize {
        self.state.table.as_ref().map_or(0, Table::buckets)
    }

    pub(super) fn buffered(&self) -> usize {
        self.state.buffered as usize
    }

    pub(super) fn snapshot(&mut self) -> Vec<Run<T>> {
        self.state.settled_slab().snapshot()
    }

    pub(super) fn add_footprint(&self, total: &mut Footprint) {
        total.len += self.shard.len();
        total.slots += self.buckets() * crate::sizes::LANES;
        total.heap_bytes += self.state.slab.heap_bytes();
        total.heap_bytes += self.state.table.as_ref().map_or(0, Table::heap_bytes);
        total.retired += self.buffered();
    }
}

#[inline]
fn index_of<T>(table: &Option<Table<T>>) -> index::Index<'_> {
    table.as_ref().expect("a shard with entries has a table").view().index()
}

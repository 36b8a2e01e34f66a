//! The shards of a map: their locks, and what happens under them.
//!
//! Only the code that touches an entry is compiled for each type of entry. The rest belongs to
//! [`UntypedShards`], and is compiled once.

mod bulk;
mod journal;
mod lock;
mod locked;
mod recycle;
mod reserve;
mod resize;
mod sample;
mod state;
mod walk;

use std::marker::PhantomData;
use std::mem::needs_drop;
use std::ops::Deref;
use std::ptr::NonNull;

pub(super) use self::bulk::Removals;
pub(super) use self::journal::Claim;
pub(super) use self::lock::{Guard, Locks};
pub(super) use self::locked::{Located, Locked};
use self::recycle::batch_limit;
pub(super) use self::reserve::{MAX_LEN, reserve_in_each, within_limit};
use self::resize::{Reroute, by_runs};
use self::state::State;
use super::index::Tables;
use super::reclaim::{Busy, Destroyer, EntryOwner, MapId, Reclaimer, Retired};
use super::slab::{Run, Shape};
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::sizes::LANES;
use crate::stats::Footprint;

/// Shards whose entries are of type `T`.
pub(super) struct Shards<T> {
    untyped: UntypedShards,
    entries: PhantomData<*mut T>,
}

pub(super) struct UntypedShards {
    pub(super) tables: Tables,
    /// A power of two of them.
    pub(super) locks: Locks<State>,
    reclaimer: Reclaimer,
    shape: &'static Shape,
}

impl UntypedShards {
    fn new(shards: usize, shape: &'static Shape, has_destructor: bool) -> Self {
        assert!(shards.is_power_of_two() && shards <= Route::MAX_SHARDS);
        let reclaimer = Reclaimer::new(batch_limit(*shape), has_destructor);
        let locks = Locks::new(shards, reclaimer.locking());
        Self { tables: Tables::new(shards), locks, reclaimer, shape }
    }

    #[inline(always)]
    pub(super) fn id(&self) -> &MapId {
        &self.reclaimer.id
    }

    #[inline]
    pub(super) fn count(&self) -> usize {
        self.locks.count()
    }

    pub(super) fn len(&self) -> usize {
        self.locks.len()
    }

    #[inline]
    pub(super) fn len_of(&self, shard: usize) -> usize {
        self.locks.len_of(shard)
    }

    pub(super) fn fullest(&self) -> usize {
        self.locks.fullest()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.locks.is_empty()
    }

    /// Panics if this thread holds a lock of this map, whichever shard's it is.
    #[inline]
    pub(super) fn forbid_reentry(&self) {
        self.locks.forbid_reentry();
    }

    /// Whether this thread holds a lock of this map, whichever shard's it is.
    #[inline]
    pub(super) fn is_locked_by_this_thread(&self) -> bool {
        self.locks.is_held()
    }

    pub(super) fn footprint(&self) -> Footprint {
        let mut total = Footprint::default();
        for shard in (0..self.count()).filter_map(|number| self.locks.lock(number)) {
            total.len += shard.len();
            total.slots += shard.buckets() * LANES;
            total.heap_bytes += shard.heap_bytes();
        }
        let (retired, bytes) = self.reclaimer.footprint();
        total.heap_bytes += bytes + self.tables.heap_bytes() + self.locks.heap_bytes();
        Footprint { retired, ..total }
    }

    /// Shows `visit` each run of each slab. It takes no lock and allocates nothing.
    fn for_each_run(&mut self, visit: &mut dyn FnMut(Run)) {
        for state in self.locks.states_mut() {
            state.slab.runs_from(*self.shape, 0).for_each(|(_, run)| visit(run));
        }
    }
}

impl<T> Shards<T> {
    pub(super) fn new(shards: usize) -> Self {
        let shape = const { &Shape::of::<T>() };
        Self { untyped: UntypedShards::new(shards, shape, needs_drop::<T>()), entries: PhantomData }
    }

    /// Shows each live entry to `visit`. It takes no lock and allocates nothing.
    pub(super) fn for_each_live(&mut self, mut visit: impl FnMut(&T)) {
        // SAFETY: the entry is live, and the exclusive borrow keeps it so.
        self.for_each_address(|entry| visit(unsafe { entry.as_ref() }));
    }

    fn for_each_address(&mut self, mut visit: impl FnMut(NonNull<T>)) {
        self.untyped.for_each_run(&mut |mut run| {
            // SAFETY: the run is of these shards, and the exclusive borrow keeps its chunk.
            while let Some((_, entry)) = unsafe { run.next() } {
                visit(entry);
            }
        });
    }

    /// Locks each open shard in turn.
    pub(super) fn each(&self) -> impl Iterator<Item = Locked<'_, T>> {
        (0..self.count()).filter_map(|number| Locked::if_open(self, number))
    }

    /// Ends a write that changed nothing and holds no lock. It may run destructors.
    #[inline(always)]
    pub(super) fn after_idle_write(&self) {
        // SAFETY: nothing is retired.
        unsafe { self.after_write(None) };
    }

    /// # Safety
    ///
    /// A `dead` entry must have been unlinked from this map by the caller.
    #[inline(always)]
    unsafe fn after_write(&self, dead: Option<Retired>) {
        // SAFETY: the caller has unlinked the entry, and the reclaimer is this map's.
        unsafe { self.reclaimer.after_write(Some(self), dead) };
    }

    /// Ends a call on the whole map. If it may not run destructors, the next write does.
    pub(super) fn after_bulk_write(&self, is_lending: bool) {
        if self.locks.is_held() {
            self.reclaimer.sweep_soon();
        } else if is_lending {
            // SAFETY: the reclaimer is this map's.
            unsafe { self.reclaimer.after_lending_bulk_write(Some(self)) };
        } else {
            // SAFETY: the reclaimer is this map's.
            unsafe { self.reclaimer.after_bulk_write(Some(self)) };
        }
    }

    /// Drops all that no reference holds. Returns whether nothing is left waiting.
    pub(super) fn reclaim(&self, shards: Busy) -> bool {
        self.forbid_reentry();
        // SAFETY: the reclaimer is this map's.
        unsafe { self.reclaimer.reclaim(Some(self), shards) }
    }

    /// Makes room for `additional` more entries. `reroute` hashes those that are there.
    pub(super) fn try_reserve(
        &self,
        additional: usize,
        reroute: impl Fn(&T) -> Route,
    ) -> Result<(), TryReserveError> {
        // SAFETY: it goes only to these shards, whose entries are of type `T`.
        self.untyped.try_reserve(additional, &unsafe { by_runs(reroute) })
    }

    pub(super) fn shrink_to_fit(&self, reroute: impl Fn(&T) -> Route) {
        // Dead entries hold on to their chunks, and then the replaced tables have to wait.
        self.reclaim(Busy::Wait);
        // SAFETY: it goes only to these shards, whose entries are of type `T`.
        let reroute: Reroute = &unsafe { by_runs(reroute) };
        self.each().for_each(|mut shard| shard.resizer().shrink(reroute));
        self.reclaim(Busy::Wait);
        self.reclaimer.shrink();
    }
}

impl<T> Deref for Shards<T> {
    type Target = UntypedShards;

    #[inline(always)]
    fn deref(&self) -> &UntypedShards {
        &self.untyped
    }
}

impl<T> Drop for Shards<T> {
    fn drop(&mut self) {
        if needs_drop::<T>() {
            let mut destroyer = Destroyer::default();
            // SAFETY: every reference to an entry borrows the map, so none is left, whatever the
            // slots say. Each entry is live or retired, and not both.
            unsafe {
                let dead = self.untyped.reclaimer.take_all();
                self.destroy(&dead, &mut destroyer);
                self.for_each_address(|entry| destroyer.destroy(entry));
            }
            destroyer.finish();
        }
    }
}

//! The shards of a map: their locks, and what happens under them.

mod bulk;
mod journal;
mod lock;
mod locked;
mod recycle;
mod replica;
mod reserve;
mod resize;
mod sample;
mod state;

use std::mem::needs_drop;

pub(super) use self::bulk::Removals;
pub(super) use self::journal::Claim;
pub(super) use self::lock::{Guard, Locks};
pub(super) use self::locked::{Located, Locked};
use self::recycle::batch_limit;
pub(super) use self::replica::Replica;
pub(super) use self::reserve::{MAX_LEN, reserve_in_each, within_limit};
use self::state::State;
use super::index::Tables;
use super::reclaim::{Busy, Dead, Destroyer, MapId, Owner, Reclaimer};
use super::slab::Run;
use crate::hash::Route;
use crate::stats::Footprint;

pub(super) struct Shards<T> {
    pub(super) tables: Tables<T>,
    /// A power of two of them.
    locks: Locks<State<T>>,
    reclaimer: Reclaimer,
}

impl<T> Shards<T> {
    pub(super) fn new(shards: usize) -> Self {
        assert!(shards.is_power_of_two() && shards <= Route::MAX_SHARDS);
        let reclaimer = Reclaimer::new(batch_limit::<T>(), needs_drop::<T>());
        let locks = Locks::new(shards, reclaimer.locking());
        Self { tables: Tables::new(shards), locks, reclaimer }
    }

    #[inline(always)]
    pub(super) fn id(&self) -> &MapId {
        &self.reclaimer.id
    }

    pub(super) fn count(&self) -> usize {
        self.locks.count()
    }

    pub(super) fn len(&self) -> usize {
        self.locks.len()
    }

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

    /// Locks each open shard in turn.
    pub(super) fn each(&self) -> impl Iterator<Item = Locked<'_, T>> {
        (0..self.count()).filter_map(|number| Locked::if_open(self, number))
    }

    /// The live slots of each shard that has any, and their number, as they were at one instant.
    pub(super) fn live_at_once(&self) -> (Vec<Vec<Run<T>>>, usize) {
        let (mut shards, mut total) = (Vec::new(), 0);
        self.locks.read_at_once(|state, len| {
            shards.extend((len > 0).then(|| state.slab.snapshot_before(&[])));
            total += len;
        });
        (shards, total)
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
    unsafe fn after_write(&self, dead: Option<Dead>) {
        // SAFETY: the caller has unlinked the entry, and the reclaimer is this map's.
        unsafe { self.reclaimer.after_write(self, dead) };
    }

    /// Ends a call on the whole map. If it may not run destructors, the next write does.
    pub(super) fn after_bulk_write(&self, may_destroy: bool) {
        if may_destroy && !self.locks.is_held() {
            // SAFETY: the reclaimer is this map's.
            unsafe { self.reclaimer.after_bulk_write(self) };
        } else {
            self.reclaimer.sweep_soon();
        }
    }

    /// Drops all that no reference holds. Returns whether nothing is left waiting.
    pub(super) fn reclaim(&self, shards: Busy) -> bool {
        self.forbid_reentry();
        // SAFETY: the reclaimer is this map's.
        unsafe { self.reclaimer.reclaim(self, shards) }
    }

    pub(super) fn shrink_to_fit(&self, reroute: impl Fn(&T) -> Route) {
        // Dead entries hold on to their chunks, and then the replaced tables have to wait.
        self.reclaim(Busy::Wait);
        self.each().for_each(|mut shard| shard.resizer().shrink(&reroute));
        self.reclaim(Busy::Wait);
        self.reclaimer.shrink();
    }

    pub(super) fn footprint(&self) -> Footprint {
        let mut total = Footprint::default();
        self.each().for_each(|shard| shard.add_footprint(&mut total));
        let (retired, bytes) = self.reclaimer.footprint();
        total.heap_bytes += bytes + self.tables.heap_bytes() + self.locks.heap_bytes();
        Footprint { retired, ..total }
    }
}

impl<T> Drop for Shards<T> {
    fn drop(&mut self) {
        if needs_drop::<T>() {
            let mut destroyer = Destroyer::default();
            // SAFETY: every reference to an entry borrows the map, so none is left, whatever the
            // slots say. Each entry is live or retired, and not both.
            unsafe {
                let dead = self.reclaimer.take_all();
                self.destroy(&dead, &mut destroyer);
                for state in self.locks.states_mut() {
                    state.slab.live().for_each(|(_, entry)| destroyer.destroy(entry));
                }
            }
            destroyer.finish();
        }
    }
}

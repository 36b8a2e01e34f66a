//! The shards of a map: their locks, and what happens under them.

mod locked;
mod resize;
mod state;
mod sweep;

use std::mem::needs_drop;

use crossbeam_utils::CachePadded;

pub(super) use self::locked::Locked;
pub(super) use self::resize::buckets_for;
use self::state::Shard;
use super::index::{Table, Tables};
use super::reclaim::{Activity, Destroyer, Retired, epoch};
use super::slab::Dead;
use crate::hash::Route;
use crate::sizes::{MAP_BUFFER, SHARD_BUFFER};

pub(super) struct Shards<T> {
    pub(super) tables: Tables<T>,
    /// A power of two of them.
    pub(super) shards: Box<[CachePadded<Shard<T>>]>,
    pub(super) retired: Box<Retired<Dead<T>, Table<T>>>,
    /// Dead entries at which a shard hands them over.
    buffer_len: usize,
}

impl<T> Shards<T> {
    pub(super) fn new(shards: usize) -> Self {
        assert!(shards.is_power_of_two() && shards <= Route::MAX_SHARDS);
        epoch::start();
        Self {
            tables: Tables::new(shards),
            shards: (0..shards).map(|_| CachePadded::new(Shard::new())).collect(),
            retired: Box::new(Retired::new()),
            buffer_len: (MAP_BUFFER / shards).clamp(1, SHARD_BUFFER),
        }
    }

    /// Panics if this thread holds a lock of this map, whichever shard's it is.
    #[inline]
    pub(super) fn forbid_reentry(&self) {
        if self.locking().is_under_way() {
            reentered();
        }
    }

    #[inline]
    fn locking(&self) -> Activity {
        Activity::of(&*self.shards)
    }

    /// Locks each shard in turn.
    pub(super) fn locks(&self) -> impl Iterator<Item = Locked<'_, T>> {
        (0..self.shards.len()).map(|number| Locked::new(self, number))
    }
}

impl<T> Drop for Shards<T> {
    fn drop(&mut self) {
        if needs_drop::<T>() {
            let mut destroyer = Destroyer::default();
            // SAFETY: every reference to an entry borrows the map, so none is left, whatever is
            // pinned. Each entry is live, buffered or retired, and only one of these.
            unsafe {
                self.retired.take_all().for_each(|dead| destroyer.destroy(dead.entry));
                self.shards.iter_mut().for_each(|shard| shard.destroy_entries(&mut destroyer));
            }
            destroyer.finish();
        }
    }
}

#[cold]
#[inline(never)]
fn reentered() -> ! {
    panic!(
        "brentmap: a closure (or a key's Hash, Eq or Clone) tried to write to or iterate over \
         the same map that is running it, which could deadlock. Lookups and len work in there; \
         return what you need from the closure and write after the call returns"
    );
}

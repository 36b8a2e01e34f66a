//! The engine of `BrentMap`: it routes, composes the parts below it, and iterates.

mod capacity;
mod entry;
mod iter;
mod lookahead;
#[cfg(feature = "rayon")]
mod parallel;

use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr;

pub(crate) use self::entry::{Entry, Vacant};
pub(crate) use self::iter::{HeldIter, IntoIter, IterMut};
pub(crate) use self::lookahead::{Candidate, Lead};
#[cfg(feature = "rayon")]
pub(crate) use self::parallel::SharedHeld;
use super::index::View;
use super::reclaim::{Held, Pin};
use super::shard::Shards;
use crate::hash::Route;
use crate::sync::fence_after_unlock;

pub(crate) struct RawMap<T> {
    shards: Shards<T>,
    /// The map owns its entries, and takes new ones through `&self`, so it is invariant in `T`.
    entries: PhantomData<(T, *mut T)>,
}

// SAFETY: the map owns its entries, and nothing in it belongs to a thread. The collector is never
// given one, so none stays behind.
unsafe impl<T: Send> Send for RawMap<T> {}
// SAFETY: threads that share the map read entries at once, which needs `Sync`, and drop entries
// that others put in, which needs `Send`. The invariants cover the rest.
unsafe impl<T: Send + Sync> Sync for RawMap<T> {}

// A panic leaves the map whole (invariant 8).
impl<T: UnwindSafe> UnwindSafe for RawMap<T> {}
impl<T: RefUnwindSafe> RefUnwindSafe for RawMap<T> {}

impl<T> RawMap<T> {
    pub(crate) fn new(shards: usize) -> Self {
        Self { shards: Shards::new(shards), entries: PhantomData }
    }

    /// Panics if this thread holds a lock of this map, whichever shard's it is.
    #[inline]
    pub(crate) fn forbid_reentry(&self) {
        self.shards.forbid_reentry();
    }

    pub(crate) fn reclaim(&self) -> bool {
        self.shards.reclaim()
    }

    pub(crate) fn after_bulk_write(&self) {
        self.shards.after_bulk_write();
    }

    pub(crate) fn shard_count(&self) -> usize {
        self.shards.shards.len()
    }

    pub(crate) fn len(&self) -> usize {
        self.shards.shards.iter().map(|shard| shard.len()).sum()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.shards.shards.iter().all(|shard| shard.len() == 0)
    }

    /// Finds the entry that `is_match` accepts, under a pin of the caller's.
    #[inline(always)]
    pub(crate) fn find<'p>(
        &'p self,
        route: Route,
        pin: &'p Pin,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<&'p T> {
        let entry = self.view(route, pin)?.find(route, is_match)?;
        // SAFETY: it was found under the pin, which is borrowed for `'p`.
        Some(unsafe { entry.as_ref() })
    }

    /// As `find`, under a pin that goes with the entry.
    #[inline(always)]
    pub(crate) fn get(&self, route: Route, is_match: impl Fn(&T) -> bool) -> Option<Held<'_, T>> {
        let pin = Pin::new();
        let entry = self.view(route, &pin)?.find(route, is_match)?;
        // SAFETY: it was found under this pin.
        Some(unsafe { Held::new(entry, pin) })
    }

    pub(crate) fn get_mut(
        &mut self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<&mut T> {
        // SAFETY: the exclusive borrow rules out writers and every other reference to an entry.
        unsafe { Some(self.shards.tables.view(route)?.find(route, is_match)?.as_mut()) }
    }

    /// Buckets that a lookup visits to find this very entry, if it is still in the map.
    pub(crate) fn probes(&self, route: Route, pin: &Pin, entry: &T) -> Option<usize> {
        let table = self.view(route, pin)?;
        // SAFETY: the number is from this table.
        let is_it = |id| ptr::eq(unsafe { table.address(id) }.as_ptr(), entry);
        table.index().find(route, is_it).map(|found| found.depth + 1)
    }

    /// Starts loading a key's home bucket.
    #[inline(always)]
    pub(crate) fn prefetch_bucket(&self, route: Route) {
        self.shards.tables.prefetch_home(route);
    }

    pub(crate) fn clear(&self) {
        self.shards.locks().for_each(|mut shard| shard.clear());
        fence_after_unlock();
        self.after_bulk_write();
    }

    #[inline(always)]
    fn view<'p>(&'p self, route: Route, _: &'p Pin) -> Option<View<'p, T>> {
        // SAFETY: the map and a pin are both borrowed for `'p`.
        unsafe { self.shards.tables.view(route) }
    }
}

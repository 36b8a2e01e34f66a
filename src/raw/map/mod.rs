//! The engine of `BrentMap`: it routes, composes the parts below it, and iterates.
//!
//! The numbered invariants are in `raw/mod.rs`.

mod bulk;
mod capacity;
mod drain;
mod entry;
mod iter;
mod lookahead;
#[cfg(feature = "rayon")]
mod parallel;
mod pinned;
mod snapshot;

use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};

pub(crate) use self::drain::Drain;
pub(crate) use self::entry::{Place, VacantPlace};
pub(crate) use self::iter::{IntoIter, IterMut, ProtectedIter};
pub(crate) use self::lookahead::{Candidate, Lead};
pub(crate) use self::pinned::{PinnedMap, Visited};
pub(crate) use self::snapshot::MapSnapshot;
pub(super) use super::index::{AtHome, View as TableView};
use super::index::{Bucket, View};
use super::reclaim::{Busy, Pin, Protected, pinned};
use super::shard::Shards;
use crate::hash::Route;
use crate::sizes::LANES;
use crate::sync::AtomicU32;

pub(crate) struct RawMap<T> {
    shards: Shards<T>,
    /// The map owns its entries, and takes new ones through `&self`, so it is invariant in `T`.
    entries: PhantomData<(T, *mut T)>,
}

// SAFETY: the map owns its entries, and nothing in it belongs to a thread. Its writers' buffers
// hold only addresses, which nobody but the map follows.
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
        // Only the return of slots needs a shard, which a closure may keep for long.
        self.shards.reclaim(Busy::Skip)
    }

    /// Ends a call that may have left much waiting, once its own holds are gone.
    pub(crate) fn after_bulk_write(&self) {
        self.shards.after_bulk_write(false);
    }

    /// The same for an iterator's drop. One of its items may be on its way out of a function, and a
    /// destructor's panic would then leak it.
    pub(crate) fn after_lending_bulk_write(&self) {
        self.shards.after_bulk_write(true);
    }

    pub(crate) fn shard_count(&self) -> usize {
        self.shards.count()
    }

    #[inline(always)]
    pub(super) fn shard_of(&self, route: Route) -> usize {
        self.shards.tables.shard_of(route)
    }

    pub(super) fn fullest_shard(&self) -> usize {
        self.shards.fullest()
    }

    /// A word on the cache line of a shard's lock, which starts at zero and is the caller's to use.
    /// A shard that has never been written has none.
    #[inline(always)]
    pub(super) fn spare_word(&self, shard: usize) -> Option<&AtomicU32> {
        self.shards.locks.spare_word(shard)
    }

    /// Runs `work` under a shard's lock, and fences as a write does. Returns `None` if the shard has
    /// never been written. Panics if this thread holds a lock of this map.
    #[inline(always)]
    pub(super) fn with_shard_locked<R>(&self, shard: usize, work: impl FnOnce() -> R) -> Option<R> {
        let shard = super::shard::Locked::if_open(&self.shards, shard)?;
        let result = work();
        shard.unlock();
        Some(result)
    }

    /// Whether this thread holds a lock of this map, whichever shard's it is.
    #[inline]
    pub(super) fn is_locked_by_this_thread(&self) -> bool {
        self.shards.is_locked_by_this_thread()
    }

    /// Shows each live entry to `visit`. It takes no lock and allocates nothing.
    pub(super) fn for_each_live(&mut self, visit: impl FnMut(&T)) {
        self.shards.for_each_live(visit);
    }

    /// Finds the entry that `is_match` accepts, with no pin.
    ///
    /// # Safety
    ///
    /// The map must have no writer for as long as it is borrowed.
    #[inline(always)]
    pub(super) unsafe fn find_unpinned(
        &self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<&T> {
        // SAFETY: with no writer, the table and its entries stay.
        unsafe { Some(self.shards.tables.view(route)?.find(route, is_match)?.as_ref()) }
    }

    pub(crate) fn len(&self) -> usize {
        self.shards.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.shards.is_empty()
    }

    /// Any entry, each as likely as another.
    pub(crate) fn sample(&self) -> Option<Protected<'_, T>> {
        self.shards.sample()
    }

    /// Finds the entry that `is_match` accepts.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get(
        &self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<Protected<'_, T>> {
        pinned(
            self.shards.id(),
            #[inline(always)]
            move |pin| {
                let entry = self.view(route, pin)?.find(route, is_match)?;
                // SAFETY: it was found under the pin, which outlasts the filling of its slot.
                Some(unsafe { Protected::new(entry, pin.protect(self.shards.id(), entry)) })
            },
        )
    }

    /// Shows the entry that `is_match` accepts to `look`, which runs under an epoch pin and so must
    /// be brief. It takes no hazard slot.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn peek<R>(
        &self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
        look: impl FnOnce(&T) -> R,
    ) -> Option<R> {
        self.with_table(
            route,
            #[inline(always)]
            // SAFETY: the entry lives as long as the view does.
            move |table| Some(look(unsafe { table.find(route, is_match)?.as_ref() })),
        )?
    }

    /// Shows a key's table to `search`, which runs under the pin and so must be brief.
    #[inline(always)]
    pub(super) fn with_table<R>(
        &self,
        route: Route,
        search: impl FnOnce(View<'_, T>) -> R,
    ) -> Option<R> {
        pinned(
            self.shards.id(),
            #[inline(always)]
            move |pin| Some(search(self.view(route, pin)?)),
        )
    }

    pub(crate) fn get_mut(
        &mut self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<&mut T> {
        // SAFETY: the exclusive borrow rules out writers and every other reference to an entry.
        unsafe { Some(self.shards.tables.view(route)?.find(route, is_match)?.as_mut()) }
    }

    /// Starts loading a key's home bucket.
    #[inline(always)]
    pub(crate) fn prefetch_bucket(&self, route: Route) {
        self.shards.tables.prefetch_home(route);
    }

    /// Roughly whether the index and the entries fit in so many bytes, judged by one shard.
    #[inline]
    pub(crate) fn fits(&self, bytes: usize) -> bool {
        let bucket_bytes = size_of::<Bucket>() + LANES * size_of::<T>();
        let buckets = self.shards.tables.buckets(0).saturating_mul(self.shard_count());
        buckets < bytes / bucket_bytes
    }

    #[inline(always)]
    fn view<'p>(&'p self, route: Route, _: &'p Pin<'_>) -> Option<View<'p, T>> {
        // SAFETY: the map and a pin are both borrowed for `'p`.
        unsafe { self.shards.tables.view(route) }
    }
}

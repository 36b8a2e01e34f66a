//! The map itself: its lookups, its shards' locks, its part in sweeps, and its end.

use std::marker::PhantomData;
use std::mem::needs_drop;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;

use super::growth::by_runs;
use super::locked::Locked;
use super::recycle::batch_limit;
use super::storage::SlabStorage;
use super::table::{TableView, prefetch_home};
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::index::Bucket;
use crate::raw::reclaim::{
    Busy, Destroyer, EntryStore, Pin, Protected, Reclaimer, Retired, pinned, protect_entry,
};
use crate::raw::shards::Shards;
use crate::raw::slab::Shape;
use crate::sizes::LANES;
use crate::stats::Footprint;
use crate::sync::AtomicU64;

pub(crate) struct RawMap<T> {
    pub(super) shards: Shards<SlabStorage>,
    /// The map owns its entries, and takes new ones through `&self`, so it is invariant in `T`.
    entries: PhantomData<(T, *mut T)>,
}

// SAFETY: the map owns its entries, and nothing in it belongs to a thread. Its writers' buffers
// have only addresses, which nobody but the map follows.
unsafe impl<T: Send> Send for RawMap<T> {}
// SAFETY: threads that share the map read entries at once, which needs `Sync`, and drop entries
// that others put in, which needs `Send`. The invariants cover the rest.
unsafe impl<T: Send + Sync> Sync for RawMap<T> {}

// A panic leaves the map whole (invariant 8).
impl<T: UnwindSafe> UnwindSafe for RawMap<T> {}
impl<T: RefUnwindSafe> RefUnwindSafe for RawMap<T> {}

/// The map as a whole.
impl<T> RawMap<T> {
    pub(crate) fn new(shards: usize) -> Self {
        let shape = const { &Shape::of::<T>() };
        Self { shards: Shards::of_slabs(shards, shape, needs_drop::<T>()), entries: PhantomData }
    }

    pub(crate) fn shard_count(&self) -> usize {
        self.shards.count()
    }

    pub(crate) fn len(&self) -> usize {
        self.shards.locks.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.shards.locks.is_empty()
    }

    pub(crate) fn capacity(&self) -> usize {
        self.shards.capacity()
    }

    pub(crate) fn footprint(&self) -> Footprint {
        self.shards.footprint()
    }

    /// Roughly whether the index and the entries fit in so many bytes, judged by one shard.
    #[inline]
    pub(crate) fn fits(&self, bytes: usize) -> bool {
        let bucket_bytes = size_of::<Bucket>() + LANES * size_of::<T>();
        let buckets = self.shards.tables.buckets(0).saturating_mul(self.shard_count());
        buckets < bytes / bucket_bytes
    }

    /// Makes room for `additional` more entries. `reroute` hashes those that are there.
    pub(crate) fn try_reserve(
        &self,
        additional: usize,
        reroute: impl Fn(&T) -> Route,
    ) -> Result<(), TryReserveError> {
        // SAFETY: it goes only to these shards, whose entries are of type `T`.
        self.shards.reserve_entries(additional, &unsafe { by_runs(reroute) })
    }

    pub(crate) fn shrink_to_fit(&self, reroute: impl Fn(&T) -> Route) {
        // Retired entries keep their chunks.
        self.sweep_all(Busy::Wait);
        // SAFETY: it goes only to these shards, whose entries are of type `T`.
        self.shards.shrink_each(&unsafe { by_runs(reroute) });
        // Now the replaced tables are waiting.
        self.sweep_all(Busy::Wait);
        self.shards.reclaimer.shrink();
    }

    /// Any entry, each as likely as another.
    pub(crate) fn sample(&self) -> Option<Protected<'_, T>> {
        let (number, state) = self.shards.locks.lock_any()?;
        // SAFETY: the shard has that number, and is this map's.
        let shard = unsafe { Locked::<T>::new(&self.shards, number, state) };
        // SAFETY: the entry is live, and its shard is locked.
        Some(unsafe { self.protect(shard.any_entry()) })
    }

    /// Shows each live entry to `visit`. It takes no lock and allocates nothing.
    pub(in crate::raw) fn for_each_live(&mut self, mut visit: impl FnMut(&T)) {
        // SAFETY: the entry is live, and the exclusive borrow keeps it so.
        self.for_each_address(|entry| visit(unsafe { entry.as_ref() }));
    }

    fn for_each_address(&mut self, mut visit: impl FnMut(NonNull<T>)) {
        self.shards.for_each_run(&mut |mut run| {
            // SAFETY: the run is of this map, and the exclusive borrow keeps its chunk.
            while let Some((_, entry)) = unsafe { run.next() } {
                visit(entry);
            }
        });
    }
}

/// Lookups.
impl<T> RawMap<T> {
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
                // SAFETY: it was found under the pin, which outlasts the setting of its hazard.
                Some(unsafe { Protected::new(entry, pin.protect(self.shards.id(), entry)) })
            },
        )
    }

    /// Shows the entry that `is_match` accepts to `look`, which runs under an epoch pin and so must
    /// be brief. It takes no hazard.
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
    pub(in crate::raw) fn with_table<R>(
        &self,
        route: Route,
        search: impl FnOnce(TableView<'_, T>) -> R,
    ) -> Option<R> {
        pinned(
            self.shards.id(),
            #[inline(always)]
            move |pin| Some(search(self.view(route, pin)?)),
        )
    }

    /// Finds the entry that `is_match` accepts, with no pin.
    ///
    /// # Safety
    ///
    /// The map must have no writer for as long as it is borrowed.
    #[inline(always)]
    pub(in crate::raw) unsafe fn find_unpinned(
        &self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<&T> {
        // SAFETY: with no writer, the table and its entries stay.
        unsafe { Some(self.view_unpinned(route)?.find(route, is_match)?.as_ref()) }
    }

    pub(crate) fn get_mut(
        &mut self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<&mut T> {
        // SAFETY: the exclusive borrow rules out writers and every other reference to an entry.
        unsafe { Some(self.view_unpinned(route)?.find(route, is_match)?.as_mut()) }
    }

    /// Starts loading a key's home bucket.
    #[inline(always)]
    pub(crate) fn prefetch_bucket(&self, route: Route) {
        if let Some(table) = NonNull::new(self.shards.tables.peek(route.shard_bits())) {
            prefetch_home(table, route);
        }
    }

    #[inline(always)]
    fn view<'p>(&'p self, route: Route, _: &'p Pin<'_>) -> Option<TableView<'p, T>> {
        // SAFETY: the pin is borrowed for `'p`.
        unsafe { self.view_unpinned(route) }
    }

    /// # Safety
    ///
    /// While the view is in use the map must have a pin, a hazard on all of it, or no writer.
    #[inline(always)]
    pub(super) unsafe fn view_unpinned(&self, route: Route) -> Option<TableView<'_, T>> {
        // SAFETY: the map is borrowed, its entries are of type `T`, and the caller promises the
        // rest.
        unsafe { self.shards.tables.view(route) }
    }

    /// A reference that can outlive whatever protects the entry now.
    ///
    /// # Safety
    ///
    /// The entry must be this map's. Either it is live and its shard is locked, or it was found
    /// under a hazard on the whole map that has not been renewed since.
    #[inline(always)]
    pub(super) unsafe fn protect(&self, entry: NonNull<T>) -> Protected<'_, T> {
        // SAFETY: the lock or the map's hazard keeps the entry while its own hazard is set.
        unsafe { Protected::new(entry, protect_entry(self.shards.id(), entry)) }
    }
}

/// The shards' locks. Taking one panics if this thread holds any of them.
impl<T> RawMap<T> {
    /// Panics if this thread holds a lock of this map, whichever shard's it is.
    #[inline]
    pub(crate) fn forbid_reentry(&self) {
        self.shards.locks.forbid_reentry();
    }

    /// Whether this thread holds a lock of this map, whichever shard's it is.
    #[inline]
    pub(in crate::raw) fn is_locked_by_this_thread(&self) -> bool {
        self.shards.locks.is_held()
    }

    #[inline(always)]
    pub(in crate::raw) fn shard_of(&self, route: Route) -> usize {
        self.shards.tables.shard_of(route)
    }

    pub(in crate::raw) fn fullest_shard(&self) -> usize {
        self.shards.locks.fullest()
    }

    /// A word on the cache line of a shard's lock, which starts at zero and is the caller's to use.
    /// A shard that has never been written has none.
    #[inline(always)]
    pub(in crate::raw) fn spare_word(&self, shard: usize) -> Option<&AtomicU64> {
        self.shards.locks.spare_word(shard)
    }

    /// Runs `work` under a shard's lock, and fences as a write does. Returns `None` if the shard has
    /// never been written.
    #[inline(always)]
    pub(in crate::raw) fn with_shard_locked<R>(
        &self,
        shard: usize,
        work: impl FnOnce() -> R,
    ) -> Option<R> {
        let shard = self.lock(shard)?;
        let result = work();
        shard.unlock();
        Some(result)
    }

    /// Locks a shard, after allocating it if it has never been written.
    #[inline(always)]
    pub(super) fn open(&self, number: usize) -> Locked<'_, T> {
        let state = self.shards.locks.open(number).unwrap_or_else(|error| error.raise());
        // SAFETY: the shard has that number, and is this map's.
        unsafe { Locked::new(&self.shards, number, state) }
    }

    /// Locks a shard, unless it has never been written.
    #[inline(always)]
    pub(super) fn lock(&self, number: usize) -> Option<Locked<'_, T>> {
        let state = self.shards.locks.lock(number)?;
        // SAFETY: the shard has that number, and is this map's.
        Some(unsafe { Locked::new(&self.shards, number, state) })
    }
}

/// Sweeps. Each of these may run destructors.
impl<T> RawMap<T> {
    /// Ends a write that retired nothing, and holds no lock.
    #[inline(always)]
    pub(super) fn after_idle_write(&self) {
        // SAFETY: nothing is retired.
        unsafe { self.after_write(None) };
    }

    /// # Safety
    ///
    /// The caller must have unlinked the entry from this map, and gives it up.
    #[inline(always)]
    pub(super) unsafe fn after_write(&self, entry: Option<Retired>) {
        // SAFETY: the caller has unlinked the entry, and the reclaimer is this map's.
        unsafe { self.shards.reclaimer.after_write(Some(self), entry) };
    }

    /// Ends a call that may have left much waiting, once its own hazards are gone.
    pub(crate) fn after_bulk_write(&self) {
        if self.is_locked_by_this_thread() {
            self.shards.reclaimer.sweep_soon();
            return;
        }
        // SAFETY: the reclaimer is this map's.
        unsafe { self.shards.reclaimer.after_bulk_write(Some(self)) };
    }

    /// The same for the drop of an iterator that lends what it removes.
    pub(crate) fn after_lending_bulk_write(&self) {
        if self.is_locked_by_this_thread() {
            self.shards.reclaimer.sweep_soon();
            return;
        }
        // SAFETY: the reclaimer is this map's.
        unsafe { self.shards.reclaimer.after_lending_bulk_write(Some(self)) };
    }

    /// Drops all that no reference protects. Returns whether nothing is left waiting.
    pub(crate) fn reclaim(&self) -> bool {
        // Only the return of slots needs a shard, which a closure may keep for long.
        self.sweep_all(Busy::Skip)
    }

    fn sweep_all(&self, shards: Busy) -> bool {
        self.forbid_reentry();
        // SAFETY: the reclaimer is this map's.
        unsafe { self.shards.reclaimer.reclaim(Some(self), shards) }
    }
}

impl Shards<SlabStorage> {
    fn of_slabs(count: usize, shape: &'static Shape, has_destructor: bool) -> Self {
        Self::new(count, shape, Reclaimer::new(batch_limit(*shape), has_destructor))
    }
}

impl<T> EntryStore for RawMap<T> {
    fn len(&self) -> usize {
        self.shards.locks.len()
    }

    /// Enough that each visit to a shard's lock serves several slots.
    fn recycling_batch(&self) -> usize {
        8 * self.shard_count().min(batch_limit(Shape::of::<T>()))
    }

    unsafe fn destroy(&self, entries: &[Retired], destroyer: &mut Destroyer) {
        for retired in entries {
            // SAFETY: the caller gives up entries that this map retired, and those are of type `T`.
            unsafe { destroyer.destroy(retired.entry.cast::<T>()) };
        }
    }

    unsafe fn recycle(&self, slots: &mut Vec<Retired>, busy: Busy) {
        // SAFETY: the caller promises that this map retired the slots, and that they are empty.
        unsafe { self.shards.take_back(slots, busy) };
    }
}

impl<T> Drop for RawMap<T> {
    fn drop(&mut self) {
        if needs_drop::<T>() {
            let mut destroyer = Destroyer::default();
            // SAFETY: every reference to an entry borrows the map, so none is left, whatever the
            // hazards say. Each entry is live or retired, and not both.
            unsafe {
                let retired = self.shards.reclaimer.take_all();
                self.destroy(&retired, &mut destroyer);
                self.for_each_address(|entry| destroyer.destroy(entry));
            }
            destroyer.finish();
        }
    }
}

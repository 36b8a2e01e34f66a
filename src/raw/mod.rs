//! The engine, and all of the crate's unsafe code. It stores entries of one type `T`, is given
//! routes and closures, and knows nothing of `Hash` or `Eq`. Safe code cannot misuse what it
//! exports.
//!
//! # Invariants
//!
//! 1. **An entry stays in its slot** from the write that adds it until it is dropped, and nobody
//!    has `&mut` to it while the map is shared. The current index names exactly the live slots,
//!    each once, whenever the shard's lock is free or user code is running under it.
//! 2. **A write takes effect when it stores an entry number.** The entry, its tag and the filter
//!    bits on its way are in place by then. A removal clears the number before the tag.
//! 3. **A moved key is in its new slot, with the way marked, before its old slot changes.** A
//!    reader loads a bucket's filter after the slots that it compared.
//! 4. **A key moves only forward**, and stays within one cycle of its sequence. Filter bits are
//!    never cleared in a published index. With 3, a reader cannot pass a key that is present.
//! 5. **A number is resolved against the directory of the table that it came from**, where its
//!    chunk was entered first. A table that has been replaced is never written again.
//! 6. **Nothing that a pin may have seen is dropped, reused or freed under it.** A dead entry or
//!    a replaced table gets a ticket after it is unlinked, and waits until that has passed. A
//!    chunk is freed only when all its slots are free. A reader of a replaced table was pinned
//!    before the replacement, and so before the death of any entry that the table names.
//! 7. **Only the holder of a shard's lock changes the shard**, and a thread holds at most one
//!    shard lock of a map.
//! 8. **User code runs only while the map is whole**: before a change begins or after it ends.
//!    Destructors run with no lock of the map held, and never on behalf of a lookup.

pub(crate) mod bucket;
mod capacity;
mod chunk;
mod cpu;
mod destroy;
mod entry;
mod epoch;
mod held;
pub(crate) mod id;
pub(crate) mod index;
mod iter;
mod locked;
mod lookahead;
#[cfg(feature = "rayon")]
mod parallel;
mod poison;
mod reentry;
mod resize;
mod retired;
mod shard;
mod slab;
mod sweep;
mod table;

use std::marker::PhantomData;
use std::mem::needs_drop;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr;

use crossbeam_utils::CachePadded;

pub(crate) use self::cpu::prefetch;
use self::destroy::Destroyer;
pub(crate) use self::entry::{Entry, Vacant};
pub(crate) use self::epoch::Pin;
pub(crate) use self::held::Held;
pub(crate) use self::iter::{HeldIter, IntoIter, IterMut};
use self::locked::Locked;
pub(crate) use self::lookahead::{Candidate, Lead};
#[cfg(feature = "rayon")]
pub(crate) use self::parallel::SharedHeld;
use self::reentry::Activity;
use self::retired::Retired;
use self::shard::Shard;
use self::table::{Tables, View};
use crate::hash::Route;
use crate::sizes::{MAP_BUFFER, SHARD_BUFFER};
use crate::sync::fence_after_unlock;

#[cfg(not(target_has_atomic = "64"))]
compile_error!("brentmap needs 64-bit atomics");

pub(crate) struct RawMap<T> {
    tables: Tables<T>,
    /// A power of two of them.
    shards: Box<[CachePadded<Shard<T>>]>,
    retired: Box<Retired<T>>,
    /// Dead entries at which a shard hands them over.
    buffer_len: usize,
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
        assert!(shards.is_power_of_two() && shards <= Route::MAX_SHARDS);
        epoch::start();
        Self {
            tables: Tables::new(shards),
            shards: (0..shards).map(|_| CachePadded::new(Shard::new())).collect(),
            retired: Box::new(Retired::new()),
            buffer_len: (MAP_BUFFER / shards).clamp(1, SHARD_BUFFER),
            entries: PhantomData,
        }
    }

    pub(crate) fn shard_count(&self) -> usize {
        self.shards.len()
    }

    pub(crate) fn len(&self) -> usize {
        self.shards.iter().map(|shard| shard.len()).sum()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.shards.iter().all(|shard| shard.len() == 0)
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
        unsafe { Some(self.tables.view(route)?.find(route, is_match)?.as_mut()) }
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
        self.tables.prefetch_home(route);
    }

    pub(crate) fn clear(&self) {
        self.locks().for_each(|mut shard| shard.clear());
        fence_after_unlock();
        self.after_bulk_write();
    }

    /// Panics if this thread holds a lock of this map, whichever shard's it is.
    #[inline]
    pub(crate) fn forbid_reentry(&self) {
        if self.locking().is_under_way() {
            reentered();
        }
    }

    #[inline]
    fn locking(&self) -> Activity {
        Activity::of(&*self.shards)
    }

    /// Locks each shard in turn.
    fn locks(&self) -> impl Iterator<Item = Locked<'_, T>> {
        (0..self.shards.len()).map(|number| Locked::new(self, number))
    }

    #[inline(always)]
    fn view<'p>(&'p self, route: Route, _: &'p Pin) -> Option<View<'p, T>> {
        // SAFETY: the map and a pin are both borrowed for `'p`.
        unsafe { self.tables.view(route) }
    }
}

impl<T> Drop for RawMap<T> {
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

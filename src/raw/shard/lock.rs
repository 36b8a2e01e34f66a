//! The locks of a map's shards, each with the state `S` that it protects.
//!
//! A shard is *opened*, which allocates it, by its first write, and *closed* when it is shrunk while
//! empty. A writer holds the allocation by a hazard slot from before it locks until it has
//! unlocked, and checks under the lock that the shard is still open.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::error::TryReserveError;
use crate::raw::reclaim::{
    Activity, Allocation, Hazard, MapId, Pin, Reclaimer, UnderWay, pinned, protect,
};
use crate::sync::{AtomicPtr, AtomicUsize, Mutex, MutexGuard};

/// Aligned so that no two locks share a cache line, or a pair of lines that load together.
#[repr(C, align(128))]
struct Shard<S> {
    /// Live entries. Stored under the lock and loaded without it, always Relaxed: nothing is read
    /// on the strength of it.
    len: AtomicUsize,
    state: Mutex<S>,
}

pub(in crate::raw) struct Locks<S> {
    /// Null until the shard is opened.
    shards: Box<[AtomicPtr<Shard<S>>]>,
    map: MapId,
    states: PhantomData<Mutex<S>>,
}

/// A shard whose lock this thread holds.
///
/// Nothing out of line is given its address. The compiler then need not build it on the stack and
/// copy it about, which every write would pay for.
pub(in crate::raw) struct Guard<'m, S>(ManuallyDrop<Parts<'m, S>>);

/// In the order of their drops.
struct Parts<'m, S> {
    state: MutexGuard<'m, S>,
    _locking: UnderWay,
    _hazard: Hazard,
    shard: NonNull<Shard<S>>,
}

impl<S: Default> Locks<S> {
    /// Locks a shard, after opening it if need be. Panics if this thread holds any of these locks.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::raw) fn open(&self, number: usize) -> Result<Guard<'_, S>, TryReserveError> {
        loop {
            if let Some(guard) = self.lock(number) {
                return Ok(guard);
            }
            self.allocate(number)?;
        }
    }

    #[cold]
    #[inline(never)]
    fn allocate(&self, number: usize) -> Result<(), TryReserveError> {
        let layout = Layout::new::<Shard<S>>();
        // SAFETY: the size is not zero, and `Box` frees with this layout.
        unsafe {
            let shard = NonNull::new(alloc::alloc(layout).cast::<Shard<S>>());
            let shard = shard.ok_or(TryReserveError::refused(layout))?.as_ptr();
            shard.write(Shard { len: AtomicUsize::new(0), state: Mutex::new(S::default()) });
            let place = &self.shards[number];
            // Release: pairs with `protect` and `len_at`. Acquire: pairs with `close`.
            if place.compare_exchange(ptr::null_mut(), shard, AcqRel, Relaxed).is_err() {
                drop(Box::from_raw(shard));
            }
        }
        Ok(())
    }
}

impl<S> Locks<S> {
    pub(in crate::raw) fn new(shards: usize, map: MapId) -> Self {
        let shards = (0..shards).map(|_| AtomicPtr::new(ptr::null_mut())).collect();
        Self { shards, map, states: PhantomData }
    }

    pub(in crate::raw) fn count(&self) -> usize {
        self.shards.len()
    }

    /// Panics if this thread holds one of these locks, whichever shard's it is.
    #[inline(always)]
    pub(in crate::raw) fn forbid_reentry(&self) {
        if self.is_held() {
            reentered();
        }
    }

    #[inline(always)]
    pub(in crate::raw) fn is_held(&self) -> bool {
        Activity::locking(self.map).is_under_way()
    }

    /// Locks a shard, unless it is not open. Panics if this thread holds any of these locks.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::raw) fn lock(&self, number: usize) -> Option<Guard<'_, S>> {
        self.forbid_reentry();
        self.acquire(number, |state| Some(state.lock()))
    }

    /// As `lock`, but also gives up if another thread holds the lock.
    pub(in crate::raw) fn try_lock(&self, number: usize) -> Option<Guard<'_, S>> {
        self.forbid_reentry();
        self.acquire(number, Mutex::try_lock)
    }

    #[inline(always)]
    fn acquire<'m>(
        &'m self,
        number: usize,
        lock: impl FnOnce(&'m Mutex<S>) -> Option<MutexGuard<'m, S>>,
    ) -> Option<Guard<'m, S>> {
        let place = &self.shards[number];
        let (shard, _hazard) = protect(self.map, place)?;
        // SAFETY: the hazard keeps the shard until after the guard's drop.
        let state = lock(&unsafe { shard.as_ref() }.state)?;
        // Relaxed: a shard is closed under its lock. If this one was, it stood closed at some moment
        // of this call.
        if place.load(Relaxed) != shard.as_ptr() {
            return None;
        }
        let _locking = Activity::locking(self.map).begin();
        Some(Guard(ManuallyDrop::new(Parts { state, _locking, _hazard, shard })))
    }

    /// Retires the shard that `guard` has locked. It must have no entries, and its state must own
    /// nothing whose drop runs user code.
    pub(in crate::raw) fn close(&self, number: usize, guard: Guard<'_, S>, to: &Reclaimer) {
        let (place, shard) = (&self.shards[number], guard.0.shard);
        // Relaxed: the pointer changes only under this lock.
        assert!(place.load(Relaxed) == shard.as_ptr() && guard.len() == 0 && to.id() == self.map);
        let unlink = || {
            // Release: pairs with `allocate`. The next shard has another lock, so only this orders
            // its writes after those of this one.
            place.store(ptr::null_mut(), Release);
            // SAFETY: the shard is unlinked here, once, and waits with the map that its hazards name.
            unsafe { Allocation::new(shard.cast(), 0, size_of::<Shard<S>>(), free::<S>) }
        };
        to.retire_allocation(unlink).unwrap_or_else(|error| error.raise());
    }

    /// The entries in a shard, with no lock.
    #[inline]
    fn len_at(place: &AtomicPtr<Shard<S>>, _: &Pin<'_>) -> usize {
        // SAFETY: a closed shard is freed only after a grace period.
        // Acquire: pairs with `allocate`.
        unsafe { place.load(Acquire).as_ref() }.map_or(0, |shard| shard.len.load(Relaxed))
    }

    pub(in crate::raw) fn len(&self) -> usize {
        pinned(|pin| self.shards.iter().map(|place| Self::len_at(place, pin)).sum())
    }

    pub(in crate::raw) fn len_of(&self, number: usize) -> usize {
        pinned(|pin| Self::len_at(&self.shards[number], pin))
    }

    pub(in crate::raw) fn is_empty(&self) -> bool {
        pinned(|pin| self.shards.iter().all(|place| Self::len_at(place, pin) == 0))
    }

    /// The state of each open shard.
    pub(in crate::raw) fn states_mut(&mut self) -> impl Iterator<Item = &mut S> {
        // SAFETY: the exclusive borrow rules out every other use. Relaxed: for the same reason.
        let open = self.shards.iter().filter_map(|place| unsafe { place.load(Relaxed).as_mut() });
        open.map(|shard| shard.state.get_mut())
    }

    /// Without what the states own.
    pub(in crate::raw) fn heap_bytes(&self) -> usize {
        // Relaxed: it is only a count.
        let open = self.shards.iter().filter(|place| !place.load(Relaxed).is_null());
        size_of_val(&*self.shards) + open.count() * size_of::<Shard<S>>()
    }
}

impl<S> Drop for Locks<S> {
    fn drop(&mut self) {
        // Relaxed: nobody else has the map.
        let open = self.shards.iter().filter_map(|place| NonNull::new(place.load(Relaxed)));
        // SAFETY: every guard and pin on a shard borrows the map.
        open.for_each(|shard| unsafe { free::<S>(shard.cast(), 0) });
    }
}

impl<S> Guard<'_, S> {
    #[inline(always)]
    pub(in crate::raw) fn len(&self) -> usize {
        self.counter().load(Relaxed)
    }

    #[inline(always)]
    pub(in crate::raw) fn set_len(&mut self, len: usize) {
        self.counter().store(len, Relaxed);
    }

    #[inline(always)]
    fn counter(&self) -> &AtomicUsize {
        // SAFETY: the hazard keeps the shard.
        &unsafe { self.0.shard.as_ref() }.len
    }

    /// Unlocks in line. The drop, which is for rare paths, does it out of line.
    #[inline(always)]
    pub(in crate::raw) fn unlock(self) {
        // SAFETY: the parts are not used again, since `self` is never dropped.
        let Parts { state, _locking, _hazard, .. } =
            unsafe { ManuallyDrop::take(&mut ManuallyDrop::new(self).0) };
        drop(state);
        drop(_locking);
        drop(_hazard);
    }
}

impl<S> Drop for Guard<'_, S> {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn unlock<S>(mut parts: MaybeUninit<Parts<'_, S>>) {
            // SAFETY: they were just put there. The wrapper keeps the guard's reference from being
            // promised for the whole call, which outlasts the hazard.
            unsafe { parts.assume_init_drop() };
        }
        // SAFETY: the parts are not used again.
        unlock(MaybeUninit::new(unsafe { ManuallyDrop::take(&mut self.0) }));
    }
}

impl<S> Deref for Guard<'_, S> {
    type Target = S;

    #[inline(always)]
    fn deref(&self) -> &S {
        &self.0.state
    }
}

impl<S> DerefMut for Guard<'_, S> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut S {
        &mut self.0.state
    }
}

/// # Safety
///
/// The shard must be from `allocate`, with no pin or hazard left on it.
unsafe fn free<S>(shard: NonNull<()>, _: usize) {
    // SAFETY: the caller's.
    drop(unsafe { Box::from_raw(shard.cast::<Shard<S>>().as_ptr()) });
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

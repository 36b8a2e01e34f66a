//! The locks of a map's shards, each with the state `S` that it protects.
//!
//! A shard is *opened*, which allocates it, by its first write, and lasts as long as its map.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::error::TryReserveError;
use crate::raw::index::Pointers;
use crate::raw::reclaim::{Activity, UnderWay};
use crate::sync::{AtomicU32, Mutex, MutexGuard};

/// Aligned so that no two locks share a cache line, or a pair of lines that load together.
#[repr(C, align(128))]
struct Shard<S> {
    /// Live entries, at most 2^30. Stored under the lock and loaded without it, always Relaxed:
    /// nothing is read on the strength of it.
    len: AtomicU32,
    spare: AtomicU32,
    state: Mutex<S>,
}

pub(in crate::raw) struct Locks<S> {
    /// Null until the shard is opened.
    shards: Pointers<Shard<S>>,
    /// What a thread is doing while it holds one of these locks.
    locking: Activity,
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
    len: &'m AtomicU32,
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
            let (len, spare) = (AtomicU32::new(0), AtomicU32::new(0));
            shard.write(Shard { len, spare, state: Mutex::new(S::default()) });
            let place = self.shards.get(number);
            // Release: pairs with `get`.
            if place.compare_exchange(ptr::null_mut(), shard, Release, Relaxed).is_err() {
                drop(Box::from_raw(shard));
            }
        }
        Ok(())
    }
}

impl<S> Locks<S> {
    pub(in crate::raw) fn new(shards: usize, locking: Activity) -> Self {
        Self { shards: Pointers::new(shards), locking, states: PhantomData }
    }

    #[inline(always)]
    fn get(&self, number: usize) -> Option<&Shard<S>> {
        // SAFETY: an open shard is freed only with the map.
        // Acquire: pairs with `allocate`.
        unsafe { self.shards.get(number).load(Acquire).as_ref() }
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
        self.locking.is_under_way()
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

    /// Shows `read` the state and the length of each open shard, all as they were at one instant.
    /// It must run no code of the user's. Panics if this thread holds any of these locks.
    pub(in crate::raw) fn read_at_once(&self, mut read: impl FnMut(&S, usize)) {
        self.forbid_reentry();
        let _locking = self.locking.begin();
        let open = || (0..self.count()).filter_map(|number| self.get(number));
        let locked = loop {
            // In the order of their numbers, so that two such calls cannot deadlock.
            let locked = Vec::from_iter(open().map(|shard| (shard.state.lock(), &shard.len)));
            // A shard that was passed over may have been opened and written since. If that write
            // came before any that these locks show, the locks also show the shard as open. Shards
            // never close, so this starts again at most once for each.
            if open().count() == locked.len() {
                break locked;
            }
        };
        // Each lock is given back as soon as its shard has been read.
        locked.into_iter().for_each(|(state, len)| read(&state, len.load(Relaxed) as usize));
    }

    #[inline(always)]
    fn acquire<'m>(
        &'m self,
        number: usize,
        lock: impl FnOnce(&'m Mutex<S>) -> Option<MutexGuard<'m, S>>,
    ) -> Option<Guard<'m, S>> {
        let shard = self.get(number)?;
        let state = lock(&shard.state)?;
        let _locking = self.locking.begin();
        Some(Guard(ManuallyDrop::new(Parts { state, _locking, len: &shard.len })))
    }

    /// The entries in a shard, with no lock.
    #[inline]
    pub(in crate::raw) fn len_of(&self, number: usize) -> usize {
        self.get(number).map_or(0, |shard| shard.len.load(Relaxed) as usize)
    }

    #[inline(always)]
    pub(in crate::raw) fn spare_word(&self, number: usize) -> Option<&AtomicU32> {
        Some(&self.get(number)?.spare)
    }

    pub(in crate::raw) fn len(&self) -> usize {
        (0..self.count()).map(|number| self.len_of(number)).sum()
    }

    /// Where an iteration begins. A cache that evicts its first item thus keeps the shards level.
    pub(in crate::raw) fn fullest(&self) -> usize {
        (0..self.count()).max_by_key(|&number| self.len_of(number)).unwrap_or(0)
    }

    pub(in crate::raw) fn is_empty(&self) -> bool {
        (0..self.count()).all(|number| self.len_of(number) == 0)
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
        self.shards.heap_bytes() + open.count() * size_of::<Shard<S>>()
    }
}

impl<S> Drop for Locks<S> {
    fn drop(&mut self) {
        // Relaxed: nobody else has the map.
        let open = self.shards.iter().filter_map(|place| NonNull::new(place.load(Relaxed)));
        // SAFETY: `allocate` made it with a box's layout, and every guard on it borrows the map.
        open.for_each(|shard| drop(unsafe { Box::from_raw(shard.as_ptr()) }));
    }
}

impl<S> Guard<'_, S> {
    #[inline(always)]
    pub(in crate::raw) fn len(&self) -> usize {
        self.0.len.load(Relaxed) as usize
    }

    #[inline(always)]
    pub(in crate::raw) fn set_len(&mut self, len: usize) {
        self.0.len.store(len as u32, Relaxed);
    }

    /// Unlocks in line. The drop, which is for rare paths, does it out of line.
    #[inline(always)]
    pub(in crate::raw) fn unlock(self) {
        // SAFETY: the parts are not used again, since `self` is never dropped.
        let Parts { state, _locking, .. } =
            unsafe { ManuallyDrop::take(&mut ManuallyDrop::new(self).0) };
        drop(state);
        drop(_locking);
    }
}

impl<S> Drop for Guard<'_, S> {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn unlock<S>(_: Parts<'_, S>) {}

        // SAFETY: the parts are not used again.
        unlock(unsafe { ManuallyDrop::take(&mut self.0) });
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

#[cold]
#[inline(never)]
fn reentered() -> ! {
    panic!(
        "brentmap: a closure (or a key's Hash, Eq or Clone) tried to write to or iterate over \
         the same map that is running it, which could deadlock. Lookups and len work in there; \
         return what you need from the closure and write after the call returns"
    );
}

//! The locks of a map's shards, each with the state `S` that it protects.
//!
//! A shard is *opened*, which allocates it, by its first write, and lasts as long as its map.

use std::alloc::{self, Layout};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::pointers::Pointers;
use crate::error::TryReserveError;
use crate::raw::reclaim::{Activity, UnderWay};
use crate::sync::{AtomicBool, AtomicU32, AtomicU64, Mutex, MutexGuard, prepare_to_sleep};

/// Aligned so that no two locks share a cache line, or a pair of lines that load together.
#[repr(C, align(128))]
struct Shard<S> {
    /// Left to whoever is built on the map, for a count that changes when the lock is taken.
    spare: AtomicU64,
    /// Live entries, at most 2^30. Stored under the lock and loaded without it, always Relaxed:
    /// nothing is read on the strength of it.
    len: AtomicU32,
    /// Whether a larger table is being built. It is stored and loaded as `len` is.
    is_growing: AtomicBool,
    /// It protects `state`. With the state inside it, padding would take the shard past 128 bytes.
    lock: Mutex<ShardLock>,
    state: UnsafeCell<S>,
}

/// Gives a shard's lock a type of its own.
struct ShardLock;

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
pub(in crate::raw) struct ShardGuard<'m, S>(ManuallyDrop<Parts<'m, S>>);

/// In the order of their drops.
struct Parts<'m, S> {
    lock: MutexGuard<'m, ShardLock>,
    locking: UnderWay,
    shard: &'m Shard<S>,
}

impl<S: Default> Locks<S> {
    /// Locks a shard, after opening it if need be. Panics if this thread holds any of these locks.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::raw) fn open(&self, number: usize) -> Result<ShardGuard<'_, S>, TryReserveError> {
        // A shard stays open, so the second turn is the last.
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
        // SAFETY: the size is not zero.
        let memory = NonNull::new(unsafe { alloc::alloc(layout) });
        let shard = memory.ok_or(TryReserveError::refused(layout))?.cast::<Shard<S>>();
        let empty = Shard {
            spare: AtomicU64::new(0),
            len: AtomicU32::new(0),
            is_growing: AtomicBool::new(false),
            lock: Mutex::new(ShardLock),
            state: UnsafeCell::new(S::default()),
        };
        // SAFETY: the memory is new, and has a shard's layout.
        unsafe { shard.write(empty) };
        let place = self.shards.get(number);
        // Release: pairs with `get`. Relaxed: after a failure the caller loads the pointer again.
        if place.compare_exchange(ptr::null_mut(), shard.as_ptr(), Release, Relaxed).is_err() {
            // SAFETY: it has a box's layout, and no other thread has seen it.
            drop(unsafe { Box::from_raw(shard.as_ptr()) });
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
    pub(in crate::raw) fn lock(&self, number: usize) -> Option<ShardGuard<'_, S>> {
        self.forbid_reentry();
        self.acquire(number, |lock| Some(lock.lock()))
    }

    /// As `lock`, but also gives up if another thread holds the lock.
    pub(in crate::raw) fn try_lock(&self, number: usize) -> Option<ShardGuard<'_, S>> {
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
            let tried = open().map(|shard| Some((shard, shard.lock.try_lock()?)));
            let locked = Option::<Vec<_>>::from_iter(tried).unwrap_or_else(|| {
                // One was busy, so this thread may have to sleep while it holds others.
                prepare_to_sleep();
                // In the order of their numbers, so that two such calls cannot deadlock.
                Vec::from_iter(open().map(|shard| (shard, shard.lock.lock())))
            });
            // A shard that was passed over may have been opened and written since. If that write
            // came before any that these locks show, the locks also show the shard as open. Shards
            // never close, so this starts again at most once for each.
            if open().count() == locked.len() {
                break locked;
            }
        };
        // Each lock is given back as soon as its shard has been read.
        for (shard, _lock) in locked {
            // SAFETY: the shard is locked.
            read(unsafe { &*shard.state.get() }, shard.len.load(Relaxed) as usize);
        }
    }

    #[inline(always)]
    fn acquire<'m>(
        &'m self,
        number: usize,
        lock: impl FnOnce(&'m Mutex<ShardLock>) -> Option<MutexGuard<'m, ShardLock>>,
    ) -> Option<ShardGuard<'m, S>> {
        let shard = self.get(number)?;
        let lock = lock(&shard.lock)?;
        let locking = self.locking.begin();
        Some(ShardGuard(ManuallyDrop::new(Parts { lock, locking, shard })))
    }

    /// The entries in a shard, with no lock.
    #[inline]
    pub(in crate::raw) fn len_of(&self, number: usize) -> usize {
        self.get(number).map_or(0, |shard| shard.len.load(Relaxed) as usize)
    }

    pub(super) fn is_growing(&self, number: usize) -> bool {
        self.get(number).is_some_and(|shard| shard.is_growing.load(Relaxed))
    }

    /// For the holder of that shard's lock.
    pub(super) fn set_growing(&self, number: usize, is_growing: bool) {
        self.get(number).expect("it is locked").is_growing.store(is_growing, Relaxed);
    }

    /// A word on the cache line of a shard's lock, unless the shard is not open.
    #[inline(always)]
    pub(in crate::raw) fn spare_word(&self, number: usize) -> Option<&AtomicU64> {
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
        for shard in open {
            // SAFETY: `allocate` made it with a box's layout, and every guard on it borrows the map.
            drop(unsafe { Box::from_raw(shard.as_ptr()) });
        }
    }
}

impl<'m, S> ShardGuard<'m, S> {
    #[inline(always)]
    pub(in crate::raw) fn spare_word(&self) -> &'m AtomicU64 {
        &self.0.shard.spare
    }

    #[inline(always)]
    pub(in crate::raw) fn len(&self) -> usize {
        self.0.shard.len.load(Relaxed) as usize
    }

    #[inline(always)]
    pub(in crate::raw) fn set_len(&mut self, len: usize) {
        self.0.shard.len.store(len as u32, Relaxed);
    }

    /// Unlocks in line. The drop, which is for rare paths, does it out of line.
    #[inline(always)]
    pub(in crate::raw) fn unlock(self) {
        let mut this = ManuallyDrop::new(self);
        // SAFETY: the parts are not used again, since `this` is never dropped.
        let Parts { lock, locking, .. } = unsafe { ManuallyDrop::take(&mut this.0) };
        drop(lock);
        drop(locking);
    }
}

impl<S> Drop for ShardGuard<'_, S> {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn unlock<S>(_: Parts<'_, S>) {}

        // SAFETY: the parts are not used again.
        unlock(unsafe { ManuallyDrop::take(&mut self.0) });
    }
}

impl<S> Deref for ShardGuard<'_, S> {
    type Target = S;

    #[inline(always)]
    fn deref(&self) -> &S {
        // SAFETY: this guard has the lock, and is borrowed.
        unsafe { &*self.0.shard.state.get() }
    }
}

impl<S> DerefMut for ShardGuard<'_, S> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut S {
        // SAFETY: this guard has the lock, and is borrowed exclusively.
        unsafe { &mut *self.0.shard.state.get() }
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

//! The changes that begin or end an entry's life, which keep the index and the count in step.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::cell::Cell;
use std::mem::{self, ManuallyDrop};
use std::ptr::NonNull;

use super::found::Found;
use super::guards::{Guard, WriteGuard};
use super::lockable::Lockable;
use super::map::{RawRwMap, reroute};
use super::word::{Share, State};
use crate::hash::Route;
use crate::raw::Place;

/// The lock of an entry that has a key and no value. Dropping it gives the entry up.
pub(crate) struct Vacancy<'m, K, V> {
    entry: NonNull<Lockable<K, V>>,
    map: &'m RawRwMap<K, V>,
    route: Route,
}

/// The write lock of a present entry, and what it takes to remove that entry.
pub(crate) struct Occupied<'m, K, V> {
    pub(crate) guard: WriteGuard<'m, K, V>,
    map: &'m RawRwMap<K, V>,
    route: Route,
}

// SAFETY: it stands for a shared reference to the map, and a lock that any thread may give back.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Vacancy<'_, K, V> {}
// SAFETY: shared, it lends only `&K`.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Vacancy<'_, K, V> {}

impl<K: Eq, V> RawRwMap<K, V> {
    /// Adds a vacant entry. If the key has an entry already, this returns that and the key.
    #[inline(always)]
    pub(crate) fn reserve(
        &self,
        route: Route,
        key: K,
        route_of: impl Fn(&K) -> Route,
    ) -> Result<Vacancy<'_, K, V>, (Found<'_, K, V>, K)> {
        let entry =
            self.link(route, key, None, route_of).map_err(|(rival, key, _)| (rival, key))?;
        // SAFETY: the entry is new, vacant and write-locked.
        Ok(unsafe { Vacancy::new(entry, self, route) })
    }

    /// Adds a pair. If the key has an entry already, this returns that and the pair.
    #[inline(always)]
    pub(crate) fn add(
        &self,
        route: Route,
        key: K,
        value: V,
        route_of: impl Fn(&K) -> Route,
    ) -> Option<(Found<'_, K, V>, K, V)> {
        let (rival, key, value) = self.link(route, key, Some(value), route_of).err()?;
        Some((rival, key, value?))
    }

    /// Adds an entry, which is vacant if there is no value, unless the key has one already.
    ///
    /// Locals are dropped before parameters, so a panic drops the pair outside the shard's lock.
    #[inline(never)]
    #[expect(clippy::type_complexity, reason = "each of its two callers names a part")]
    fn link(
        &self,
        route: Route,
        key: K,
        value: Option<V>,
        route_of: impl Fn(&K) -> Route,
    ) -> Result<NonNull<Lockable<K, V>>, (Found<'_, K, V>, K, Option<V>)> {
        let has_twin = Cell::new(false);
        let place = self.entries().entry(route, |entry| {
            if !entry.word.state().is_candidate(route) {
                return false;
            }
            // SAFETY: the shard's lock keeps the key of an entry that has not been removed.
            let is_equal = key == *unsafe { &*entry.key() };
            if !is_equal {
                entry.word.note_twin();
                has_twin.set(true);
            }
            is_equal
        });
        let place = match place {
            Place::Occupied(rival) => {
                return Err((Found { entry: rival.keep(), map: self }, key, value));
            }
            Place::Vacant(place) => place,
        };
        let make = || {
            if value.is_some() {
                self.tally(route).add(1);
            }
            Lockable::new(State::vacant(route, has_twin.get()), key, value)
        };
        // SAFETY: an index is rebuilt from its shard's live entries, under this lock.
        Ok(place.insert_with(unsafe { reroute(route_of) }, make, || ()))
    }
}

impl<K, V> RawRwMap<K, V> {
    /// Makes a guard able to remove its entry. `route` should be its key's.
    #[inline(always)]
    pub(crate) fn occupied<'m>(
        &'m self,
        guard: WriteGuard<'m, K, V>,
        route: Route,
    ) -> Occupied<'m, K, V> {
        assert!(guard.belongs_to(&self.queue));
        Occupied { guard, map: self, route }
    }

    /// Makes a key absent and takes it out of its entry. The entry is unlinked, unless a waiter
    /// inherits it.
    ///
    /// # Safety
    ///
    /// The caller must hold the write lock of the entry, which must be this map's, and gives that
    /// up. It must have taken any value out, and hold no lock of this map's shards.
    #[inline(never)]
    unsafe fn vacate(&self, entry: NonNull<Lockable<K, V>>, route: Route) -> K {
        // SAFETY: the lock keeps the entry until it is unlinked or passed on, after its last use.
        let entry = unsafe { entry.as_ref() };
        let state = self.make_absent(entry, route);
        entry.word.outwait_comparers(state);
        let is_awaited = state.is_queued();
        let Some(place) = self.entries().occupied(route, entry.identity()) else {
            // SAFETY: the entry has just been emptied, and its comparers have left.
            return unsafe { self.vacate_in_place(entry, is_awaited) };
        };
        // SAFETY: the entry is write-locked and shut, and its shard is locked (invariant 4). The
        // cell is filled again or unlinked before that changes.
        let key = unsafe { entry.key().read() };
        let install = |offer: NonNull<()>| {
            // SAFETY: the key's cell is empty, and the entry and its shard are still locked. A
            // waiter in this map's queue offers an `Option<K>`, which the queue's lock guards.
            unsafe { offer.cast::<Option<K>>().as_mut().take().map(|key| entry.key().write(key)) }
                .is_some()
        };
        let bequest = is_awaited.then(|| self.queue.bequeath(&entry.word, &install));
        match bequest {
            Some((true, _)) => place.leave(),
            _ => place.discard(),
        }
        // This runs wakers, now that the shard is unlocked.
        drop(bequest);
        key
    }

    /// Makes a write-locked entry's key absent, and shuts it. Returns the state before the
    /// shutting.
    #[inline(always)]
    fn make_absent(&self, entry: &Lockable<K, V>, route: Route) -> State {
        // The key is uncounted once it is absent, and before anybody can add it again.
        if entry.word.withdraw().is_present() {
            self.tally(route).decrement();
        }
        entry.word.empty()
    }

    /// Takes the key of an entry that an erratic `Hash` hides from the search. The entry stays
    /// linked, and dead.
    ///
    /// # Safety
    ///
    /// The caller must have emptied the entry, seen then whether it `is_awaited`, and outwaited its
    /// comparers.
    #[cold]
    #[inline(never)]
    unsafe fn vacate_in_place(&self, entry: &Lockable<K, V>, is_awaited: bool) -> K {
        let wakeups = is_awaited.then(|| self.queue.bequeath(&entry.word, &|_| false));
        entry.word.disown_key();
        // Whichever shard has the entry, its next holder will see that the key is gone.
        for number in 0..self.shard_count() {
            self.entries().with_shard_locked(number, || ());
        }
        // SAFETY: the entry is dead and shut, its comparers have left, and whoever locks a shard
        // from now on sees that it has no key.
        let key = unsafe { entry.key().read() };
        drop(wakeups);
        key
    }
}

impl<'m, K, V> Vacancy<'m, K, V> {
    /// # Safety
    ///
    /// The entry must be this map's and vacant. The caller must hold its lock, and gives that up.
    #[inline(always)]
    pub(super) unsafe fn new(
        entry: NonNull<Lockable<K, V>>,
        map: &'m RawRwMap<K, V>,
        route: Route,
    ) -> Self {
        Self { entry, map, route }
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the lock keeps the entry in its slot and the key in its cell
        // (invariants 3 and 4).
        unsafe { &*self.entry.as_ref().key() }
    }

    /// Gives the entry up, and returns its key.
    #[inline]
    pub(crate) fn into_key(self) -> K {
        self.map.forbid_reentry();
        let this = ManuallyDrop::new(self);
        // SAFETY: it holds the entry's lock and no shard's, has no value, and is not used again.
        unsafe { this.map.vacate(this.entry, this.route) }
    }

    /// Gives the entry up from within a key's `Hash` or `Eq`, where no shard can be locked. Its
    /// waiters find the key absent. It stays linked and dead, and its key is dropped with the map.
    #[cold]
    fn abandon(&mut self) {
        // SAFETY: the lock keeps the entry in its slot (invariant 3), and nothing will unlink it.
        let entry = unsafe { self.entry.as_ref() };
        if self.map.make_absent(entry, self.route).is_queued() {
            drop(self.map.queue.bequeath(&entry.word, &|_| false));
        }
    }

    /// Stores a value, and keeps the write lock or a read lock.
    #[inline(always)]
    pub(crate) fn fill<const WRITES: bool>(self, value: V) -> Guard<'m, K, V, WRITES> {
        let Self { entry, map, route } = *ManuallyDrop::new(self);
        map.tally(route).add(1);
        // SAFETY: the write lock keeps the entry, whose cell is empty. It is then present, and the
        // guard takes the share that is kept.
        let (state, guard) = unsafe {
            entry.as_ref().value().write(value);
            (entry.as_ref().word.fill(Share::of(WRITES)), Guard::new(entry, &map.queue))
        };
        if state.is_queued() {
            map.queue.serve(NonNull::from(&guard.entry().word), state, true);
        }
        guard
    }

    /// As `fill`, but the entry can be removed again.
    #[inline]
    pub(crate) fn occupy(self, value: V) -> Occupied<'m, K, V> {
        Occupied { map: self.map, route: self.route, guard: self.fill(value) }
    }
}

impl<K, V> Drop for Vacancy<'_, K, V> {
    fn drop(&mut self) {
        if self.map.entries().is_locked_by_this_thread() {
            return self.abandon();
        }
        // SAFETY: it holds the entry's lock and no shard's, has no value, and is not used again.
        drop(unsafe { self.map.vacate(self.entry, self.route) });
    }
}

impl<K, V> Occupied<'_, K, V> {
    /// Takes the pair out of the map.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn remove(self) -> (K, V) {
        let Self { guard, map, route } = self;
        map.forbid_reentry();
        // SAFETY: the guard is this map's, and no shard is locked, as just checked. The value is
        // taken once, and `vacate` marks it gone.
        unsafe {
            let value = guard.entry().value().read();
            (map.vacate(guard.into_entry(), route), value)
        }
    }

    /// Passes the value through `change` and unlocks. If that panics the value is gone, and so the
    /// key goes.
    #[inline]
    pub(crate) fn alter(self, change: impl FnOnce(&K, V) -> V) {
        let Self { guard, map, route } = self;
        let (cell, entry) = (guard.entry().value(), guard.into_entry());
        let hollow = Vacancy { entry, map, route };
        // SAFETY: the write lock is held throughout. Either the cell is filled again and a guard
        // takes the lock back, or the vacancy's drop marks the cell empty.
        unsafe {
            cell.write(change(hollow.key(), cell.read()));
            mem::forget(hollow);
            drop(WriteGuard::new(entry, &map.queue));
        }
    }

    /// Stores an equal key with a new value in the same entry, unlocks, and returns the old pair.
    pub(crate) fn replace(mut self, mut key: K, value: V) -> (K, V) {
        let entry = self.guard.entry();
        self.map.forbid_reentry();
        entry.word.shut();
        // Only an erratic `Hash` can hide the entry from this search. The stored key then stays.
        if let Some(place) = self.map.entries().occupied(self.route, entry.identity()) {
            // SAFETY: the entry is write-locked and shut, and its shard is locked (invariant 4).
            key = unsafe { entry.key().replace(key) };
            place.leave();
        }
        entry.word.reopen();
        let value = mem::replace(self.guard.pair_mut().1, value);
        drop(self);
        (key, value)
    }
}

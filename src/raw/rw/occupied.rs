//! The changes to a present entry that take more than a write guard: they move its value or its
//! key out.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::mem;

use super::guards::WriteGuard;
use super::map::RawRwMap;
use super::vacancy::Vacancy;
use super::waiter::VacancyCause;
use crate::hash::Route;

/// The write lock of a present entry, and what it takes to remove that entry.
pub(crate) struct Occupied<'m, K, V> {
    pub(crate) guard: WriteGuard<'m, K, V>,
    map: &'m RawRwMap<K, V>,
    route: Route,
}

impl<K, V> RawRwMap<K, V> {
    /// Makes a guard able to remove its entry. `route` should be its key's.
    #[inline(always)]
    pub(crate) fn occupied<'m>(
        &'m self,
        guard: WriteGuard<'m, K, V>,
        route: Route,
    ) -> Occupied<'m, K, V> {
        assert!(guard.belongs_to(&self.waiters));
        Occupied { guard, map: self, route }
    }
}

impl<'m, K, V> Vacancy<'m, K, V> {
    /// As `fill`, but the entry can be removed again.
    #[inline]
    pub(crate) fn occupy(self, value: V) -> Occupied<'m, K, V> {
        Occupied { map: self.map, route: self.route, guard: self.fill(value) }
    }
}

impl<K, V> Occupied<'_, K, V> {
    /// Keeps the lock if `condition` accepts the pair.
    #[inline(always)]
    pub(crate) fn filter(mut self, condition: impl FnOnce(&K, &mut V) -> bool) -> Option<Self> {
        let (key, value) = self.guard.pair_mut();
        if condition(key, value) { Some(self) } else { None }
    }

    /// Takes the pair out of the map.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn remove(self) -> (K, V) {
        let Self { guard, map, route } = self;
        map.forbid_reentry();
        // SAFETY: the entry is present and write-locked. `vacate` marks the value gone.
        let value = unsafe { guard.entry().value_mut().read() };
        // SAFETY: the guard is this map's, its value is out, and no shard is locked, as checked.
        let key = unsafe { map.vacate(guard.into_entry(), route, VacancyCause::Ordinary) };
        (key, value)
    }

    /// Passes the value through `change` and unlocks. If that panics the value is gone, and so the
    /// key goes.
    #[inline]
    pub(crate) fn alter(self, change: impl FnOnce(&K, V) -> V) {
        let Self { guard, map, route } = self;
        let cell = guard.entry().value_mut();
        let entry = guard.into_entry();
        // SAFETY: the write lock is held throughout. Either the cell is filled again and a guard
        // takes the lock back, or the vacancy's drop marks the cell empty.
        unsafe {
            let old = cell.read();
            let on_panic = Vacancy::new(entry, map, route);
            cell.write(change(on_panic.key(), old));
            mem::forget(on_panic);
            drop(WriteGuard::new(entry, &map.waiters));
        }
    }

    /// Stores an equal key with a new value in the same entry, unlocks, and returns the old pair.
    pub(crate) fn replace(mut self, mut key: K, value: V) -> (K, V) {
        let entry = self.guard.entry();
        self.map.forbid_reentry();
        entry.word.close_key();
        // Only a hash that has changed can hide the entry from this search. The stored key then
        // stays.
        if let Some(place) = self.map.entries().occupied(self.route, entry.identity()) {
            // SAFETY: the entry is write-locked and closed, and its shard is locked (invariant 4).
            key = unsafe { entry.key_mut().replace(key) };
            place.leave();
        }
        entry.word.open_key();
        let value = mem::replace(self.guard.pair_mut().1, value);
        drop(self);
        (key, value)
    }
}

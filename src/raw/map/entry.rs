//! The one locked primitive: a key's place in its shard, with the lock held.
//!
//! Each method that ends the lock first moves it into a local. Locals are dropped before
//! parameters, so an entry that a panic leaves unused is dropped outside the lock.

use std::ptr::NonNull;

use super::RawMap;
use crate::hash::Route;
use crate::raw::reclaim::Protected;
use crate::raw::shard::{Located, Locked, Removals};

pub(crate) enum Place<'m, T> {
    Occupied(OccupiedPlace<'m, T>),
    Vacant(VacantPlace<'m, T>),
}

/// `at` was found under `shard`, and any change consumes both.
pub(crate) struct OccupiedPlace<'m, T> {
    shard: Locked<'m, T>,
    at: Located<T>,
}

pub(crate) struct VacantPlace<'m, T> {
    shard: Locked<'m, T>,
    route: Route,
}

impl<T> RawMap<T> {
    /// Locks the key's shard and looks for the entry that `is_match` accepts.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn entry(&self, route: Route, is_match: impl Fn(&T) -> bool) -> Place<'_, T> {
        // The bucket loads while the lock's cache line does.
        self.prefetch_bucket(route);
        let shard = Locked::open(&self.shards, self.shards.tables.shard_of(route));
        let shard = shard.unwrap_or_else(|error| error.raise());
        match shard.find(route, is_match) {
            Some(at) => Place::Occupied(OccupiedPlace { shard, at }),
            None => Place::Vacant(VacantPlace { shard, route }),
        }
    }

    /// The same for a write that leaves an absent key absent, and so need not open its shard.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn occupied(
        &self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<OccupiedPlace<'_, T>> {
        self.prefetch_bucket(route);
        let Some(shard) = Locked::if_open(&self.shards, self.shards.tables.shard_of(route)) else {
            self.shards.after_idle_write();
            return None;
        };
        let Some(at) = shard.find(route, is_match) else {
            shard.finish();
            return None;
        };
        Some(OccupiedPlace { shard, at })
    }
}

impl<'m, T> OccupiedPlace<'m, T> {
    #[inline]
    pub(crate) fn get(&self) -> &T {
        // SAFETY: the lock keeps the entry live.
        unsafe { self.at.entry.as_ref() }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn protect(&self) -> Protected<'m, T> {
        // SAFETY: the entry was found under this lock.
        unsafe { self.shard.protect(self.at.entry) }
    }

    /// Leaves the entry in the map, and returns it.
    #[inline]
    pub(crate) fn keep(self) -> Protected<'m, T> {
        let held = self.protect();
        self.leave();
        held
    }

    /// Leaves the entry in the map.
    #[inline]
    pub(crate) fn leave(self) {
        self.shard.finish();
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn remove(self) -> Protected<'m, T> {
        let old = self.protect();
        self.discard();
        old
    }

    /// As `remove`, but leaves the entry's retirement to `removals`, and does no sweeping.
    ///
    /// # Safety
    ///
    /// `removals` must be this map's.
    #[inline]
    pub(super) unsafe fn remove_into(self, removals: &mut Removals) -> Protected<'m, T> {
        let (old, at, mut shard) = (self.protect(), self.at, self.shard);
        // SAFETY: the entry was found under this lock, and the caller vouches for `removals`.
        unsafe { shard.remove_into(at, removals) };
        shard.unlock();
        old
    }

    /// As `remove`, but lends nothing, so the write's own sweep can drop the entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn discard(self) {
        // SAFETY: the entry was found under this lock.
        unsafe { self.shard.remove(self.at) };
    }

    /// Takes beforehand the only steps of a replacement that can fail or run user code.
    pub(crate) fn with_room(mut self, _reroute: impl Fn(&T) -> Route) -> Self {
        self.shard.prepare_replace();
        self
    }

    /// Puts in an entry with the same key. It must follow `with_room`, and then cannot fail.
    pub(in crate::raw) fn replace_in_room(self, entry: T) {
        // SAFETY: the entry was found under this lock.
        unsafe { self.shard.replace(self.at, entry, |_, _| ()) };
    }

    /// Puts in an entry with the same key, and returns the old one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn replace(self, entry: T, _reroute: impl Fn(&T) -> Route) -> Protected<'m, T> {
        let (old, at, mut shard) = (self.protect(), self.at, self.shard);
        shard.prepare_replace();
        // SAFETY: the entry was found under this lock.
        unsafe { shard.replace(at, entry, |_, _| ()) };
        old
    }

    /// As `replace`, but returns the new entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn replace_and_protect(
        self,
        entry: T,
        _reroute: impl Fn(&T) -> Route,
    ) -> Protected<'m, T> {
        let mut shard = self.shard;
        shard.prepare_replace();
        // SAFETY: the old entry was found under this lock, and the new one is live.
        unsafe { shard.replace(self.at, entry, |shard, new| shard.protect(new)) }
    }

    /// As `replace`, but returns the old entry and the new.
    #[inline]
    pub(crate) fn exchange(
        self,
        entry: T,
        reroute: impl Fn(&T) -> Route,
    ) -> (Protected<'m, T>, Protected<'m, T>) {
        let old = self.protect();
        let new = self.replace_and_protect(entry, reroute);
        (old, new)
    }
}

impl<'m, T> VacantPlace<'m, T> {
    /// Leaves the key absent.
    #[inline]
    pub(crate) fn leave(self) {
        self.shard.finish();
    }

    /// Adds the entry. `reroute` hashes the shard's other entries if the index must be rebuilt.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn insert(self, entry: T, reroute: impl Fn(&T) -> Route) {
        let mut shard = self.shard;
        shard.prepare_insert(reroute);
        shard.insert(self.route, entry);
        shard.finish();
    }

    /// As `insert`, for the entry that `make` gives once nothing can fail. `then` runs when the entry
    /// can be found, still under the lock. Neither may panic. Returns the entry's address.
    #[inline(always)]
    pub(in crate::raw) fn insert_with(
        self,
        reroute: impl Fn(&T) -> Route,
        make: impl FnOnce() -> T,
        then: impl FnOnce(),
    ) -> NonNull<T> {
        let mut shard = self.shard;
        shard.prepare_insert(reroute);
        let entry = shard.insert(self.route, make());
        then();
        shard.finish();
        entry
    }

    /// As `insert`, but returns the new entry.
    #[inline]
    pub(crate) fn insert_and_protect(
        self,
        entry: T,
        reroute: impl Fn(&T) -> Route,
    ) -> Protected<'m, T> {
        let mut shard = self.shard;
        shard.prepare_insert(reroute);
        let entry = shard.insert(self.route, entry);
        // SAFETY: it has just been made live.
        let held = unsafe { shard.protect(entry) };
        shard.finish();
        held
    }
}

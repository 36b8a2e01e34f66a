//! The one locked primitive: a key's place in its shard, with the lock held.
//!
//! Each method that ends the lock first moves it into a local. Locals are dropped before
//! parameters, so an entry that a panic leaves unused is dropped outside the lock.

use std::ptr::NonNull;

use super::locked::{Located, Locked};
use super::raw_map::RawMap;
use super::removals::Removals;
use crate::hash::Route;
use crate::raw::reclaim::Protected;
use crate::sync::AtomicU64;

pub(crate) enum Place<'m, T> {
    Occupied(OccupiedPlace<'m, T>),
    Vacant(VacantPlace<'m, T>),
}

/// `at` was found under `shard`, which is one of `map`'s. Any change consumes all three.
pub(crate) struct OccupiedPlace<'m, T> {
    map: &'m RawMap<T>,
    shard: Locked<'m, T>,
    at: Located<T>,
}

pub(crate) struct VacantPlace<'m, T> {
    map: &'m RawMap<T>,
    shard: Locked<'m, T>,
    route: Route,
}

impl<T> RawMap<T> {
    /// Locks the key's shard and looks for the entry that `is_match` accepts.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn entry(&self, route: Route, is_match: impl Fn(&T) -> bool) -> Place<'_, T> {
        // The bucket loads while the lock's cache line does.
        self.prefetch_bucket(route);
        self.entry_after_lookup(route, is_match)
    }

    /// The same, for a caller whose lookup has just loaded the bucket.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::raw) fn entry_after_lookup(
        &self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Place<'_, T> {
        let shard = self.open(self.shard_of(route));
        match shard.find(route, is_match) {
            Some(at) => Place::Occupied(OccupiedPlace { map: self, shard, at }),
            None => Place::Vacant(VacantPlace { map: self, shard, route }),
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
        if let Some(shard) = self.lock(self.shard_of(route)) {
            if let Some(at) = shard.find(route, is_match) {
                return Some(OccupiedPlace { map: self, shard, at });
            }
            shard.unlock();
        }
        self.after_idle_write();
        None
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
        // SAFETY: the entry is live, and its shard is locked.
        unsafe { self.map.protect(self.at.entry) }
    }

    /// Leaves the entry in the map, and returns it.
    #[inline]
    pub(crate) fn keep(self) -> Protected<'m, T> {
        let entry = self.protect();
        self.leave();
        entry
    }

    /// Leaves the entry in the map.
    #[inline]
    pub(crate) fn leave(self) {
        self.shard.unlock();
        self.map.after_idle_write();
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
        let old = self.protect();
        let mut shard = self.shard;
        // SAFETY: the entry was found under this lock, and the caller vouches for `removals`.
        unsafe { removals.list().push(shard.unlink(self.at)) };
        shard.unlock();
        old
    }

    /// As `remove`, but lends nothing, so the write's own sweep can drop the entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn discard(self) {
        let mut shard = self.shard;
        // SAFETY: the entry was found under this lock.
        let old = unsafe { shard.unlink(self.at) };
        shard.unlock();
        // SAFETY: it has just been unlinked.
        unsafe { self.map.after_write(Some(old)) };
    }

    /// Takes beforehand the only steps of a replacement that can fail or run user code. `reroute`
    /// hashes the shard's entries if it is building a successor.
    pub(crate) fn with_room(mut self, reroute: impl Fn(&T) -> Route) -> Self {
        self.shard.prepare_replace(reroute);
        self
    }

    /// Puts in an entry with the same key. It must follow `with_room`, and then cannot fail.
    pub(in crate::raw) fn replace_in_room(self, entry: T) {
        let mut shard = self.shard;
        // SAFETY: the entry was found under this lock.
        let (_, old) = unsafe { shard.replace(self.at, entry) };
        shard.unlock();
        // SAFETY: it has just been unlinked.
        unsafe { self.map.after_write(Some(old)) };
    }

    /// Puts in an entry with the same key, and returns the old one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn replace(self, entry: T, reroute: impl Fn(&T) -> Route) -> Protected<'m, T> {
        let protected = self.protect();
        let mut shard = self.shard;
        shard.prepare_replace(reroute);
        // SAFETY: the entry was found under this lock.
        let (_, old) = unsafe { shard.replace(self.at, entry) };
        shard.unlock();
        // SAFETY: it has just been unlinked.
        unsafe { self.map.after_write(Some(old)) };
        protected
    }

    /// As `replace`, but returns the new entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn replace_and_protect(
        self,
        entry: T,
        reroute: impl Fn(&T) -> Route,
    ) -> Protected<'m, T> {
        let mut shard = self.shard;
        shard.prepare_replace(reroute);
        // SAFETY: the entry was found under this lock.
        let (new, old) = unsafe { shard.replace(self.at, entry) };
        // SAFETY: the new entry is live, and its shard is still locked.
        let protected = unsafe { self.map.protect(new) };
        shard.unlock();
        // SAFETY: it has just been unlinked.
        unsafe { self.map.after_write(Some(old)) };
        protected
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
        self.shard.unlock();
        self.map.after_idle_write();
    }

    /// The shard's [spare word](RawMap::spare_word).
    #[inline(always)]
    pub(in crate::raw) fn spare_word(&self) -> &'m AtomicU64 {
        self.shard.spare_word()
    }

    /// Adds the entry. `reroute` hashes the shard's other entries if the index is being rebuilt.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn insert(self, entry: T, reroute: impl Fn(&T) -> Route) {
        self.insert_with(reroute, || entry, || ());
    }

    /// As `insert`, for the entry that `make` gives once nothing can fail. `then` runs when the
    /// entry can be found, still under the lock. Neither may panic. Returns the entry's address.
    #[inline(always)]
    pub(in crate::raw) fn insert_with(
        self,
        reroute: impl Fn(&T) -> Route,
        make: impl FnOnce() -> T,
        then: impl FnOnce(),
    ) -> NonNull<T> {
        let mut shard = self.shard;
        shard.prepare_insert(reroute);
        let entry = shard.insert(self.route, make(), then);
        shard.unlock();
        self.map.after_idle_write();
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
        let entry = shard.insert(self.route, entry, || ());
        // SAFETY: it has just been made live, and its shard is still locked.
        let protected = unsafe { self.map.protect(entry) };
        shard.unlock();
        self.map.after_idle_write();
        protected
    }
}

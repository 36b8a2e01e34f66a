//! The one locked primitive: a key's place in its shard, with the lock held.
//!
//! Each method that ends the lock first moves it into a local. Locals are dropped before
//! parameters, so an entry that a panic leaves unused is dropped outside the lock.

use std::ptr::NonNull;

use super::RawMap;
use crate::hash::Route;
use crate::raw::index::Found;
use crate::raw::reclaim::{Held, Pin};
use crate::raw::shard::Locked;

pub(crate) enum Entry<'m, T> {
    Occupied(Occupied<'m, T>),
    Vacant(Vacant<'m, T>),
}

pub(crate) struct Occupied<'m, T> {
    shard: Locked<'m, T>,
    found: Found,
    entry: NonNull<T>,
}

pub(crate) struct Vacant<'m, T> {
    shard: Locked<'m, T>,
    route: Route,
}

impl<T> RawMap<T> {
    /// Locks the key's shard and looks for the entry that `is_match` accepts.
    #[inline(always)]
    pub(crate) fn entry(&self, route: Route, is_match: impl Fn(&T) -> bool) -> Entry<'_, T> {
        // The bucket loads while the lock's cache line does.
        self.prefetch_bucket(route);
        let shard = Locked::new(&self.shards, self.shards.tables.shard_of(route));
        match shard.find(route, is_match) {
            Some((found, entry)) => Entry::Occupied(Occupied { shard, found, entry }),
            None => Entry::Vacant(Vacant { shard, route }),
        }
    }
}

impl<'m, T> Entry<'m, T> {
    /// The place of a present key. An absent one is left absent.
    #[inline(always)]
    pub(crate) fn occupied(self) -> Option<Occupied<'m, T>> {
        match self {
            Self::Occupied(place) => Some(place),
            Self::Vacant(place) => {
                place.leave();
                None
            }
        }
    }
}

/// Pins an entry, which can then outlive the lock.
///
/// # Safety
///
/// The entry must be live in the locked shard.
#[inline(always)]
unsafe fn hold<'m, T>(_: &Locked<'m, T>, entry: NonNull<T>) -> Held<'m, T> {
    // SAFETY: unlinking the entry takes this lock, so its ticket will be later than this pin.
    unsafe { Held::new(entry, Pin::new()) }
}

/// Ends a write, and returns an entry.
///
/// # Safety
///
/// As for `hold`.
#[inline(always)]
unsafe fn finish_with<T>(shard: Locked<'_, T>, entry: NonNull<T>) -> Held<'_, T> {
    // SAFETY: the caller's.
    let held = unsafe { hold(&shard, entry) };
    shard.finish();
    held
}

impl<'m, T> Occupied<'m, T> {
    #[inline]
    pub(crate) fn get(&self) -> &T {
        // SAFETY: the lock keeps the entry live.
        unsafe { self.entry.as_ref() }
    }

    #[inline(always)]
    fn hold(&self) -> Held<'m, T> {
        // SAFETY: the entry was found under this lock, and any change consumes `self`.
        unsafe { hold(&self.shard, self.entry) }
    }

    /// Leaves the entry in the map, and returns it.
    #[inline]
    pub(crate) fn keep(self) -> Held<'m, T> {
        // SAFETY: the entry was found under this lock.
        unsafe { finish_with(self.shard, self.entry) }
    }

    #[inline(always)]
    pub(crate) fn remove(mut self) -> Held<'m, T> {
        let old = self.hold();
        self.shard.remove(self.found);
        self.shard.finish();
        old
    }

    /// Puts in an entry with the same key, and returns the old one.
    #[inline(always)]
    pub(crate) fn replace(self, entry: T) -> Held<'m, T> {
        let (old, found, mut shard) = (self.hold(), self.found, self.shard);
        shard.prepare_replace();
        shard.replace(found, entry);
        shard.finish();
        old
    }

    /// As `replace`, but returns the new entry.
    #[inline(always)]
    pub(crate) fn replace_and_hold(self, entry: T) -> Held<'m, T> {
        let mut shard = self.shard;
        shard.prepare_replace();
        let entry = shard.replace(self.found, entry);
        // SAFETY: it has just been made live.
        unsafe { finish_with(shard, entry) }
    }

    /// As `replace`, but returns the old entry and the new.
    #[inline]
    pub(crate) fn exchange(self, entry: T) -> (Held<'m, T>, Held<'m, T>) {
        let old = self.hold();
        let new = self.replace_and_hold(entry);
        (old, new)
    }
}

impl<'m, T> Vacant<'m, T> {
    /// Leaves the key absent.
    #[inline]
    pub(crate) fn leave(self) {
        self.shard.finish();
    }

    /// Adds the entry. `reroute` hashes the shard's other entries if the index must be rebuilt.
    #[inline(always)]
    pub(crate) fn insert(self, entry: T, reroute: impl Fn(&T) -> Route) {
        let mut shard = self.shard;
        shard.prepare_insert(reroute);
        shard.insert(self.route, entry);
        shard.finish();
    }

    /// As `insert`, but returns the new entry.
    #[inline]
    pub(crate) fn insert_and_hold(self, entry: T, reroute: impl Fn(&T) -> Route) -> Held<'m, T> {
        let mut shard = self.shard;
        shard.prepare_insert(reroute);
        let entry = shard.insert(self.route, entry);
        // SAFETY: it has just been made live.
        unsafe { finish_with(shard, entry) }
    }
}

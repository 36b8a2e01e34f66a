//! A map with a hold on all of it, whose lookups need no pin.

use std::ptr::{self, NonNull};

use super::RawMap;
use crate::hash::Route;
use crate::raw::index::View;
use crate::raw::reclaim::{MapHazard, Protected, protect_entry};

/// Whatever is found through this stays in its slot for as long as this is borrowed.
pub(crate) struct PinnedMap<'m, T> {
    map: &'m RawMap<T>,
    hold: MapHazard,
}

/// An entry that a walk has come to. The walk's hold keeps it for `'p`, with no slot of its own.
pub(crate) struct Visited<'p, 'm, T> {
    pinned: &'p PinnedMap<'m, T>,
    entry: NonNull<T>,
}

impl<'p, 'm, T> Visited<'p, 'm, T> {
    #[inline(always)]
    pub(crate) fn get(&self) -> &'p T {
        // SAFETY: the hold is borrowed for `'p`, and so cannot be renewed.
        unsafe { self.entry.as_ref() }
    }

    /// A reference that can outlive the map's hold.
    #[inline(always)]
    pub(crate) fn protect(self) -> Protected<'m, T> {
        // SAFETY: the map's hold protects the entry while its own slot is filled.
        unsafe {
            Protected::new(self.entry, protect_entry(self.pinned.map.shards.id(), self.entry))
        }
    }
}

impl<T> RawMap<T> {
    #[inline]
    pub(crate) fn pin(&self) -> PinnedMap<'_, T> {
        PinnedMap { map: self, hold: MapHazard::new(self.shards.id()) }
    }
}

impl<'m, T> PinnedMap<'m, T> {
    #[inline(always)]
    pub(crate) fn map(&self) -> &'m RawMap<T> {
        self.map
    }

    /// Lets go of all that has been found.
    pub(crate) fn renew(&mut self) {
        self.hold.renew(self.map.shards.id());
    }

    /// Finds the entry that `is_match` accepts.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn find(&self, route: Route, is_match: impl Fn(&T) -> bool) -> Option<&T> {
        let entry = self.view(route)?.find(route, is_match)?;
        // SAFETY: it was found under the hold.
        Some(unsafe { entry.as_ref() })
    }

    /// Buckets that a lookup visits to find the entry at this address, if it is still in the map.
    pub(crate) fn probes(&self, route: Route, entry: &T) -> Option<usize> {
        let table = self.view(route)?;
        // SAFETY: the number is from this table.
        let is_it = |id| ptr::eq(unsafe { table.address(id) }.as_ptr(), entry);
        table.index().find(route, is_it).map(|found| found.depth + 1)
    }

    /// # Safety
    ///
    /// The entry must have been found in this map since the hold was last renewed.
    #[inline(always)]
    pub(super) unsafe fn meet(&self, entry: NonNull<T>) -> Visited<'_, 'm, T> {
        Visited { pinned: self, entry }
    }

    #[inline(always)]
    pub(super) fn view(&self, route: Route) -> Option<View<'_, T>> {
        // SAFETY: the map and the hold are both borrowed.
        unsafe { self.map.shards.tables.view(route) }
    }
}

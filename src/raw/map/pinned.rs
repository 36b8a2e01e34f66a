//! A map with a hazard on all of it, whose lookups need no pin.

use std::ptr::{self, NonNull};

use super::raw_map::RawMap;
use super::table::TableView;
use crate::hash::Route;
use crate::raw::index::Found;
use crate::raw::reclaim::{MapHazard, Protected};
use crate::raw::slab::Shape;

/// Whatever is found through this stays in its slot for as long as this is borrowed.
pub(crate) struct PinnedMap<'m, T> {
    map: &'m RawMap<T>,
    hazard: MapHazard,
}

/// An entry that an iteration has come to. The map's hazard keeps it for `'p`, and it has none of its
/// own.
pub(crate) struct Visited<'p, 'm, T> {
    pinned: &'p PinnedMap<'m, T>,
    entry: NonNull<T>,
}

impl<'p, 'm, T> Visited<'p, 'm, T> {
    #[inline(always)]
    pub(crate) fn get(&self) -> &'p T {
        // SAFETY: the map's hazard is borrowed for `'p`, and so cannot be renewed.
        unsafe { self.entry.as_ref() }
    }

    /// A reference that can outlive the map's hazard.
    #[inline(always)]
    pub(crate) fn protect(self) -> Protected<'m, T> {
        // SAFETY: it was found under the map's hazard, which is still borrowed.
        unsafe { self.pinned.map.protect(self.entry) }
    }
}

impl<T> RawMap<T> {
    #[inline]
    pub(crate) fn pin(&self) -> PinnedMap<'_, T> {
        PinnedMap { map: self, hazard: MapHazard::new(self.shards.id()) }
    }
}

impl<'m, T> PinnedMap<'m, T> {
    #[inline(always)]
    pub(crate) fn map(&self) -> &'m RawMap<T> {
        self.map
    }

    /// Lets go of all that has been found.
    pub(crate) fn renew(&mut self) {
        self.hazard.renew(self.map.shards.id());
    }

    /// Finds the entry that `is_match` accepts.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn find(&self, route: Route, is_match: impl Fn(&T) -> bool) -> Option<&T> {
        let entry = self.view(route)?.find(route, is_match)?;
        // SAFETY: it was found under the map's hazard.
        Some(unsafe { entry.as_ref() })
    }

    /// Buckets that a lookup visits to find the entry at this address, if it is still in the map.
    pub(crate) fn probes(&self, route: Route, entry: &T) -> Option<usize> {
        self.locate(route, entry).map(|found| found.depth + 1)
    }

    /// The chunk and the offset of the entry at this address, if it is still in the map. Within a
    /// shard, `iter_in_order` goes in the order of these.
    pub(in crate::raw) fn slot_rank(&self, route: Route, entry: &T) -> Option<(usize, usize)> {
        let id = self.locate(route, entry)?.id;
        Some((id.chunk(Shape::of::<T>()), id.offset(Shape::of::<T>())))
    }

    fn locate(&self, route: Route, entry: &T) -> Option<Found> {
        let table = self.view(route)?;
        // SAFETY: the number is from this table.
        let is_it = |id| ptr::eq(unsafe { table.address(id) }.as_ptr(), entry);
        table.index().find(route, is_it)
    }

    /// # Safety
    ///
    /// The entry must have been found in this map since its hazard was last renewed.
    #[inline(always)]
    pub(super) unsafe fn visit(&self, entry: NonNull<T>) -> Visited<'_, 'm, T> {
        Visited { pinned: self, entry }
    }

    #[inline(always)]
    pub(super) fn view(&self, route: Route) -> Option<TableView<'_, T>> {
        // SAFETY: the map's hazard is borrowed for as long as the view is.
        unsafe { self.map.view_unpinned(route) }
    }
}

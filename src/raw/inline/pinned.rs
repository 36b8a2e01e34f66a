//! A map with a hazard on its tables, whose lookups need no pin.

use bytemuck::NoUninit;

use super::protocol::Slots;
use super::raw_map::RawInlineMap;
use super::table::PairView;
use crate::hash::Route;
use crate::raw::cpu::prefetch;
use crate::raw::reclaim::MapHazard;

pub(crate) struct PinnedInlineMap<'m, K, V> {
    map: &'m RawInlineMap<K, V>,
    hazard: MapHazard,
}

impl<K, V> RawInlineMap<K, V> {
    #[inline]
    pub(crate) fn pin(&self) -> PinnedInlineMap<'_, K, V> {
        PinnedInlineMap { map: self, hazard: MapHazard::new(self.shards.id()) }
    }
}

impl<K, V> PinnedInlineMap<'_, K, V> {
    /// Lets go of the tables that have been replaced so far.
    pub(crate) fn renew(&mut self) {
        self.hazard.renew(self.map.shards.id());
    }

    #[inline(always)]
    fn view(&self, route: Route) -> Option<PairView<'_, K, V>> {
        // SAFETY: the map and its hazard are both borrowed, and the view has the map's types.
        unsafe { self.map.shards.tables.view(route) }
    }
}

impl<K: NoUninit, V: NoUninit> PinnedInlineMap<'_, K, V> {
    /// The value of the key that `is_match` accepts.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get(&self, route: Route, is_match: impl Fn(&K) -> bool) -> Option<V> {
        self.view(route)?.get(route, Slots::Unfetched, is_match)
    }

    /// The first of three steps that make a lookup with no wait for memory.
    #[inline(always)]
    pub(crate) fn prefetch_header(&self, route: Route) {
        if let Some(table) = self.view(route) {
            prefetch(table.home(route).header);
        }
    }

    /// The second step: it reads the header, and starts loading the pair that is likely to match.
    #[inline(always)]
    pub(crate) fn prefetch_pair(&self, route: Route) {
        if let Some(table) = self.view(route) {
            table.prefetch_pair(route);
        }
    }

    /// The last step, which is a whole `get` but for its own prefetch.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get_prefetched(&self, route: Route, is_match: impl Fn(&K) -> bool) -> Option<V> {
        self.view(route)?.get(route, Slots::Prefetched, is_match)
    }

    /// Buckets that a lookup visits to find the key that `is_match` accepts.
    pub(crate) fn probes(&self, route: Route, is_match: impl Fn(&K) -> bool) -> Option<usize> {
        self.view(route)?.find(route, is_match).map(|found| found.depth + 1)
    }
}

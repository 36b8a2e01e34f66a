//! Removing each entry as an iteration comes to it.

use std::mem::{self, needs_drop};

use super::iter::Iteration;
use super::pinned::PinnedMap;
use super::raw_map::RawMap;
use super::removals::Removals;
use crate::hash::Route;
use crate::raw::reclaim::Protected;
use crate::raw::shards::Shards;

pub(crate) struct Drain<'m, T> {
    /// `None` at the end.
    pinned: Option<PinnedMap<'m, T>>,
    iteration: Iteration<T>,
    /// Entries with no destructor are retired together when the iteration leaves their shard. Its
    /// hazard would keep them until then anyway.
    removals: Removals<'m>,
    /// Whether anything has been removed from the current shard. The first is an ordinary removal,
    /// which does a writer's part of the sweeping and tells `reclaim` that something waits.
    has_removed: bool,
    /// Entries that their routes no longer lead to. They are removed together at the end, and are
    /// the last items.
    hidden: Vec<Protected<'m, T>>,
}

impl<T> RawMap<T> {
    pub(crate) fn drain(&self) -> Drain<'_, T> {
        self.forbid_reentry();
        Drain {
            pinned: Some(self.pin()),
            iteration: Iteration::deferring(self),
            removals: Removals::new(&self.shards.reclaimer),
            has_removed: false,
            hidden: Vec::new(),
        }
    }
}

impl<'m, T> Drain<'m, T> {
    /// Removes the current entry of the next key that still has one.
    #[inline]
    pub(crate) fn next(
        &mut self,
        route: impl Fn(&T) -> Route,
        is_same_key: impl Fn(&T, &T) -> bool,
    ) -> Option<Protected<'m, T>> {
        // Each turn takes one entry of a finite copy of the bitmaps.
        while let Some(pinned) = &mut self.pinned {
            let map = pinned.map();
            let enter_shard = |shards: &Shards<_>, number| {
                self.removals.flush();
                self.has_removed = false;
                // The items so far have their own hazards.
                pinned.renew();
                shards.live_runs(number)
            };
            // SAFETY: the map's hazard was last renewed before the slots were copied.
            let address = unsafe {
                self.iteration.slots.look_ahead(|next| map.prefetch_bucket(route(next)));
                self.iteration.next(map, enter_shard)
            };
            let Some(address) = address else {
                self.hidden = map.remove_hidden(mem::take(&mut self.hidden));
                self.removals.flush();
                self.pinned = None;
                break;
            };
            // SAFETY: the hazard is not renewed again while the entry is borrowed.
            let entry = unsafe { address.as_ref() };
            let Some(place) = map.occupied(route(entry), |other| is_same_key(entry, other)) else {
                // SAFETY: the iteration has just returned it, under the map's hazard.
                unsafe {
                    if self.iteration.slots.is_live(address) {
                        self.hidden.push(map.protect(address));
                    }
                }
                continue;
            };
            if needs_drop::<T>() || !self.has_removed {
                self.has_removed = true;
                return Some(place.remove());
            }
            // SAFETY: `drain` made the removals for this map.
            return Some(unsafe { place.remove_into(&mut self.removals) });
        }
        self.hidden.pop()
    }

    /// Retires what has been removed, and lets go of it.
    pub(crate) fn end(&mut self) {
        self.removals.flush();
        self.hidden.clear();
        self.pinned = None;
    }
}

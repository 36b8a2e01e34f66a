//! Removing each entry as a walk comes to it.

use std::mem::{needs_drop, replace};

use super::RawMap;
use super::iter::Walk;
use super::pinned::PinnedMap;
use crate::hash::Route;
use crate::raw::reclaim::Protected;
use crate::raw::shard::{Removals, UntypedShards};

pub(crate) struct Drain<'m, T> {
    /// `None` at the end.
    pinned: Option<PinnedMap<'m, T>>,
    walk: Walk<T>,
    /// Entries with no destructor are retired together when the walk leaves their shard. Its hold
    /// would keep them until then anyway.
    removals: Removals<'m>,
    /// Whether the walk has removed anything from its current shard. The first is an ordinary
    /// removal, which does a writer's share of the sweeping and tells `reclaim` that something
    /// waits.
    has_removed: bool,
}

impl<T> RawMap<T> {
    pub(crate) fn drain(&self) -> Drain<'_, T> {
        self.forbid_reentry();
        let (pinned, walk) = (Some(self.pin()), Walk::new(self, true));
        Drain { pinned, walk, removals: Removals::new(&self.shards), has_removed: false }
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
        loop {
            let pinned = self.pinned.as_mut()?;
            let map = pinned.map();
            let take = |shards: &UntypedShards, number| {
                self.removals.flush();
                self.has_removed = false;
                // The items so far have their own slots.
                pinned.renew();
                shards.snapshot(number)
            };
            // SAFETY: the hold was last renewed before the snapshot was taken, and is not renewed
            // again while the entry is borrowed.
            let met = unsafe {
                self.walk.snapshot.prefetch_buckets(map, &route);
                self.walk.next(map, take).map(|entry| entry.as_ref())
            };
            let Some(met) = met else {
                self.end();
                return None;
            };
            let is_match = |other: &T| is_same_key(met, other);
            let Some(place) = map.occupied(route(met), is_match) else { continue };
            return Some(if !needs_drop::<T>() && replace(&mut self.has_removed, true) {
                // SAFETY: `drain` made the removals for this map.
                unsafe { place.remove_into(&mut self.removals) }
            } else {
                place.remove()
            });
        }
    }

    /// Retires what has been removed, and lets go of it.
    pub(crate) fn end(&mut self) {
        self.removals.flush();
        self.pinned = None;
    }
}

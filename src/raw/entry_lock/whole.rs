//! Calls on the whole map that need the insides of its entries.

use std::sync::atomic::Ordering::SeqCst;

use super::found::Found;
use super::guards::ReadGuard;
use super::lockable::Lockable;
use super::map::{Entries, RawRwMap, reroute};
use super::walk::Walks;
use crate::hash::Route;
use crate::raw::reclaim::Destroyer;
use crate::raw::{Met, RawMap};
use crate::stats::{Footprint, Stats};
use crate::sync::fence;

impl<K, V> RawRwMap<K, V> {
    /// Waits until each entry that is vacant now has been filled or given up.
    pub(crate) fn wait_for_loaders(&self) {
        // A loader that this walk misses must see what the caller did before. A shard's lock sees
        // to that, but the walk locks no shard that is not open. Pairs with `fence_after_unlock`.
        fence(SeqCst);
        // Collected first, so that a wait for one does not bring in those that began meanwhile.
        let vacant: Vec<_> = self.walk().filter(Found::is_vacant).collect();
        vacant.iter().for_each(Found::outwait_loader);
    }

    /// Packs the entries that nobody is using, and gives back the memory that this frees.
    pub(crate) fn shrink_to_fit(&self, route: impl Fn(&K) -> Route) {
        if !self.walks.are_under_way() {
            // Dead entries may be in the slots that the pairs should take.
            self.reclaim();
            self.entries().for_each_scattered(|entry| self.pack(entry, &route));
        }
        // SAFETY: an index is rebuilt from its shard's live entries, under that shard's lock.
        self.entries().shrink_to_fit(unsafe { reroute(route) });
    }

    /// Moves a pair to the lowest free slot of its shard, unless it is in use or a walk is under
    /// way.
    fn pack(&self, entry: &Lockable<K, V>, route: impl Fn(&K) -> Route) {
        let Some(route) = entry.view_key(entry.word.peek(), route) else { return };
        let Some(place) = self.entries().occupied(route, entry.identity()) else { return };
        let place = place.with_room();
        match (!self.walks.are_under_way()).then(|| entry.word.move_away()).flatten() {
            Some(state) => {
                // SAFETY: the entry was present with no holder and no comparer, and can get none
                // now. Its shard stays locked until the successor, which cannot fail, has taken its
                // place.
                let (key, value) = unsafe { (entry.key().read(), entry.value().read()) };
                drop(place.replace(Lockable::new(state, key, Some(value))));
            }
            None => place.leave(),
        }
    }

    pub(crate) fn stats(&self, route: impl Fn(&K) -> Route) -> Stats {
        let footprint = self.entries().footprint();
        let own_bytes = self.queue.heap_bytes() + Walks::HEAP_BYTES;
        let heap_bytes = footprint.heap_bytes + own_bytes;
        let pinned = self.entries().pin();
        let probes = pinned.iter().filter_map(|entry| {
            let state = Some(entry.word.peek()).filter(|state| state.has_value())?;
            pinned.probes(entry.view_key(state, &route)?, entry)
        });
        Stats::new(Footprint { len: self.len(), heap_bytes, ..footprint }, probes)
    }
}

impl<K: Eq + Clone, V: Clone> RawRwMap<K, V> {
    /// Makes a map with a clone of each pair, each taken under its read lock.
    ///
    /// `route` is the new map's. If that `routes_alike`, a shard is copied slot for slot. This
    /// fails where an entry has no value or a clone differs from its key. Such a shard's pairs are
    /// cloned again and inserted, and of two clones with equal keys the first stands.
    pub(crate) fn duplicate(&self, routes_alike: bool, route: impl Fn(&K) -> Route) -> Self {
        self.forbid_reentry();
        let _walking = self.begin_walk();
        let copies = Entries(RawMap::new(self.shard_count()));
        let replicate = |entry: Met<'_, '_, _>| {
            // SAFETY: it is shown the originals, which are this map's.
            let guard: ReadGuard<'_, K, V> = unsafe { self.visit(entry) }?;
            let (key, value) = (guard.key().clone(), guard.pair().1.clone());
            let state = (key == *guard.key()).then(|| guard.entry().word.peek());
            drop(guard);
            Some(Lockable::new(state?, key, Some(value)))
        };
        // SAFETY: it is shown each entry of an abandoned copy once, and that copy was never linked.
        let discard =
            |entry: &Lockable<K, V>, to: &mut Destroyer| unsafe { entry.destroy_pair(to) };
        let is_copied = |&shard: &usize| {
            routes_alike && self.entries().replicate(shard, &copies.0, replicate, discard)
        };
        let left = Vec::from_iter((0..self.shard_count()).filter(|shard| !is_copied(shard)));

        copies.0.shards.tally_every_entry();
        let copy = Self::over(copies);
        // For a few keys, the margin on every shard would cost more than growing does.
        if left.len() == self.shard_count() && self.len() > 64 * self.shard_count() {
            // It is only a hint. If the room is really needed, an insertion will fail.
            let _ = copy.try_reserve(self.len(), &route);
        }
        for entry in left.into_iter().flat_map(|it| self.entries().iter_in_order(it..it + 1)) {
            let guard: Option<ReadGuard<'_, K, V>> = Found { entry, map: self }.visit();
            if let Some((key, value)) = guard.map(|it| (it.key().clone(), it.pair().1.clone())) {
                drop(copy.add(route(&key), key, value, &route));
            }
        }
        copy.after_bulk_write();
        copy
    }
}

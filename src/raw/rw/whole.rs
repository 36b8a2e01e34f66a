//! Calls on the whole map that need the insides of its entries.

use std::sync::atomic::Ordering::SeqCst;

use super::found::Found;
use super::lockable::Lockable;
use super::map::{RawRwMap, reroute};
use super::walk::Walks;
use crate::hash::Route;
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
        let Some(at) = entry.view_key(entry.word.peek(), &route) else { return };
        let Some(place) = self.entries().occupied(at, entry.identity()) else { return };
        // SAFETY: an index is rebuilt from its shard's live entries, under that shard's lock.
        let place = place.with_room(unsafe { reroute(route) });
        match (!self.walks.are_under_way()).then(|| entry.word.move_away()).flatten() {
            Some(state) => {
                // SAFETY: the entry was present with no holder and no comparer, and can get none
                // now. Its shard stays locked until the successor, which cannot fail, has taken its
                // place.
                let (key, value) = unsafe { (entry.key().read(), entry.value().read()) };
                place.replace_in_room(Lockable::new(state, key, Some(value)));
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
    /// `route` is the new map's. Of two clones with equal keys, the first stands.
    pub(crate) fn duplicate(&self, route: impl Fn(&K) -> Route) -> Self {
        let mut walk = self.walk();
        let copy = Self::new(self.shard_count());
        // For a few keys, the margin on every shard would cost more than growing does.
        if self.len() > 64 * self.shard_count() {
            // It is only a hint. If the room is really needed, an insertion will fail.
            let _ = copy.try_reserve(self.len(), &route);
        }
        while let Some(guard) = walk.lock_next::<false>() {
            let key = guard.key().clone();
            let value = guard.pair().1.clone();
            drop(guard);
            drop(copy.add(route(&key), key, value, &route));
        }
        copy.after_bulk_write();
        copy
    }
}

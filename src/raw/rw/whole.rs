//! Calls on the whole map that need the insides of its entries.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::Ordering::SeqCst;

use super::futures::{Yielder, run_blocking, yield_now};
use super::lockable::Lockable;
use super::map::{RawRwMap, reroute};
use super::order::LockOrder;
use super::wait::Waiting;
use crate::hash::{Route, Router};
use crate::stats::{Footprint, Stats};
use crate::sync::fence;

/// With fewer keys for each shard, a reservation's margin would cost more than growing does.
const FEW_KEYS: usize = 64;

impl<K, V> RawRwMap<K, V> {
    /// Waits until each entry that is vacant now has been filled or given up.
    pub(crate) async fn wait_for_loaders(&self, waiting: Waiting) {
        // A loader that this iteration misses must see what the caller did before. A shard's lock
        // sees to that, but a shard that has never been written is not locked. Pairs with
        // `fence_after_unlock`.
        fence(SeqCst);
        let mut yielder = Yielder::new(waiting == Waiting::AsTask);

        // They are listed first, so that a wait for one does not bring in those that began
        // meanwhile. That is why it ends.
        let mut vacant = Vec::new();
        let mut iteration = self.iterate();
        while let Some(found) = iteration.find_next() {
            if found.word().state().is_vacant() {
                vacant.push(found);
            }
            if yielder.count_entry() {
                yield_now().await;
            }
        }
        for found in vacant {
            found.wait_for_loader(waiting).await;
            if yielder.count_entry() {
                yield_now().await;
            }
        }
    }

    pub(crate) fn block_for_loaders(&self) {
        run_blocking(self.wait_for_loaders(Waiting::AsThread));
    }

    /// Compacts the entries that nobody is using, and gives back the memory that this frees.
    pub(crate) fn shrink_to_fit(&self, route: impl Fn(&K) -> Route) {
        self.forbid_reentry();
        self.unlink_keyless_entries();
        if !self.order.is_fixed() {
            // Retired entries may be in the slots that the pairs should take.
            self.reclaim();
            self.entries().for_each_scattered(|entry| self.compact(entry, &route));
        }
        // SAFETY: a shard hashes only its own linked entries, under its lock.
        self.entries().shrink_to_fit(unsafe { reroute(route) });
    }

    /// Moves a pair to the lowest free slot of its shard, unless it is in use or an iteration is
    /// under way.
    fn compact(&self, entry: &Lockable<K, V>, route_of: impl Fn(&K) -> Route) {
        let Some(route) = entry.view_key(entry.word.peek(), &route_of) else { return };
        let Some(place) = self.entries().occupied(route, entry.identity()) else { return };
        // SAFETY: a shard hashes only its own linked entries, under its lock.
        let place = place.with_room(unsafe { reroute(route_of) });
        let moved = if self.order.is_fixed() { None } else { entry.word.move_away() };
        let Some(state) = moved else {
            place.leave();
            return;
        };
        // SAFETY: the entry was present with no holder and no key reader, and can get none now. Its
        // shard stays locked until the new entry, which cannot fail, has taken its place.
        let moved = unsafe {
            let key = entry.key_mut().read();
            let value = entry.value_mut().read();
            Lockable::new(state, key, Some(value))
        };
        place.replace_in_room(moved);
    }

    pub(crate) fn stats(&self, route: impl Fn(&K) -> Route) -> Stats {
        let footprint = self.entries().footprint();
        let heap_bytes = footprint.heap_bytes + self.waiters.heap_bytes() + LockOrder::HEAP_BYTES;
        let pinned = self.entries().pin();
        let probes = pinned.iter().filter_map(|entry| {
            let state = entry.word.peek();
            if !state.has_value() {
                return None;
            }
            pinned.probes(entry.view_key(state, &route)?, entry)
        });
        Stats::new(Footprint { len: self.len(), heap_bytes, ..footprint }, probes)
    }
}

impl<K: Hash + Eq + Clone, V: Clone> RawRwMap<K, V> {
    /// Makes a map with a clone of each pair, each taken under its read lock.
    ///
    /// `router` is the new map's. Of two clones with equal keys, the first stands.
    pub(crate) fn duplicate<S: BuildHasher>(&self, router: &Router<S>) -> Self {
        let mut iteration = self.iterate();
        let copy = Self::new(self.shard_count());
        if self.len() > FEW_KEYS * self.shard_count() {
            // It is only a hint. If the room is really needed, an insertion will fail.
            let _ = copy.try_reserve(self.len(), |key| router.route(key));
        }
        while let Some(guard) = iteration.lock_next::<false>() {
            let key = guard.key().clone();
            let value = guard.pair().1.clone();
            drop(guard);
            drop(copy.link(router.route(&key), key, Some(value), router));
        }
        copy.after_bulk_write();
        copy
    }
}

//! The writes to one key, and `clear`.

use bytemuck::NoUninit;

use super::growth::{PairChange, copier};
use super::protocol::Writer;
use super::raw_map::{LockedShard, RawInlineMap};
use super::storage::InlineStorage;
use crate::hash::Route;
use crate::raw::index::placement::NO_BOUNDARY;
use crate::raw::shards::{Resizer, State};
use crate::sync::fence_after_unlock;

/// What a write does to a pair that it has found.
pub(crate) enum Change<V> {
    Keep,
    Set(V),
    Remove,
}

impl<K: NoUninit, V: NoUninit> RawInlineMap<K, V> {
    /// Sets the value that `make` gives for the old one, under the lock, and returns it. `reroute`
    /// hashes the shard's other keys if its table is being rebuilt.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn upsert(
        &self,
        (route, key): (Route, K),
        is_match: impl Fn(&K) -> bool,
        reroute: impl Fn(&K) -> Route + Copy,
        make: impl FnOnce(Option<V>) -> V,
    ) -> V {
        let number = self.shards.tables.shard_of(route);
        // The bucket loads while the lock's cache line does.
        self.prefetch_home(route);
        let mut shard = self.shards.locks.open(number).unwrap_or_else(|error| error.raise());
        if shard.has_successor() {
            self.step(self.resizer(route, &mut shard), reroute);
        }
        let place = self.writer(&mut shard).and_then(|writer| writer.find(route, is_match));
        let value = make(place.as_ref().map(|place| place.pair().1));
        if let Some(place) = place {
            let (stored_key, _) = place.pair();
            let depth = place.set(value);
            if shard.has_successor() {
                let change = PairChange { route, depth, key: stored_key, value: Some(value) };
                // SAFETY: the shard is this map's.
                unsafe { self.resizer(route, &mut shard).mirror(change) };
            }
        } else {
            let len = shard.len();
            if shard.needs_resizer(len) {
                self.insert_while_resizing(
                    self.resizer(route, &mut shard),
                    route,
                    key,
                    value,
                    reroute,
                );
            } else {
                self.writer(&mut shard).expect("it has room").insert(
                    route,
                    key,
                    value,
                    NO_BOUNDARY,
                );
            }
            shard.set_len(len + 1);
        }
        self.finish(shard);
        value
    }

    /// Has `decide` say, under the lock, what becomes of a pair. Returns the value that it had.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn change(
        &self,
        route: Route,
        is_match: impl Fn(&K) -> bool,
        reroute: impl Fn(&K) -> Route,
        decide: impl FnOnce(K, V) -> Change<V>,
    ) -> Option<V> {
        self.prefetch_home(route);
        let mut shard = self.shards.locks.lock(self.shards.tables.shard_of(route))?;
        if shard.has_successor() {
            self.step(self.resizer(route, &mut shard), reroute);
        }
        let place = self.writer(&mut shard).and_then(|writer| writer.find(route, is_match));
        let Some(place) = place else {
            self.finish(shard);
            return None;
        };
        let (key, old) = place.pair();
        let changed = match decide(key, old) {
            Change::Keep => None,
            Change::Set(value) => Some((place.set(value), Some(value))),
            Change::Remove => {
                let depth = place.remove();
                shard.set_len(shard.len() - 1);
                Some((depth, None))
            }
        };
        if let Some((depth, value)) = changed.filter(|_| shard.has_successor()) {
            // SAFETY: the shard is this map's.
            unsafe {
                self.resizer(route, &mut shard).mirror(PairChange { route, depth, key, value })
            };
        }
        self.finish(shard);
        Some(old)
    }

    pub(crate) fn clear(&self) {
        for (number, mut shard) in self.shards.each() {
            Resizer::new(&self.shards, number, &mut shard).before_clear();
            if shard.len() > 0 {
                self.writer(&mut shard).expect("it has pairs").clear();
                shard.set_len(0);
            }
            self.finish(shard);
        }
    }

    /// Does an insertion's part in growing or renewing the table, and then inserts.
    #[cold]
    #[inline(never)]
    fn insert_while_resizing(
        &self,
        mut shard: Resizer<'_, InlineStorage>,
        route: Route,
        key: K,
        value: V,
        reroute: impl Fn(&K) -> Route,
    ) {
        // SAFETY: both go only to this map's shard, whose pairs are of these types.
        unsafe {
            shard.before_insert(&copier::<K, V>(reroute));
            shard.insert_in_both(route, key, value);
        }
    }

    /// Takes a step before a write of any kind. A map whose keys are all in would otherwise keep both
    /// tables for good.
    #[cold]
    #[inline(never)]
    fn step(&self, mut shard: Resizer<'_, InlineStorage>, reroute: impl Fn(&K) -> Route) {
        // SAFETY: it goes only to this map's shard, whose pairs are of these types.
        shard.step_and_publish(&unsafe { copier::<K, V>(reroute) });
    }

    #[inline(always)]
    fn resizer<'l>(
        &'l self,
        route: Route,
        shard: &'l mut LockedShard<'_>,
    ) -> Resizer<'l, InlineStorage> {
        Resizer::new(&self.shards, self.shards.tables.shard_of(route), shard)
    }

    /// The published table of one of this map's shards.
    #[inline(always)]
    fn writer<'s>(&self, shard: &'s mut LockedShard<'_>) -> Option<Writer<'s, K, V>> {
        let State { table, wear, .. } = &mut **shard;
        // SAFETY: this map's tables have pairs of these types.
        Some(unsafe { Writer::new(table.as_mut()?, wear) })
    }

    #[inline(always)]
    fn finish(&self, shard: LockedShard<'_>) {
        shard.unlock();
        fence_after_unlock();
        self.after_write();
    }
}

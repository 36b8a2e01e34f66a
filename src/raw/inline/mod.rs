//! The engine of `InlineMap`: pairs of plain data, stored in the buckets and read by copying.
//!
//! Invariants 3, 4, 7 and 8 of [`raw`](super) hold here too, but that `clear` resets the filters
//! once no key is left. Only replaced tables are retired.
//!
//! # Invariants
//!
//! 1. **A pair is whole before its tag is set.** While the tag stays, only the value's word
//!    changes, by one store.
//! 2. **A lane is vacated by clearing its tag and then raising its bucket's version**, both before
//!    any word of it is stored again. A reader loads the version, the tags, the words and the
//!    version again, and makes a key or a value only if the two agree. No state means "write in
//!    progress", so a stopped writer stops no reader.
//! 3. **A table that has been replaced is never written again**, and is freed when no pin or hold
//!    can reach it.

mod pinned;
mod protocol;
mod resize;
mod sample;
mod slot;
mod table;

use std::panic::{RefUnwindSafe, UnwindSafe};

use bytemuck::NoUninit;

pub(crate) use self::pinned::PinnedInlineMap;
use self::protocol::{Slots, Writer};
use self::table::{Table, Tables, View};
use super::index::Wear;
use super::reclaim::{Pin, Reclaimer, pinned};
use super::shard::{Guard, Locks};
use crate::hash::Route;
use crate::sync::fence_after_unlock;

pub(crate) struct RawInlineMap<K, V> {
    tables: Tables<K, V>,
    locks: Locks<State<K, V>>,
    reclaimer: Reclaimer,
}

/// What a shard's lock protects.
struct State<K, V> {
    /// The published table.
    table: Option<Table<K, V>>,
    wear: Wear,
}

/// What a write does to a pair that it has found.
pub(crate) enum Change<V> {
    Keep,
    Set(V),
    Remove,
}

// SAFETY: the map owns its pairs, and nothing in it belongs to a thread.
unsafe impl<K: Send, V: Send> Send for RawInlineMap<K, V> {}
// SAFETY: threads that share the map copy pairs at once, which needs `Sync`, and keep copies of
// those that others put in, which needs `Send`. The invariants cover the rest.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for RawInlineMap<K, V> {}

// A panic leaves the map whole.
impl<K: UnwindSafe, V: UnwindSafe> UnwindSafe for RawInlineMap<K, V> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe> RefUnwindSafe for RawInlineMap<K, V> {}

impl<K, V> Default for State<K, V> {
    fn default() -> Self {
        Self { table: None, wear: Wear::default() }
    }
}

impl<K: NoUninit, V: NoUninit> State<K, V> {
    #[inline(always)]
    fn writer(&mut self) -> Option<Writer<'_, K, V>> {
        Some(Writer::new(self.table.as_mut()?, &mut self.wear))
    }
}

impl<K, V> RawInlineMap<K, V> {
    pub(crate) fn new(shards: usize) -> Self {
        let reclaimer = Reclaimer::new(1, false);
        Self {
            tables: Tables::new(shards),
            locks: Locks::new(shards, reclaimer.locking()),
            reclaimer,
        }
    }

    /// Panics if this thread holds a lock of this map, whichever shard's it is.
    #[inline]
    pub(crate) fn forbid_reentry(&self) {
        self.locks.forbid_reentry();
    }

    pub(crate) fn shard_count(&self) -> usize {
        self.locks.count()
    }

    pub(crate) fn len(&self) -> usize {
        self.locks.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.locks.is_empty()
    }

    pub(crate) fn fullest_shard(&self) -> usize {
        self.locks.fullest()
    }

    /// Does a writer's share of freeing replaced tables.
    #[inline(always)]
    pub(crate) fn after_write(&self) {
        // SAFETY: this reclaimer is given no entries.
        unsafe { self.reclaimer.after_write(None, None) };
    }

    #[inline(always)]
    fn finish(&self, shard: Guard<'_, State<K, V>>) {
        shard.unlock();
        fence_after_unlock();
        self.after_write();
    }

    #[inline(always)]
    fn view<'p>(&'p self, route: Route, _: &'p Pin<'_>) -> Option<View<'p, K, V>> {
        // SAFETY: the map and a pin are both borrowed for `'p`.
        unsafe { self.tables.view(route) }
    }
}

impl<K: NoUninit, V: NoUninit> RawInlineMap<K, V> {
    /// The value of the key that `is_match` accepts.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get(&self, route: Route, is_match: impl Fn(&K) -> bool) -> Option<V> {
        pinned(
            &self.reclaimer.id,
            #[inline(always)]
            move |pin| self.view(route, pin)?.get(route, Slots::Unfetched, is_match),
        )
    }

    /// Sets the value that `make` gives for the old one, under the lock, and returns it. `reroute`
    /// hashes the shard's other keys if its table must be rebuilt.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn upsert(
        &self,
        (route, key): (Route, K),
        is_match: impl Fn(&K) -> bool,
        reroute: impl Fn(&K) -> Route,
        make: impl FnOnce(Option<V>) -> V,
    ) -> V {
        let number = self.tables.shard_of(route);
        // The bucket loads while the lock's cache line does.
        self.tables.prefetch_home(route);
        let mut shard = self.locks.open(number).unwrap_or_else(|error| error.raise());
        let place = shard.writer().and_then(|writer| writer.find(route, is_match));
        let value = make(place.as_ref().map(|place| place.pair().1));
        if let Some(place) = place {
            place.set(value);
        } else {
            let len = shard.len();
            if shard.is_full_or_worn(len) {
                self.rebuild_for_insert(number, &mut shard, len, reroute);
            }
            shard.writer().expect("it has room").insert(route, key, value);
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
        decide: impl FnOnce(K, V) -> Change<V>,
    ) -> Option<V> {
        self.tables.prefetch_home(route);
        let mut shard = self.locks.lock(self.tables.shard_of(route))?;
        let Some(place) = shard.writer().and_then(|writer| writer.find(route, is_match)) else {
            self.finish(shard);
            return None;
        };
        let (key, old) = place.pair();
        match decide(key, old) {
            Change::Keep => {}
            Change::Set(value) => place.set(value),
            Change::Remove => {
                place.remove();
                shard.set_len(shard.len() - 1);
            }
        }
        self.finish(shard);
        Some(old)
    }

    pub(crate) fn clear(&self) {
        for mut shard in (0..self.shard_count()).filter_map(|number| self.locks.lock(number)) {
            if shard.len() > 0 {
                shard.writer().expect("it has pairs").clear();
                shard.set_len(0);
            }
            self.finish(shard);
        }
    }

    /// One of a shard's pairs. The search starts somewhere else after each removal, or a cache that
    /// evicts this pair would empty one end of the table and crowd the rest.
    pub(crate) fn any_pair(&self, number: usize) -> Option<(K, V)> {
        const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
        let shard = self.locks.lock(number).filter(|shard| shard.len() > 0)?;
        let (table, buckets) = (shard.table.as_ref()?, shard.buckets());
        let from =
            Route(GOLDEN_RATIO.wrapping_mul(shard.wear.removals().into())).home_among(buckets);
        (from..buckets).chain(0..from).find_map(|at| table.pairs_at(at).next())
    }

    /// Makes `pairs` a copy of one shard, as it is at one instant.
    pub(crate) fn copy_shard(&self, number: usize, pairs: &mut Vec<(K, V)>) {
        pairs.clear();
        let Some(shard) = self.locks.lock(number) else { return };
        pairs.reserve(shard.len());
        if let Some(table) = shard.table.as_ref().filter(|_| shard.len() > 0) {
            table.for_each(|key, value| pairs.push((key, value)));
        }
    }

    /// A map with every pair in the same place, for keys that will be routed alike.
    pub(crate) fn duplicate(&self) -> Self {
        let copy = Self::new(self.shard_count());
        let copy_shard = |number| {
            let Some(shard) = self.locks.lock(number) else { return Ok(()) };
            let Some(table) = shard.table.as_ref().filter(|_| shard.len() > 0) else {
                return Ok(());
            };
            let state = State { table: Some(table.duplicate()?), wear: shard.wear.clone() };
            let mut twin = copy.locks.open(number)?;
            twin.set_len(shard.len());
            copy.publish(number, &mut twin, state)
        };
        (0..self.shard_count()).try_for_each(copy_shard).unwrap_or_else(|error| error.raise());
        copy
    }
}

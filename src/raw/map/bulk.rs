//! Writes to many entries, which spare each the steps that only a single write needs.

use std::iter::from_fn;
use std::ptr;

use super::RawMap;
use super::iter::Snapshot;
use crate::hash::Route;
use crate::raw::shard::{Locked, Removals};
use crate::sync::fence_after_unlock;

impl<T> RawMap<T> {
    pub(crate) fn clear(&self) {
        self.shards.each().for_each(|mut shard| shard.clear());
        fence_after_unlock();
        self.after_bulk_write();
    }

    /// Shows `keep` each key's current entry, under no lock, and removes it at once if it is
    /// refused. An entry that has replaced it meanwhile stays.
    pub(crate) fn retain(
        &self,
        route: impl Fn(&T) -> Route,
        is_same_key: impl Fn(&T, &T) -> bool,
        mut keep: impl FnMut(&T) -> bool,
    ) {
        self.forbid_reentry();
        let (mut pinned, mut removals) = (self.pin(), Removals::new(&self.shards));
        for number in 0..self.shard_count() {
            let (mut snapshot, mut has_removed) =
                (Snapshot::new(self.shards.snapshot(number)), false);
            // SAFETY: the hold was last renewed before the snapshot was taken.
            while let Some((entry, is_live)) = unsafe { snapshot.next_checked() } {
                let successor = || pinned.find(route(entry), |other| is_same_key(entry, other));
                let Some(entry) = is_live.then_some(entry).or_else(successor) else { continue };
                if !keep(entry) {
                    // Where one goes, more are likely to.
                    // SAFETY: the hold keeps the rest of the snapshot in its slots.
                    unsafe { snapshot.prefetch_buckets(self, &route) };
                    self.remove_entry(number, route(entry), entry, &mut removals);
                    // The first is retired at once, so that `reclaim` knows that something waits.
                    has_removed = has_removed || removals.flush();
                }
            }
            removals.flush();
            pinned.renew();
            if has_removed {
                self.after_bulk_write();
            }
        }
        drop(pinned);
        self.after_bulk_write();
    }

    /// Removes each entry of a shard that `is_unwanted` accepts, whatever its key hashes to now. It
    /// takes one pass over the index, under the shard's lock. `after_bulk_write` should follow.
    #[allow(dead_code)]
    pub(in crate::raw) fn remove_where(&self, number: usize, is_unwanted: &dyn Fn(&T) -> bool) {
        let mut removals = Removals::new(&self.shards);
        let Some(mut shard) = Locked::if_open(&self.shards, number) else { return };
        shard.remove_where(is_unwanted, &mut removals);
        shard.unlock();
    }

    /// The caller's hold keeps the slot from being reused, so its address names this entry.
    #[inline]
    fn remove_entry(&self, number: usize, route: Route, entry: &T, removals: &mut Removals) {
        let Some(mut shard) = Locked::if_open(&self.shards, number) else { return };
        if let Some(old) = shard.find(route, |other| ptr::eq(other, entry)) {
            // SAFETY: it has just been found, and `retain` made `removals` for this map.
            unsafe { shard.remove_into(old, removals) };
        }
        shard.unlock();
    }

    /// Replaces each entry that lies high in its slab by a `duplicate`, made under no lock, which
    /// goes to the lowest free slot. An entry that another thread replaces meanwhile is left to it.
    pub(crate) fn compact(&self, route: impl Fn(&T) -> Route, duplicate: impl Fn(&T) -> T) {
        self.for_each_scattered(|entry| {
            let copy = duplicate(entry);
            if let Some(place) = self.occupied(route(entry), |other| ptr::eq(other, entry)) {
                drop(place.replace(copy, &route));
            }
        });
    }

    /// Shows `visit` each entry that lies high in its slab, under no lock. It may have died since.
    pub(in crate::raw) fn for_each_scattered(&self, mut visit: impl FnMut(&T)) {
        for number in 0..self.shard_count() {
            let _pinned = self.pin();
            for entry in self.shards.scattered(number) {
                // SAFETY: it is an entry of this map, and was live under the hold.
                visit(unsafe { entry.cast().as_ref() });
            }
        }
    }

    /// A map of `duplicate`s of the entries, which are made under no lock of this one.
    pub(crate) fn duplicate(
        &self,
        route: impl Fn(&T) -> Route,
        is_same_key: impl Fn(&T, &T) -> bool,
        duplicate: impl Fn(&T) -> T,
    ) -> Self {
        self.forbid_reentry();
        let (copy, _pinned) = (Self::new(self.shard_count()), self.pin());
        // While every duplicate has its original's key, no two can collide.
        let mut are_distinct = true;
        for number in 0..self.shard_count() {
            let mut snapshot = Snapshot::new(self.shards.snapshot(number));
            // SAFETY: the map is held.
            let originals = from_fn(|| Some(unsafe { snapshot.next()?.as_ref() }));
            let entries = originals.map(|original| {
                let entry = duplicate(original);
                are_distinct = are_distinct && is_same_key(original, &entry);
                (entry, are_distinct)
            });
            copy.load(entries, self.shards.len_of(number), &route, &is_same_key);
        }
        copy.after_bulk_write();
        copy
    }

    fn open(&self, number: usize) -> Locked<'_, T> {
        Locked::open(&self.shards, number).unwrap_or_else(|error| error.raise())
    }

    /// Adds about `len` entries that are likely to share a shard, and keeps it locked meanwhile. So
    /// the map must be out of user code's reach. Each entry comes with whether its key is known to
    /// be absent, and is dropped if it is found present.
    fn load(
        &self,
        entries: impl Iterator<Item = (T, bool)>,
        len: usize,
        route: impl Fn(&T) -> Route,
        is_same_key: impl Fn(&T, &T) -> bool,
    ) {
        let mut locked = None;
        for (entry, is_absent) in entries {
            let at = route(&entry);
            let number = self.shards.tables.shard_of(at);
            locked.take_if(|(other, _)| *other != number);
            let (_, shard) = locked.get_or_insert_with(|| (number, self.open(number)));
            if self.shards.tables.buckets(number) == 0 {
                // It is only a hint. If the room is really needed, an insertion will fail.
                let _ = shard.reserve(len, &route);
            }
            if is_absent || shard.find(at, |other| is_same_key(&entry, other)).is_none() {
                shard.prepare_insert(&route);
                shard.insert(at, entry);
            }
        }
    }
}

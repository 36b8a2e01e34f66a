//! Writes to many entries, which spare each the steps that only a single write needs.

use std::ptr;

use super::RawMap;
use super::iter::{Snapshot, copy_shard};
use crate::hash::Route;
use crate::raw::shard::{Locked, Removals};
use crate::sync::fence_after_unlock;

impl<T> RawMap<T> {
    pub(crate) fn clear(&self) {
        self.shards.each().for_each(|mut shard| shard.clear());
        fence_after_unlock();
        self.after_bulk_write();
    }

    /// Shows `keep` each key's current entry, under no lock, and removes that very entry at once if
    /// it is refused.
    pub(crate) fn retain(
        &self,
        route: impl Fn(&T) -> Route,
        is_same_key: impl Fn(&T, &T) -> bool,
        mut keep: impl FnMut(&T) -> bool,
    ) {
        self.forbid_reentry();
        let (mut pinned, mut removals) = (self.pin(), Removals::new(&self.shards));
        for number in 0..self.shard_count() {
            let (mut snapshot, mut has_removed) = (Snapshot::new(copy_shard(self, number)), false);
            // SAFETY: the hold was last renewed before the snapshot was taken.
            while let Some((entry, is_live)) = unsafe { snapshot.next_checked() } {
                let successor = || pinned.find(route(entry), |other| is_same_key(entry, other));
                let Some(entry) = is_live.then_some(entry).or_else(successor) else { continue };
                if !keep(entry) {
                    self.remove_entry(route(entry), entry, &mut removals);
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

    /// The caller's hold keeps the slot from being reused, so its address names this entry.
    #[inline]
    fn remove_entry(&self, route: Route, entry: &T, removals: &mut Removals<T>) {
        self.prefetch_bucket(route);
        let number = self.shards.tables.shard_of(route);
        let Some(mut shard) = Locked::if_open(&self.shards, number) else { return };
        if let Some(old) = shard.find(route, |other| ptr::eq(other, entry)) {
            // SAFETY: it has just been found, and `retain` made `removals` for this map.
            unsafe { shard.remove_into(old, removals) };
        }
        shard.unlock();
    }

    /// Replaces each entry that lies high in its slab by a `duplicate`, made under no lock, which
    /// goes to the lowest free slot. An entry that another thread replaces meanwhile is left to it.
    pub(crate) fn pack(&self, route: impl Fn(&T) -> Route, duplicate: impl Fn(&T) -> T) {
        for number in 0..self.shard_count() {
            let _pinned = self.pin();
            let scattered = Locked::if_open(&self.shards, number).map(|mut it| it.scattered());
            for entry in scattered.into_iter().flatten() {
                // SAFETY: it was live under the hold.
                let entry = unsafe { entry.as_ref() };
                let (route, copy) = (route(entry), duplicate(entry));
                if let Some(place) = self.occupied(route, |other| ptr::eq(other, entry)) {
                    drop(place.replace(copy));
                }
            }
        }
    }

    /// Adds entries whose keys are absent, and keeps a shard locked for as long as they go to it.
    /// An entry that `is_same_key` finds present after all is dropped.
    pub(crate) fn load(
        &mut self,
        entries: impl Iterator<Item = T>,
        route: impl Fn(&T) -> Route,
        is_same_key: impl Fn(&T, &T) -> bool,
    ) {
        // User code runs under this lock, but cannot reach a map that is borrowed exclusively.
        let mut locked = None;
        for entry in entries {
            let (at, shards) = (route(&entry), &self.shards);
            let number = shards.tables.shard_of(at);
            locked.take_if(|(other, _)| *other != number);
            let open = || (number, Locked::open(shards, number).unwrap_or_else(|it| it.raise()));
            let (_, shard) = locked.get_or_insert_with(open);
            if shard.find(at, |other| is_same_key(&entry, other)).is_none() {
                shard.prepare_insert(&route);
                shard.insert(at, entry);
            }
        }
        drop(locked);
        self.shards.after_idle_write();
    }
}

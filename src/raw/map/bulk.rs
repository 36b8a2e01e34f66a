//! Writes to many entries, which spare each the steps that only a single write needs.

use std::cell::Cell;
use std::ptr;

use super::live_slots::LiveSlots;
use super::raw_map::RawMap;
use super::removals::Removals;
use crate::hash::Route;
use crate::raw::reclaim::Protected;
use crate::raw::slab::Run;

impl<T> RawMap<T> {
    pub(crate) fn clear(&self) {
        for number in 0..self.shard_count() {
            let mut removals = Removals::new(&self.shards.reclaimer);
            let Some(mut shard) = self.lock(number) else { continue };
            // SAFETY: the shard is this map's.
            shard.unlink_all(unsafe { removals.list() });
            // Before the unlocking, so that whoever finds the shard empty can reclaim its entries.
            removals.flush();
            shard.unlock();
        }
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
        let mut pinned = self.pin();
        let mut removals = Removals::new(&self.shards.reclaimer);
        let mut hidden = Vec::new();
        for number in 0..self.shard_count() {
            let mut slots = LiveSlots::new(self.shards.live_runs(number));
            let mut has_removed = false;
            // SAFETY: the map's hazard was last renewed before the slots were copied, so it keeps
            // their entries until this loop ends.
            while let Some(address) = unsafe { slots.next() } {
                // SAFETY: as above, and `next` has just returned it.
                let (mut entry, is_live) = unsafe { (address.as_ref(), slots.is_live(address)) };
                if !is_live {
                    let current = pinned.find(route(entry), |other| is_same_key(entry, other));
                    let Some(current) = current else { continue };
                    entry = current;
                }
                if keep(entry) {
                    continue;
                }
                // Where one goes, more are likely to.
                // SAFETY: the map's hazard keeps the entries that are left.
                unsafe { slots.look_ahead(|next| self.prefetch_bucket(route(next))) };
                let was_found = self.remove_entry(number, route(entry), entry, &mut removals);
                // SAFETY: it is still the last that `next` returned, and the hazard keeps it.
                if !was_found && unsafe { slots.is_live(address) } {
                    // SAFETY: it was found under the map's hazard.
                    hidden.push(unsafe { self.protect(address) });
                }
                // The first is retired at once, so that `reclaim` knows that something waits.
                if was_found && !has_removed {
                    removals.flush();
                    has_removed = true;
                }
            }
            removals.flush();
            pinned.renew();
            if has_removed {
                self.after_bulk_write();
            }
        }
        drop(pinned);
        drop(self.remove_hidden(hidden));
        self.after_bulk_write();
    }

    /// Returns whether the route led to the entry. The caller's hazard keeps the slot from being
    /// reused, so its address names this entry.
    #[inline]
    fn remove_entry(
        &self,
        number: usize,
        route: Route,
        entry: &T,
        removals: &mut Removals,
    ) -> bool {
        let Some(mut shard) = self.lock(number) else { return false };
        let old = shard.find(route, |other| ptr::eq(other, entry));
        let was_found = old.is_some();
        if let Some(old) = old {
            // SAFETY: it has just been found, and `retain` made `removals` for this map.
            unsafe { removals.list().push(shard.unlink(old)) };
        }
        shard.unlock();
        was_found
    }

    /// Removes entries that their routes no longer lead to, as happens to a `Weak` key whose hash
    /// changes when it dies. Returns those that were still in the map.
    #[cold]
    pub(super) fn remove_hidden<'m>(
        &'m self,
        mut hidden: Vec<Protected<'m, T>>,
    ) -> Vec<Protected<'m, T>> {
        if hidden.is_empty() {
            return hidden;
        }
        let address = |entry: &T| ptr::from_ref(entry).addr() as u64;
        let mut addresses = Vec::from_iter(hidden.iter().map(|entry| address(entry.get())));
        addresses.sort_unstable();
        let was_removed = vec![Cell::new(false); addresses.len()];
        let flag_of =
            |entry: &T| Some(&was_removed[addresses.binary_search(&address(entry)).ok()?]);
        let is_hidden = |entry: &T| {
            let Some(flag) = flag_of(entry) else { return false };
            flag.set(true);
            true
        };
        for number in 0..self.shard_count() {
            self.remove_where(number, &is_hidden);
        }
        hidden.retain(|entry| flag_of(entry.get()).is_some_and(Cell::get));
        hidden
    }

    /// Removes each entry of a shard that `is_unwanted` accepts, whatever its key hashes to now. It
    /// takes one pass over the index, under the shard's lock. `after_bulk_write` should follow.
    pub(in crate::raw) fn remove_where(&self, number: usize, is_unwanted: &dyn Fn(&T) -> bool) {
        let mut removals = Removals::new(&self.shards.reclaimer);
        let Some(mut shard) = self.lock(number) else { return };
        // SAFETY: the shard is this map's.
        shard.unlink_where(is_unwanted, unsafe { removals.list() });
        shard.unlock();
    }

    /// Replaces each entry that lies high in its slab by a `duplicate`, made under no lock, which
    /// goes to the lowest free slot. An entry that another thread replaces meanwhile is left to it.
    pub(crate) fn compact(&self, route: impl Fn(&T) -> Route, duplicate: impl Fn(&T) -> T) {
        self.for_each_scattered(|entry| {
            let at = route(entry);
            let copy = duplicate(entry);
            if let Some(place) = self.occupied(at, |other| ptr::eq(other, entry)) {
                drop(place.replace(copy, &route));
            }
        });
    }

    /// Shows `visit` each entry that lies high in its slab, under no lock. It may have been retired
    /// since.
    pub(in crate::raw) fn for_each_scattered(&self, mut visit: impl FnMut(&T)) {
        for number in 0..self.shard_count() {
            let _pinned = self.pin();
            for entry in self.shards.scattered(number) {
                // SAFETY: it is an entry of this map, and was live under the map's hazard.
                visit(unsafe { entry.cast().as_ref() });
            }
        }
    }

    /// A map of `duplicate`s of the entries, which are made under no lock of this one. Each is
    /// inserted where `route` sends it, unless its key is there already.
    pub(crate) fn duplicate(
        &self,
        route: impl Fn(&T) -> Route,
        is_same_key: impl Fn(&T, &T) -> bool,
        duplicate: impl Fn(&T) -> T,
    ) -> Self {
        self.forbid_reentry();
        let copy = Self::new(self.shard_count());
        let _pinned = self.pin();
        // Duplicates that differ from their originals in key or in shard. No others can collide.
        let mut strays = Vec::new();
        for number in 0..self.shard_count() {
            let runs = self.shards.live_runs(number);
            let len = runs.iter().map(Run::len).sum();
            if len == 0 {
                continue;
            }
            let mut slots = LiveSlots::<T>::new(runs);
            let next = || loop {
                // SAFETY: the map's hazard began before the slots were copied, and keeps their
                // entries.
                let original = unsafe { slots.next()?.as_ref() };
                let entry = duplicate(original);
                let at = route(&entry);
                if copy.shard_of(at) == number && is_same_key(original, &entry) {
                    return Some((at, entry));
                }
                strays.push((at, entry));
            };
            // User code cannot reach the copy, so its shard can stay locked.
            copy.open(number).load(len, &route, next);
        }
        for (at, entry) in strays {
            let mut shard = copy.open(copy.shard_of(at));
            if shard.find(at, |other| is_same_key(&entry, other)).is_none() {
                shard.prepare_insert(&route);
                shard.insert(at, entry, || ());
            }
        }
        copy.after_bulk_write();
        copy
    }
}

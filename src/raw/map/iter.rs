//! Iterating over the entries, shard by shard.
//!
//! An iteration copies one shard's bitmaps under its lock and then reads the slab without it. A key
//! has one live entry at any moment and one shard for good, so it is met at most once. The first
//! copy is put off until the second item is asked for, since many callers want only one.

use std::mem::needs_drop;
use std::ops::Range;
use std::ptr::NonNull;

use super::journal::DeferredCopy;
use super::live_slots::{LiveSlots, Start};
use super::pinned::{PinnedMap, Visited};
use super::raw_map::RawMap;
use super::storage::SlabStorage;
use crate::raw::reclaim::{Destroyer, Protected};
use crate::raw::shards::Shards;
use crate::raw::slab::Run;

/// A position in an iteration over all the shards.
pub(super) struct Iteration<T> {
    /// What is left of the current shard.
    pub(super) slots: LiveSlots<T>,
    /// Those still to come, by numbers that wrap round.
    shards: Range<usize>,
    /// Whether the first entry has still to be found, and may come without a copy of the bitmaps.
    may_defer: bool,
    /// Whether each shard's entries must come in the order of their slots, the first included.
    keeps_order: bool,
    /// The rest of the current shard, if its copy was put off.
    deferred: Option<DeferredCopy>,
}

impl<T> Iteration<T> {
    /// It begins at the fullest shard.
    fn new(map: &RawMap<T>) -> Self {
        let first = map.fullest_shard();
        Self {
            slots: LiveSlots::new(Vec::new()),
            shards: first..first + map.shard_count(),
            may_defer: false,
            keeps_order: false,
            deferred: None,
        }
    }

    pub(super) fn deferring(map: &RawMap<T>) -> Self {
        Self { may_defer: true, ..Self::new(map) }
    }

    fn in_order(shards: Range<usize>) -> Self {
        Self {
            slots: LiveSlots::new(Vec::new()),
            shards,
            may_defer: true,
            keeps_order: true,
            deferred: None,
        }
    }

    /// The next entry. `enter_shard` copies the live slots of a shard.
    ///
    /// # Safety
    ///
    /// Every call must pass the same map. Since the iteration came to its current shard, that map
    /// must have had either a hazard on all of it or no other user.
    #[inline(always)]
    pub(super) unsafe fn next(
        &mut self,
        map: &RawMap<T>,
        mut enter_shard: impl FnMut(&Shards<SlabStorage>, usize) -> Vec<Run>,
    ) -> Option<NonNull<T>> {
        loop {
            // SAFETY: an entry that was live under the lock gets its ticket after the hazard began.
            if let Some(entry) = unsafe { self.slots.next() } {
                return Some(entry);
            }
            if self.shards.is_empty() && self.deferred.is_none() {
                return None;
            }
            // Before anything changes, so that a caught panic loses nothing.
            map.forbid_reentry();
            let mask = map.shard_count() - 1;
            // Nothing out of line is given `self`, so the position in a run can stay in registers.
            if let Some(copy) = self.deferred.take() {
                let current = (self.shards.start - 1) & mask;
                self.slots = LiveSlots::new(map.shards.take_copy(current, copy));
                continue;
            }
            let number = self.shards.start & mask;
            let start = if self.may_defer {
                map.shards.start_of(number, self.keeps_order)
            } else {
                Start::Copied(enter_shard(&map.shards, number))
            };
            self.shards.start += 1;
            match start {
                Start::Copied(runs) => {
                    self.may_defer &= runs.is_empty();
                    self.slots = LiveSlots::new(runs);
                }
                Start::Deferred(first, copy) => {
                    self.may_defer = false;
                    self.slots = LiveSlots::of_one_run(first);
                    self.deferred = Some(copy);
                }
            }
        }
    }
}

/// References that last as long as the map has a hazard on all of it, or no writer.
pub(crate) struct PinnedIter<'p, T> {
    map: &'p RawMap<T>,
    iteration: Iteration<T>,
}

/// Entries that each have a hazard, and so may outlive the iterator.
pub(crate) struct ProtectedIter<'m, T> {
    /// `None` at the end.
    pinned: Option<PinnedMap<'m, T>>,
    iteration: Iteration<T>,
}

pub(crate) struct IterMut<'m, T> {
    map: &'m mut RawMap<T>,
    iteration: Iteration<T>,
    remaining: usize,
}

pub(crate) struct IntoIter<T> {
    map: RawMap<T>,
    iteration: Iteration<T>,
    remaining: usize,
}

impl<T> PinnedMap<'_, T> {
    pub(crate) fn iter(&self) -> PinnedIter<'_, T> {
        self.map().forbid_reentry();
        PinnedIter { map: self.map(), iteration: Iteration::deferring(self.map()) }
    }
}

impl<T> RawMap<T> {
    pub(crate) fn iter(&self) -> ProtectedIter<'_, T> {
        self.forbid_reentry();
        ProtectedIter { pinned: Some(self.pin()), iteration: Iteration::deferring(self) }
    }

    /// Iterates over these shards, whose numbers wrap round, each in the order of its slots.
    pub(in crate::raw) fn iter_in_order(&self, shards: Range<usize>) -> ProtectedIter<'_, T> {
        ProtectedIter { pinned: Some(self.pin()), iteration: Iteration::in_order(shards) }
    }

    /// # Safety
    ///
    /// The map must have no writer for as long as it is borrowed.
    pub(in crate::raw) unsafe fn iter_unpinned(&self) -> PinnedIter<'_, T> {
        PinnedIter { map: self, iteration: Iteration::in_order(0..self.shard_count()) }
    }

    pub(crate) fn iter_mut(&mut self) -> IterMut<'_, T> {
        IterMut { remaining: self.len(), iteration: Iteration::new(self), map: self }
    }

    pub(crate) fn into_entries(self) -> IntoIter<T> {
        IntoIter { remaining: self.len(), iteration: Iteration::new(&self), map: self }
    }
}

impl<'p, T> Iterator for PinnedIter<'p, T> {
    type Item = &'p T;

    #[inline]
    fn next(&mut self) -> Option<&'p T> {
        // SAFETY: from before the iteration and for all of `'p`, the map has a hazard on all of it or
        // no writer.
        unsafe { self.iteration.next(self.map, Shards::live_runs).map(|entry| entry.as_ref()) }
    }
}

impl<'m, T> ProtectedIter<'m, T> {
    /// Shows the next entry to `take`.
    #[inline(always)]
    pub(in crate::raw) fn next_with<R>(
        &mut self,
        take: impl FnOnce(Visited<'_, 'm, T>) -> R,
    ) -> Option<R> {
        let pinned = self.pinned.as_mut()?;
        let map = pinned.map();
        let enter_shard = |shards: &Shards<_>, number| {
            // An earlier entry that is still in use has its own hazard, or is locked.
            pinned.renew();
            shards.live_runs(number)
        };
        // SAFETY: the map's hazard was last renewed before the slots were copied.
        let entry =
            unsafe { self.iteration.next(map, enter_shard).map(|entry| pinned.visit(entry)) };
        let item = entry.map(take);
        if item.is_none() {
            self.pinned = None;
        }
        item
    }
}

impl<'m, T> Iterator for ProtectedIter<'m, T> {
    type Item = Protected<'m, T>;

    #[inline]
    fn next(&mut self) -> Option<Protected<'m, T>> {
        self.next_with(|entry| entry.protect())
    }
}

impl<'m, T> Iterator for IterMut<'m, T> {
    type Item = &'m mut T;

    #[inline]
    fn next(&mut self) -> Option<&'m mut T> {
        // SAFETY: the map is borrowed exclusively for `'m`, and each entry is met once.
        let entry = unsafe { self.iteration.next(self.map, Shards::live_runs)?.as_mut() };
        self.remaining -= 1;
        Some(entry)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        // SAFETY: the map is ours, each entry is met once, and the slab has forgotten it.
        let entry = unsafe { self.iteration.next(&self.map, Shards::disown_entries)?.read() };
        self.remaining -= 1;
        Some(entry)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl<T> IntoIter<T> {
    /// Shows `visit` each entry that has not been yielded. It takes no lock and allocates nothing.
    pub(in crate::raw) fn for_each_left(&mut self, mut visit: impl FnMut(&T)) {
        for mut run in self.iteration.slots.runs() {
            // SAFETY: the iteration owns what is left of its shard, and the map keeps the chunks.
            unsafe {
                while let Some((_, entry)) = run.next() {
                    visit(entry.as_ref());
                }
            }
        }
        self.map.for_each_live(visit);
    }
}

impl<T> Drop for IntoIter<T> {
    fn drop(&mut self) {
        if needs_drop::<T>() {
            let mut destroyer = Destroyer::default();
            // SAFETY: the iteration owns what is left of its shard. The map drops the other shards.
            unsafe {
                while let Some(entry) = self.iteration.slots.next() {
                    destroyer.destroy(entry);
                }
            }
            destroyer.finish();
        }
    }
}

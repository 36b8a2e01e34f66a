//! Walking the entries, shard by shard.
//!
//! A walk copies one shard's bitmap under its lock and then reads the slab without it. A key has
//! one live entry at any moment and one shard for good, so it is met at most once. The first copy
//! is put off until the second item is asked for, since many callers want only one.

use std::marker::PhantomData;
use std::mem::{needs_drop, replace};
use std::ops::Range;
use std::ptr::NonNull;
use std::vec;

use super::RawMap;
use super::pinned::{PinnedMap, Visited};
use crate::hash::Route;
use crate::raw::reclaim::{Destroyer, Protected};
use crate::raw::shard::{Claim, UntypedShards};
use crate::raw::slab::Run;

/// The addresses in a snapshot of a slab.
pub(super) struct Snapshot<T> {
    current: Run,
    rest: vec::IntoIter<Run>,
    /// Whether `prefetch_buckets` has been through the current run.
    is_prefetched: bool,
    entries: PhantomData<fn() -> T>,
}

impl<T> Snapshot<T> {
    pub(super) fn new(runs: Vec<Run>) -> Self {
        Self {
            current: Run::empty(),
            rest: runs.into_iter(),
            is_prefetched: false,
            entries: PhantomData,
        }
    }

    /// # Safety
    ///
    /// The entries not yet returned must be of type `T`, and still be in their slots.
    #[inline(always)]
    pub(super) unsafe fn next(&mut self) -> Option<NonNull<T>> {
        loop {
            // SAFETY: a chunk with an entry in it is allocated.
            if let Some((_, entry)) = unsafe { self.current.next() } {
                return Some(entry);
            }
            (self.current, self.is_prefetched) = (self.rest.next()?, false);
        }
    }

    /// Starts loading the home buckets of the rest of the current run, once for each run. For
    /// entries that own something it does nothing: hashing them again costs as much as it saves.
    ///
    /// # Safety
    ///
    /// As for `next`.
    #[inline(always)]
    pub(super) unsafe fn prefetch_buckets(&mut self, map: &RawMap<T>, route: impl Fn(&T) -> Route) {
        if !needs_drop::<T>() && !replace(&mut self.is_prefetched, true) {
            let mut run = self.current.copy();
            // SAFETY: the caller keeps these entries in their slots, and so their chunk allocated.
            unsafe {
                while let Some((_, entry)) = run.next() {
                    map.prefetch_bucket(route(entry.as_ref()));
                }
            }
        }
    }

    /// The next entry, and whether it is still in the map.
    ///
    /// # Safety
    ///
    /// As for `next`, and the entry must stay in its slot for `'e`.
    #[inline(always)]
    pub(super) unsafe fn next_checked<'e>(&mut self) -> Option<(&'e T, bool)> {
        loop {
            // SAFETY: the caller keeps the entry in its slot for `'e`, and so its chunk allocated.
            unsafe {
                if let Some((place, entry)) = self.current.next() {
                    return Some((entry.as_ref(), self.current.is_live(place)));
                }
            }
            (self.current, self.is_prefetched) = (self.rest.next()?, false);
        }
    }
}

/// A position in a walk over all the shards.
pub(super) struct Walk<T> {
    pub(super) snapshot: Snapshot<T>,
    /// Those still to come, by numbers that wrap round.
    shards: Range<usize>,
    /// Whether the first entry has still to be found, and may come without a snapshot.
    may_defer: bool,
    /// Whether each shard's entries must come in the order of their slots, the first included.
    keeps_order: bool,
    /// The unread part of the previous shard, whose snapshot was put off.
    claim: Option<Claim>,
}

impl<T> Walk<T> {
    pub(super) fn new(map: &RawMap<T>, may_defer: bool) -> Self {
        let first = map.shards.fullest();
        let (snapshot, shards) = (Snapshot::new(Vec::new()), first..first + map.shard_count());
        Self { snapshot, shards, may_defer, keeps_order: false, claim: None }
    }

    fn in_order(shards: Range<usize>) -> Self {
        let snapshot = Snapshot::new(Vec::new());
        Self { snapshot, shards, may_defer: true, keeps_order: true, claim: None }
    }

    /// The next entry. `take` makes the snapshot of a shard.
    ///
    /// # Safety
    ///
    /// Every call must pass the same map. Since the walk came to its current shard, that must have
    /// been either held or free of other users.
    #[inline(always)]
    pub(super) unsafe fn next(
        &mut self,
        map: &RawMap<T>,
        mut take: impl FnMut(&UntypedShards, usize) -> Vec<Run>,
    ) -> Option<NonNull<T>> {
        loop {
            // SAFETY: an entry that was live under the lock gets its ticket after the hold began.
            if let Some(entry) = unsafe { self.snapshot.next() } {
                return Some(entry);
            }
            if self.shards.is_empty() && self.claim.is_none() {
                return None;
            }
            // Before the claim is taken, so that a caught panic loses nothing.
            map.forbid_reentry();
            let wrap = |number: usize| number & (map.shard_count() - 1);
            // By value, so that the position within a run can stay in registers.
            (self.snapshot, self.claim) = match self.claim.take() {
                Some(claim) => {
                    (Snapshot::new(map.shards.redeem(wrap(self.shards.start - 1), claim)), None)
                }
                None => {
                    let (runs, first) = match self.may_defer {
                        true => map.shards.start_of(wrap(self.shards.start), self.keeps_order),
                        false => (take(&map.shards, wrap(self.shards.start)), None),
                    };
                    self.shards.start += 1;
                    let (current, claim) = first.unzip();
                    (
                        Snapshot {
                            current: current.unwrap_or(Run::empty()),
                            ..Snapshot::new(runs)
                        },
                        claim,
                    )
                }
            };
            self.may_defer &= self.claim.is_none() && self.snapshot.rest.len() == 0;
        }
    }
}

/// References that last as long as the map is held, or has no writer.
pub(crate) struct PinnedIter<'p, T> {
    map: &'p RawMap<T>,
    walk: Walk<T>,
}

/// Entries that each have a hazard slot, and so may outlive the iterator.
pub(crate) struct ProtectedIter<'m, T> {
    /// `None` at the end.
    pinned: Option<PinnedMap<'m, T>>,
    walk: Walk<T>,
}

pub(crate) struct IterMut<'m, T> {
    map: &'m mut RawMap<T>,
    walk: Walk<T>,
    remaining: usize,
}

pub(crate) struct IntoIter<T> {
    map: RawMap<T>,
    walk: Walk<T>,
    remaining: usize,
}

impl<T> PinnedMap<'_, T> {
    pub(crate) fn iter(&self) -> PinnedIter<'_, T> {
        self.map().forbid_reentry();
        PinnedIter { map: self.map(), walk: Walk::new(self.map(), true) }
    }
}

impl<T> RawMap<T> {
    pub(crate) fn iter(&self) -> ProtectedIter<'_, T> {
        self.forbid_reentry();
        ProtectedIter { pinned: Some(self.pin()), walk: Walk::new(self, true) }
    }

    /// Walks these shards, whose numbers wrap round, each in the order of its slots.
    pub(in crate::raw) fn iter_in_order(&self, shards: Range<usize>) -> ProtectedIter<'_, T> {
        ProtectedIter { pinned: Some(self.pin()), walk: Walk::in_order(shards) }
    }

    /// # Safety
    ///
    /// The map must have no writer for as long as it is borrowed.
    pub(in crate::raw) unsafe fn iter_unpinned(&self) -> PinnedIter<'_, T> {
        PinnedIter { map: self, walk: Walk::in_order(0..self.shard_count()) }
    }

    pub(crate) fn iter_mut(&mut self) -> IterMut<'_, T> {
        IterMut { remaining: self.len(), walk: Walk::new(self, false), map: self }
    }

    pub(crate) fn into_entries(self) -> IntoIter<T> {
        IntoIter { remaining: self.len(), walk: Walk::new(&self, false), map: self }
    }
}

impl<'p, T> Iterator for PinnedIter<'p, T> {
    type Item = &'p T;

    #[inline]
    fn next(&mut self) -> Option<&'p T> {
        // SAFETY: from before the walk and for all of `'p`, the map is held or has no writer.
        unsafe { self.walk.next(self.map, UntypedShards::snapshot).map(|entry| entry.as_ref()) }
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
        let snapshot = |shards: &UntypedShards, number| {
            // An earlier entry that is still in use has its own hazard slot, or is locked.
            pinned.renew();
            shards.snapshot(number)
        };
        // SAFETY: the hold was last renewed before the snapshot was taken.
        let entry = unsafe { self.walk.next(map, snapshot).map(|entry| pinned.meet(entry)) };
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
        let entry = unsafe { self.walk.next(self.map, UntypedShards::snapshot)?.as_mut() };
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
        let entry = unsafe { self.walk.next(&self.map, UntypedShards::disown_entries)?.read() };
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
        let Snapshot { current, rest, .. } = &self.walk.snapshot;
        for mut run in [current].into_iter().chain(rest.as_slice()).map(Run::copy) {
            // SAFETY: the snapshot owns what is left in it, and the map keeps the chunks.
            unsafe {
                while let Some((_, entry)) = run.next() {
                    visit(entry.as_ref());
                }
            }
        }
        self.map.shards.for_each_live(visit);
    }
}

impl<T> Drop for IntoIter<T> {
    fn drop(&mut self) {
        if needs_drop::<T>() {
            let mut destroyer = Destroyer::default();
            // SAFETY: the snapshot owns what is left in it. The map drops the other shards.
            unsafe {
                while let Some(entry) = self.walk.snapshot.next() {
                    destroyer.destroy(entry);
                }
            }
            destroyer.finish();
        }
    }
}

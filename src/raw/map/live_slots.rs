//! Copies of a slab's bitmaps of live slots. One is taken under the shard's lock, and the entries
//! that it names are then read without it.

use std::marker::PhantomData;
use std::mem::{self, needs_drop};
use std::ptr::NonNull;
use std::vec;

use super::journal::DeferredCopy;
use super::storage::SlabStorage;
use crate::raw::shards::{ShardGuard, Shards, State};
use crate::raw::slab::{Flips, Run};
use crate::sizes::SMALL_SHARD_SLOTS;

/// The addresses in a copy of a slab's bitmaps.
pub(super) struct LiveSlots<T> {
    current: Run,
    rest: vec::IntoIter<Run>,
    /// Whether `look_ahead` has been through the current run.
    has_looked_ahead: bool,
    entries: PhantomData<fn() -> T>,
}

impl<T> LiveSlots<T> {
    pub(super) fn new(runs: Vec<Run>) -> Self {
        Self {
            current: Run::empty(),
            rest: runs.into_iter(),
            has_looked_ahead: false,
            entries: PhantomData,
        }
    }

    pub(super) fn of_one_run(run: Run) -> Self {
        Self { current: run, ..Self::new(Vec::new()) }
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
            self.current = self.rest.next()?;
            self.has_looked_ahead = false;
        }
    }

    /// Whether an entry is still in the map.
    ///
    /// # Safety
    ///
    /// It must be the one that `next` returned last, and still be in its slot.
    #[inline(always)]
    pub(super) unsafe fn is_live(&self, entry: NonNull<T>) -> bool {
        // SAFETY: the entry is from the current run, and keeps that run's chunk allocated.
        unsafe { self.current.is_live(entry) }
    }

    /// Shows `prefetch` the rest of the current run, once for each run. For entries that own
    /// something it does nothing: hashing them again costs as much as a prefetch saves.
    ///
    /// # Safety
    ///
    /// As for `next`.
    #[inline(always)]
    pub(super) unsafe fn look_ahead(&mut self, prefetch: impl Fn(&T)) {
        if needs_drop::<T>() || mem::replace(&mut self.has_looked_ahead, true) {
            return;
        }
        let mut run = self.current.copy();
        // SAFETY: the caller keeps these entries in their slots, and so their chunk allocated.
        unsafe {
            while let Some((_, entry)) = run.next() {
                prefetch(entry.as_ref());
            }
        }
    }

    /// A copy of each run that is left.
    pub(super) fn runs(&self) -> impl Iterator<Item = Run> {
        [&self.current].into_iter().chain(self.rest.as_slice()).map(Run::copy)
    }
}

/// How an iteration begins in a shard.
pub(super) enum Start {
    /// With all of its live slots.
    Copied(Vec<Run>),
    /// With one entry, and the right to a copy of the others.
    Deferred(Run, DeferredCopy),
}

impl Shards<SlabStorage> {
    /// The live slots of a shard.
    pub(super) fn live_runs(&self, number: usize) -> Vec<Run> {
        self.locks.lock(number).map_or_else(Vec::new, |shard| self.live_in(&shard))
    }

    /// As `live_runs`, but the slab forgets the entries, so the caller owns them. The index still
    /// names them: the map is good only for dropping afterwards.
    pub(super) fn disown_entries(&self, number: usize) -> Vec<Run> {
        let Some(mut shard) = self.locks.lock(number) else { return Vec::new() };
        let runs = self.live_in(&shard);
        shard.storage.slab.retire_all();
        runs
    }

    /// As `live_runs`, but a large shard defers its copy. If the caller `keeps_order`, the one entry
    /// that it gives is the one that a copy would begin with.
    pub(super) fn start_of(&self, number: usize, keeps_order: bool) -> Start {
        let Some(mut shard) = self.locks.lock(number) else { return Start::Copied(Vec::new()) };
        if shard.len() == 0 || shard.storage.slab.slots() <= SMALL_SHARD_SLOTS {
            return Start::Copied(self.live_in(&shard));
        }
        let State { storage, last_found, .. } = &mut *shard;
        let first = if keeps_order {
            storage.slab.first_live(*self.shape)
        } else {
            storage.slab.any_live(*self.shape, last_found)
        };
        let Some((id, run)) = first else { return Start::Copied(Vec::new()) };
        Start::Deferred(run, storage.journal.get_or_insert_default().defer_copy(*self.shape, id))
    }

    /// The copy that `start_of` deferred for this shard.
    pub(super) fn take_copy(&self, number: usize, copy: DeferredCopy) -> Vec<Run> {
        let mut shard = self.locks.lock(number).expect("it deferred the copy");
        let runs = copy.take(&shard.storage.slab, *self.shape);
        drop(copy);
        shard.storage.trim_journal();
        runs
    }

    /// The live slots of each shard that has any, and their number, as they were at one instant.
    pub(super) fn live_at_once(&self) -> (Vec<Vec<Run>>, usize) {
        let mut shards = Vec::new();
        let mut total = 0;
        self.locks.read_at_once(|state, len| {
            if len > 0 {
                shards.push(state.storage.slab.live_runs(*self.shape, &Flips::default()));
                total += len;
            }
        });
        (shards, total)
    }

    /// The entries of a shard that lie above the chunks that could take them all. A replacement for
    /// one of these goes into those chunks.
    pub(super) fn scattered(&self, number: usize) -> Vec<NonNull<()>> {
        let Some(mut shard) = self.locks.lock(number) else { return Vec::new() };
        let len = shard.len();
        shard.storage.slab.beyond(*self.shape, len)
    }

    /// Shows `visit` each run of each slab. It takes no lock and allocates nothing.
    pub(super) fn for_each_run(&mut self, visit: &mut dyn FnMut(Run)) {
        for state in self.locks.states_mut() {
            for (_, run) in state.storage.slab.runs_from(*self.shape, 0) {
                visit(run);
            }
        }
    }

    fn live_in(&self, shard: &ShardGuard<'_, State<SlabStorage>>) -> Vec<Run> {
        if shard.len() == 0 {
            Vec::new()
        } else {
            shard.storage.slab.live_runs(*self.shape, &Flips::default())
        }
    }
}

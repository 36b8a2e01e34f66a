//! Replacing a shard's table: in steps for a write to one key, and at once for a call on the whole
//! map.
//!
//! A new table is built aside and published by one store. The old one is never written again, so
//! a reader that is still in it sees the shard as it stood at that store. If user code panics or
//! an allocation fails on the way, the published table is as it was.
//!
//! The numbered invariants are in `raw/shards/mod.rs`.

use std::mem;

use super::locks::ShardGuard;
use super::shard_set::Shards;
use super::state::State;
use super::storage::{Storage, Table, within_limit};
use super::successor::{Draft, Successor};
use crate::error::TryReserveError;
use crate::steps::{STEP_BYTES, STEP_KEYS, capacity_rebuilt_at_once};

/// An engine's step. Given a shard's storage and its published table, it copies entries into a
/// draft from the draft's cursor on, and moves the cursor past them. It hashes about as many keys as
/// it is told, and completes the draft when none is left. With `usize::MAX` it always does.
pub(in crate::raw) type CopyKeys<'c, S> =
    &'c dyn Fn(&S, &<S as Storage>::Table, &mut Draft<<S as Storage>::Table>, usize);

/// A locked shard, lent for work on its tables.
pub(in crate::raw) struct Resizer<'l, S: Storage> {
    pub(in crate::raw) shards: &'l Shards<S>,
    pub(in crate::raw) state: &'l mut State<S>,
    pub(in crate::raw) number: usize,
    /// The entries that the shard had when it was lent.
    pub(in crate::raw) len: usize,
}

impl<'l, S: Storage> Resizer<'l, S> {
    /// `shard` must be the one that has this number.
    #[inline(always)]
    pub(in crate::raw) fn new(
        shards: &'l Shards<S>,
        number: usize,
        shard: &'l mut ShardGuard<'_, State<S>>,
    ) -> Self {
        Self { shards, number, len: shard.len(), state: shard }
    }

    /// Does an insertion's part in growing a full table or renewing a worn one. Afterwards the
    /// published table has a free slot.
    pub(in crate::raw) fn prepare_insert(
        &mut self,
        copy: CopyKeys<'_, S>,
    ) -> Result<(), TryReserveError> {
        within_limit(self.len + 1)?;
        if !self.rebuilds_in_steps() {
            return self.rebuild(self.buckets_to_insert(), copy);
        }
        // A successor of the same size is of no use once the table has filled up.
        if !self.state.has_successor() || self.len >= S::Table::capacity(self.next_buckets()) {
            self.begin(self.buckets_to_insert())?;
        }
        if self.is_out_of_room() {
            self.zero(usize::MAX);
            self.copy(copy, usize::MAX);
        } else {
            self.step(copy);
        }
        self.publish_if_complete()
    }

    /// Whether the table is too large to be rebuilt by one write.
    pub(in crate::raw) fn rebuilds_in_steps(&self) -> bool {
        S::Table::capacity(self.state.buckets()) > capacity_rebuilt_at_once()
    }

    /// Whether the table has used most of its last sixteenth, so that insertions are getting slow.
    /// The steps end well before that, unless successors keep being given up (invariant 3).
    fn is_out_of_room(&self) -> bool {
        let slots = self.state.buckets() * S::Table::LANES;
        self.len >= slots - slots / 64
    }

    /// The size of a table for one more entry.
    fn buckets_to_insert(&self) -> usize {
        let buckets = self.state.buckets();
        if self.len < S::Table::capacity(buckets) { buckets } else { self.shards.grown(buckets) }
    }

    /// The size of the successor, or else of the published table.
    pub(in crate::raw) fn next_buckets(&self) -> usize {
        self.state.successor.as_deref().map_or(self.state.buckets(), Successor::buckets)
    }

    /// Starts a successor, in place of any that there is.
    pub(in crate::raw) fn begin(&mut self, buckets: usize) -> Result<(), TryReserveError> {
        self.give_up();
        let params = self.state.storage.layout_params(self.shards.shape, buckets);
        self.state.successor = Some(Box::new(Successor::new(buckets, params)?));
        self.shards.locks.set_growing(self.number, buckets > self.state.buckets());
        Ok(())
    }

    /// Does one write's work on the successor, if there is one. The published table stays as it is.
    pub(in crate::raw) fn step(&mut self, copy: CopyKeys<'_, S>) {
        if self.state.draft().is_some() {
            self.copy(copy, STEP_KEYS);
        } else {
            self.zero(STEP_BYTES);
        }
    }

    fn zero(&mut self, bytes: usize) {
        if let Some(mut successor) = self.state.successor.take() {
            *successor = successor.zero_more(bytes);
            self.state.successor = Some(successor);
        }
    }

    fn copy(&mut self, copy: CopyKeys<'_, S>, keys: usize) {
        let State { storage, table, successor, .. } = &mut *self.state;
        let table = table.as_ref().expect("a successor has a table to succeed");
        if let Some(Successor::Copying(draft)) = successor.as_deref_mut() {
            if !draft.is_complete() {
                copy(storage, table, draft, keys);
            }
        }
    }

    /// Publishes the successor if every entry has been copied into it.
    pub(in crate::raw) fn publish_if_complete(&mut self) -> Result<(), TryReserveError> {
        if !self.state.draft().is_some_and(|draft| draft.is_complete()) {
            return Ok(());
        }
        let Some(Successor::Copying(draft)) = self.take_successor() else {
            unreachable!("it was complete");
        };
        self.publish(Some(draft))
    }

    /// Ends the successor, if there is one. A later insertion begins another if one is needed.
    pub(in crate::raw) fn give_up(&mut self) {
        let Some(successor) = self.take_successor() else { return };
        // No reader has seen it, but freeing it may be slow, and a sweep does that under no lock. If
        // the backlog has no memory to list it, it is freed here.
        let _ = self.shards.reclaimer.retire_allocation(|| successor.into());
    }

    fn take_successor(&mut self) -> Option<Successor<S::Table>> {
        let successor = self.state.successor.take()?;
        self.shards.locks.set_growing(self.number, false);
        Some(*successor)
    }

    /// Makes room in the table for `additional` more entries, at once.
    pub(in crate::raw) fn reserve(
        &mut self,
        additional: usize,
        copy: CopyKeys<'_, S>,
    ) -> Result<(), TryReserveError> {
        let len = within_limit(self.len.saturating_add(additional))?;
        let buckets = self.state.buckets();
        if len <= S::Table::capacity(buckets) {
            return Ok(());
        }
        self.rebuild(S::buckets_to_grow(len, buckets).max(self.next_buckets()), copy)
    }

    /// Publishes a new table of all the entries, at once. They must fit its capacity.
    pub(in crate::raw) fn rebuild(
        &mut self,
        buckets: usize,
        copy: CopyKeys<'_, S>,
    ) -> Result<(), TryReserveError> {
        let params = self.state.storage.layout_params(self.shards.shape, buckets);
        let mut draft = Draft::new(S::Table::empty(buckets, params)?);
        if let Some(table) = &self.state.table {
            copy(&self.state.storage, table, &mut draft, usize::MAX);
            assert!(draft.is_complete());
        }
        self.publish(Some(draft))
    }

    /// Replaces the published table, and retires the old one. Any successor is given up.
    pub(in crate::raw) fn publish(
        &mut self,
        draft: Option<Draft<S::Table>>,
    ) -> Result<(), TryReserveError> {
        self.give_up();
        let had_table = self.state.table.is_some();
        let swap = || {
            let (table, wear) = draft.map(|draft| (draft.table, draft.wear)).unzip();
            self.state.wear = wear.unwrap_or_default();
            self.shards.tables.set(self.number, table.as_ref());
            mem::replace(&mut self.state.table, table)
        };
        if had_table {
            self.shards.reclaimer.retire_allocation(|| swap().expect("it had one").into())
        } else {
            swap();
            Ok(())
        }
    }
}

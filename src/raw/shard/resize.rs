//! Growing, rebuilding and shrinking a shard.
//!
//! A new table is built aside and published by one store. The old one is never written again, so
//! a reader that is still in it sees the shard as it stood at that store. If user code panics or
//! an allocation fails on the way, the new table is dropped and the shard is as it was.

use super::Shards;
use super::recycle::batch_limit;
use super::reserve::within_limit;
use super::state::{State, shard_of};
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::cpu::prefetch;
use crate::raw::index::{self, Bucket, Table, Wear};
use crate::raw::slab::{EntryId, RUN_LEN, Slab};
use crate::sizes::DIRECTORY_SLACK;

/// A locked shard, lent for one change of size.
pub(in crate::raw) struct Resizer<'l, T> {
    pub(super) state: &'l mut State<T>,
    pub(super) len: usize,
    pub(super) map: &'l Shards<T>,
    pub(super) number: u32,
}

impl<T> Resizer<'_, T> {
    /// Doubles a full index, or renews a worn one at its size.
    #[cold]
    #[inline(never)]
    pub(in crate::raw) fn rebuild_for_insert(mut self, reroute: impl Fn(&T) -> Route) {
        buckets_for(self.len + 1)
            .and_then(|buckets| self.rebuild(buckets.max(self.state.buckets()), &reroute))
            .unwrap_or_else(|error| error.raise());
    }

    #[cold]
    #[inline(never)]
    pub(in crate::raw) fn grow_slab(mut self) {
        // A shard that is never found unlocked gets its slots back only here. That takes a lock of
        // the whole map, so it is not done for a few.
        if self.state.slab.slots() - self.len > batch_limit::<T>() {
            let vacated = self.map.reclaimer.take_vacated(&|slot| shard_of(slot) == self.number);
            // SAFETY: they are this shard's, and have left the reclaimer.
            unsafe { self.state.release(&vacated) };
        }
        if !self.state.slab.find_free_slot() {
            self.add_free_slots();
        }
    }

    fn add_free_slots(&mut self) {
        let len = Slab::<T>::chunk_len(self.state.slab.slots());
        self.add_chunk(len).unwrap_or_else(|error| error.raise());
        assert!(self.state.slab.find_free_slot());
    }

    /// Makes room for `additional` more entries in both the index and the slab.
    pub(in crate::raw) fn reserve(
        mut self,
        additional: usize,
        reroute: &impl Fn(&T) -> Route,
    ) -> Result<(), TryReserveError> {
        let len = self.len.saturating_add(additional);
        let buckets = buckets_for(len)?;
        if buckets > self.state.buckets() {
            self.rebuild(buckets, reroute)?;
        }
        let chunk_len = Slab::<T>::chunk_len(len);
        let missing = additional.saturating_sub(self.state.slab.spare());
        (0..missing.div_ceil(chunk_len)).try_for_each(|_| self.add_chunk(chunk_len))
    }

    /// Gives back every empty chunk, and as much of the table as the entries allow.
    pub(in crate::raw) fn shrink(mut self, reroute: &impl Fn(&T) -> Route) {
        self.state.settle_journal();
        self.state.slab.shrink();
        let Some(table) = &self.state.table else { return };
        if self.state.slab.slots() == 0 {
            return self.publish(None, Some(Wear::default())).unwrap_or_else(|error| error.raise());
        }
        let buckets = index::buckets_for(self.len);
        if buckets < table.buckets() || 2 * self.directory_len(buckets) < table.directory_len() {
            self.rebuild(buckets, reroute).unwrap_or_else(|error| error.raise());
        }
    }

    /// Publishes an empty index of the same size.
    pub(in crate::raw) fn unlink_all(mut self) {
        self.empty_table(self.state.buckets())
            .and_then(|table| self.publish(Some(table), Some(Wear::default())))
            .unwrap_or_else(|error| error.raise());
    }

    /// Publishes a new index of the live entries, made by one pass over the slab.
    fn rebuild(
        &mut self,
        buckets: usize,
        reroute: &impl Fn(&T) -> Route,
    ) -> Result<(), TryReserveError> {
        let table = self.empty_table(buckets)?;
        let (view, mut wear) = (table.view(), Wear::default());
        let mut routed = [(Route(0), EntryId::new::<T>(0, 0)); RUN_LEN];
        for run in self.state.slab.live_by_run() {
            // A whole run is hashed first, so that its buckets load side by side.
            let mut len = 0;
            for ((id, entry), place) in run.zip(&mut routed) {
                // SAFETY: the entry is live, and the lock keeps it so.
                let route = reroute(unsafe { entry.as_ref() });
                prefetch(view.home(route));
                *place = (route, id);
                len += 1;
            }
            for &(route, id) in &routed[..len] {
                view.index().insert(&mut wear, route, id);
            }
        }
        self.publish(Some(table), Some(wear))
    }

    fn add_chunk(&mut self, len: usize) -> Result<(), TryReserveError> {
        let place = self.state.slab.next_place();
        let table = self.state.table.as_ref().expect("the index is made before the first chunk");
        if place >= table.directory_len() {
            // A copy keeps every entry in its slot and needs no hashing.
            let buckets = table.view().index().0;
            let copy =
                self.new_table(buckets.len(), |at| buckets[at].duplicate(), 2 * place + 1)?;
            self.publish(Some(copy), None)?;
        }
        let address = self.state.slab.add_chunk(len)?;
        self.state.table.as_mut().expect("as above").set_chunk(place, address);
        Ok(())
    }

    /// Directory places for a new table: enough to fill its index.
    fn directory_len(&self, buckets: usize) -> usize {
        self.state.slab.places_for(index::capacity(buckets)) + DIRECTORY_SLACK
    }

    fn empty_table(&self, buckets: usize) -> Result<Table<T>, TryReserveError> {
        self.new_table(buckets, |_| Bucket::empty(), self.directory_len(buckets))
    }

    fn new_table(
        &self,
        buckets: usize,
        bucket: impl FnMut(usize) -> Bucket,
        directory_len: usize,
    ) -> Result<Table<T>, TryReserveError> {
        Table::new(buckets, bucket, directory_len, self.state.slab.directory())
    }

    /// Replaces the table, and its wear unless the index is a copy.
    fn publish(
        &mut self,
        table: Option<Table<T>>,
        wear: Option<Wear>,
    ) -> Result<(), TryReserveError> {
        let (has_table, state) = (self.state.table.is_some(), &mut *self.state);
        let swap = || {
            if let Some(wear) = wear {
                state.wear = wear;
            }
            self.map.tables.set(self.number as usize, table.as_ref());
            std::mem::replace(&mut state.table, table)
        };
        if has_table {
            self.map.reclaimer.retire_allocation(|| swap().expect("it has one").into())
        } else {
            swap();
            Ok(())
        }
    }
}

/// Buckets for a shard of `len` entries, if a shard can hold that many.
fn buckets_for(len: usize) -> Result<usize, TryReserveError> {
    within_limit(len).map(index::buckets_for)
}

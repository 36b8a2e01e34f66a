//! Growing, rebuilding and shrinking a shard.
//!
//! A new table is built aside and published by one store. The old one is never written again, so
//! a reader that is still in it sees the shard as it stood at that store. If user code panics or
//! an allocation fails on the way, the new table is dropped and the shard is as it was.

use super::UntypedShards;
use super::recycle::batch_limit;
use super::reserve::{reserve_in_each, within_limit};
use super::state::{State, shard_of};
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::index::{self, Bucket, Table, Wear};
use crate::raw::slab::{RUN_LEN, Run, Shape, Slab};
use crate::sizes::DIRECTORY_SLACK;

/// Hashes the live entries of a run, and puts each route at its entry's place in the run. One call
/// serves many entries, so it costs little that it is not in line.
pub(super) type Reroute<'r> = &'r dyn Fn(Run, &mut [Route; RUN_LEN]);

/// Makes a [`Reroute`] of a function that hashes one entry.
///
/// # Safety
///
/// The result may be given only to shards whose entries are of type `T`.
#[inline(always)]
pub(super) unsafe fn by_runs<T>(
    reroute: impl Fn(&T) -> Route,
) -> impl Fn(Run, &mut [Route; RUN_LEN]) {
    // SAFETY: `rebuild` is the only caller. It takes the run under the shard's lock, which keeps
    // the entries live, and the caller promises their type.
    move |mut run, routes| unsafe {
        while let Some((place, entry)) = run.next::<T>() {
            routes[place] = reroute(entry.as_ref());
        }
    }
}

impl UntypedShards {
    pub(super) fn try_reserve(
        &self,
        additional: usize,
        reroute: Reroute,
    ) -> Result<(), TryReserveError> {
        self.forbid_reentry();
        let bytes = |number, share: usize| {
            let buckets = buckets_for(self.len_of(number).saturating_add(share))?;
            let index = buckets.saturating_mul(size_of::<Bucket>());
            let entries = share.saturating_mul(self.shape.stride);
            let grows = buckets > self.tables.buckets(number);
            Ok(if grows { index.saturating_add(entries) } else { 0 })
        };
        reserve_in_each(self.count(), additional, &bytes, &|number, share| {
            let (mut shard, number) = (self.locks.open(number)?, number as u32);
            Resizer { len: shard.len(), state: &mut shard, map: self, number }
                .reserve(share, reroute)
        })
    }
}

/// A locked shard, lent for one change of size.
pub(super) struct Resizer<'l> {
    pub(super) state: &'l mut State,
    pub(super) len: usize,
    pub(super) map: &'l UntypedShards,
    pub(super) number: u32,
}

impl Resizer<'_> {
    fn shape(&self) -> Shape {
        *self.map.shape
    }

    /// Doubles a full index, or renews a worn one at its size.
    #[cold]
    #[inline(never)]
    pub(super) fn rebuild_for_insert(mut self, reroute: Reroute) {
        buckets_for(self.len + 1)
            .and_then(|buckets| self.rebuild(buckets.max(self.state.buckets()), reroute))
            .unwrap_or_else(|error| error.raise());
    }

    #[cold]
    #[inline(never)]
    pub(super) fn grow_slab(mut self) {
        // A shard that is never found unlocked gets its slots back only here. That takes a lock of
        // the whole map, so it is not done for a few.
        if self.state.slab.slots() - self.len > batch_limit(self.shape()) {
            let vacated = self.map.reclaimer.take_vacated(&|slot| shard_of(slot) == self.number);
            // SAFETY: they are this shard's, and have left the reclaimer.
            unsafe { self.state.release(self.shape(), &vacated) };
        }
        if !self.state.slab.find_free_slot(self.shape()) {
            self.add_free_slots();
        }
    }

    fn add_free_slots(&mut self) {
        let len = Slab::chunk_len(self.shape(), self.state.slab.slots());
        self.add_chunk(len).unwrap_or_else(|error| error.raise());
        assert!(self.state.slab.find_free_slot(self.shape(),));
    }

    /// Makes room for `additional` more entries in both the index and the slab.
    pub(super) fn reserve(
        mut self,
        additional: usize,
        reroute: Reroute,
    ) -> Result<(), TryReserveError> {
        let len = self.len.saturating_add(additional);
        let buckets = buckets_for(len)?;
        if buckets > self.state.buckets() {
            self.rebuild(buckets, reroute)?;
        }
        let chunk_len = Slab::chunk_len(self.shape(), len);
        let missing = additional.saturating_sub(self.state.slab.spare());
        (0..missing.div_ceil(chunk_len)).try_for_each(|_| self.add_chunk(chunk_len))
    }

    /// Gives back every empty chunk, and as much of the table as the entries allow.
    pub(super) fn shrink(mut self, reroute: Reroute) {
        self.state.settle_journal(self.shape());
        self.state.slab.shrink(self.shape());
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
    pub(super) fn unlink_all(mut self) {
        self.empty_table(self.state.buckets())
            .and_then(|table| self.publish(Some(table), Some(Wear::default())))
            .unwrap_or_else(|error| error.raise());
    }

    /// Publishes a new index of the live entries, made by one pass over the slab.
    fn rebuild(&mut self, buckets: usize, reroute: Reroute) -> Result<(), TryReserveError> {
        let table = self.empty_table(buckets)?;
        let (index, mut wear, mut routes) = (table.index(), Wear::default(), [Route(0); RUN_LEN]);
        for (first, run) in self.state.slab.runs_from(self.shape(), 0) {
            // A whole run is hashed first, so that its buckets load side by side.
            reroute(run.copy(), &mut routes);
            run.places().for_each(|place| table.prefetch_home(routes[place]));
            run.places()
                .for_each(|place| index.insert(&mut wear, routes[place], first.plus(place)));
        }
        self.publish(Some(table), Some(wear))
    }

    fn add_chunk(&mut self, len: usize) -> Result<(), TryReserveError> {
        let place = self.state.slab.next_place();
        let table = self.state.table.as_ref().expect("the index is made before the first chunk");
        if place >= table.directory_len() {
            // A copy keeps every entry in its slot and needs no hashing.
            let buckets = table.index().0;
            let copy =
                self.new_table(buckets.len(), |at| buckets[at].duplicate(), 2 * place + 1)?;
            self.publish(Some(copy), None)?;
        }
        let address = self.state.slab.add_chunk(self.shape(), len)?;
        self.state.table.as_mut().expect("as above").set_chunk(place, address);
        Ok(())
    }

    /// Directory places for a new table: enough to fill its index.
    fn directory_len(&self, buckets: usize) -> usize {
        self.state.slab.places_for(self.shape(), index::capacity(buckets)) + DIRECTORY_SLACK
    }

    fn empty_table(&self, buckets: usize) -> Result<Table, TryReserveError> {
        self.new_table(buckets, |_| Bucket::empty(), self.directory_len(buckets))
    }

    fn new_table(
        &self,
        buckets: usize,
        bucket: impl FnMut(usize) -> Bucket,
        directory_len: usize,
    ) -> Result<Table, TryReserveError> {
        Table::new(buckets, bucket, directory_len, self.state.slab.directory())
    }

    /// Replaces the table, and its wear unless the index is a copy.
    fn publish(&mut self, table: Option<Table>, wear: Option<Wear>) -> Result<(), TryReserveError> {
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

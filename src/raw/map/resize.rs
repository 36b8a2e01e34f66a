//! Making room in a shard's slab and its index, and giving room back.

use super::growth::{Reroute, copier};
use super::recycle::batch_limit;
use super::storage::{SlabStorage, places_for_steps, retired, shard_of};
use super::table::IndexTable;
use crate::error::TryReserveError;
use crate::raw::index;
use crate::raw::reclaim::Retired;
use crate::raw::shards::{Draft, Resizer, Shards, Storage, Table};
use crate::raw::slab::{Shape, Slab};

impl Shards<SlabStorage> {
    /// Makes room for `additional` more entries.
    pub(super) fn reserve_entries(
        &self,
        additional: usize,
        reroute: Reroute<'_>,
    ) -> Result<(), TryReserveError> {
        self.try_reserve(additional, &|shard, each| shard.reserve_entries(each, reroute))
    }

    pub(super) fn shrink_each(&self, reroute: Reroute<'_>) {
        for (number, mut shard) in self.each() {
            let shrunk = Resizer::new(self, number, &mut shard).shrink(reroute);
            shrunk.unwrap_or_else(|error| error.raise());
        }
    }
}

impl Resizer<'_, SlabStorage> {
    fn shape(&self) -> Shape {
        *self.shards.shape
    }

    fn slab(&mut self) -> &mut Slab {
        &mut self.state.storage.slab
    }

    /// Does an insertion's part in growing a full index or renewing a worn one.
    #[cold]
    #[inline(never)]
    pub(super) fn before_insert(mut self, reroute: Reroute<'_>) {
        let prepared = self.prepare_insert(&copier(self.shape(), reroute));
        prepared.unwrap_or_else(|error| error.raise());
    }

    /// Does a replacement's part in building the successor. The published index stays as it is.
    #[cold]
    #[inline(never)]
    pub(super) fn before_replace(mut self, reroute: Reroute<'_>) {
        self.step(&copier(self.shape(), reroute));
    }

    /// Finds a free slot for a slab that has none. Each entry keeps its place in the index.
    #[cold]
    #[inline(never)]
    pub(super) fn grow_slab(mut self) {
        let shape = self.shape();
        // A shard that is never found unlocked gets its slots back only here. That takes a lock of
        // the whole map, so it is not done for a few.
        if self.slab().slots() - self.len > batch_limit(shape) {
            let vacated = self.shards.reclaimer.take_vacated(&|slot| shard_of(slot) == self.number);
            // SAFETY: they are this shard's, and have left the reclaimer.
            unsafe { self.state.release(shape, &vacated) };
        }
        if !self.slab().find_free_slot(shape) {
            self.add_free_slots().unwrap_or_else(|error| error.raise());
        }
    }

    fn add_free_slots(&mut self) -> Result<(), TryReserveError> {
        let shape = self.shape();
        let len = Slab::chunk_len(shape, self.slab().slots());
        self.add_chunk(len)?;
        assert!(self.slab().find_free_slot(shape));
        if self.is_directory_nearly_full() && !self.state.has_successor() {
            self.begin(self.state.buckets())?;
        }
        Ok(())
    }

    /// Whether a large table is down to the places that it keeps in hand. Its directory must not fill
    /// up, or one write would have to copy the index.
    fn is_directory_nearly_full(&mut self) -> bool {
        if !self.rebuilds_in_steps() {
            return false;
        }
        let slots = self.slab().slots();
        let in_hand = places_for_steps(self.shape(), self.state.buckets(), slots);
        self.slab().next_place() + in_hand > self.directory_len()
    }

    /// Makes room for `additional` more entries in both the index and the slab.
    pub(super) fn reserve_entries(
        mut self,
        additional: usize,
        reroute: Reroute<'_>,
    ) -> Result<(), TryReserveError> {
        let shape = self.shape();
        self.reserve(additional, &copier(shape, reroute))?;
        let chunk_len = Slab::chunk_len(shape, self.len + additional);
        let missing = additional.saturating_sub(self.slab().spare());
        for _ in 0..missing.div_ceil(chunk_len) {
            self.add_chunk(chunk_len)?;
        }
        if missing > 0 && self.is_directory_nearly_full() {
            let directory_len =
                self.state.storage.layout_params(self.shards.shape, self.state.buckets());
            self.copy_index(directory_len)?;
        }
        Ok(())
    }

    /// Gives back every empty chunk, and as much of the table as the entries allow.
    fn shrink(mut self, reroute: Reroute<'_>) -> Result<(), TryReserveError> {
        let shape = self.shape();
        self.give_up();
        self.state.storage.settle_journal(shape);
        self.slab().shrink(shape);
        if self.slab().slots() == 0 {
            return self.publish(None);
        }
        // It is more than now if the shard was growing.
        let buckets = index::buckets_for(self.len);
        let directory_len = self.state.storage.layout_params(self.shards.shape, buckets);
        if buckets != self.state.buckets() || 2 * directory_len < self.directory_len() {
            self.rebuild(buckets, &copier(shape, reroute))?;
        }
        Ok(())
    }

    /// Publishes an empty index of the same capacity, and adds each entry to `unlinked`.
    pub(super) fn unlink_rest(mut self, unlinked: &mut Vec<Retired>) {
        let shape = self.shape();
        let shard = self.number as u32;
        let buckets = self.next_buckets();
        let directory_len = self.state.storage.layout_params(self.shards.shape, buckets);
        let draft = self.draft_with_chunks(buckets, directory_len);
        let draft = draft.unwrap_or_else(|error| error.raise());
        let mut entries = Vec::with_capacity(self.len + unlinked.len());
        self.slab().live(shape).for_each(|(id, entry)| entries.push(retired(shard, id, entry)));

        // The bits are cleared first, so a thread that sees an entry gone sees that too.
        self.slab().retire_all();
        self.publish(Some(draft)).unwrap_or_else(|error| error.raise());
        entries.append(unlinked);
        *unlinked = entries;
    }

    /// Adds a chunk to the slab and to each directory.
    fn add_chunk(&mut self, len: usize) -> Result<(), TryReserveError> {
        let shape = self.shape();
        let place = self.slab().next_place();
        if place >= self.directory_len() {
            self.copy_index(2 * place + 1)?;
        }
        if self.state.successor_params().is_some_and(|directory_len| place >= directory_len) {
            self.give_up();
        }
        let address = self.slab().add_chunk(shape, len)?;
        self.state.table.as_mut().expect("it has a directory").set_chunk(place, address);
        if let Some(draft) = self.state.draft() {
            draft.table.set_chunk(place, address);
        }
        Ok(())
    }

    /// Publishes a copy of the index with a longer directory. Every entry keeps its place, and no key
    /// is hashed. It is for small tables, for reservations, and for when the steps have failed.
    fn copy_index(&mut self, directory_len: usize) -> Result<(), TryReserveError> {
        let mut draft = self.draft_with_chunks(self.state.buckets(), directory_len)?;
        draft.table.index().copy_from(self.table().index());
        draft.wear = self.state.wear.clone();
        self.publish(Some(draft))
    }

    /// An empty index whose directory has every chunk.
    fn draft_with_chunks(
        &self,
        buckets: usize,
        directory_len: usize,
    ) -> Result<Draft<IndexTable>, TryReserveError> {
        let mut table = IndexTable::empty(buckets, directory_len)?;
        for (place, address) in self.state.storage.slab.chunk_starts().enumerate() {
            table.set_chunk(place, address);
        }
        Ok(Draft::new(table))
    }

    fn table(&self) -> &IndexTable {
        self.state.table.as_ref().expect("the table is made before the first chunk")
    }

    fn directory_len(&self) -> usize {
        self.table().directory_len()
    }
}

//! What a shard keeps beside its table, and how its slots are named outside it.

use std::ptr::NonNull;

use super::journal::Journal;
use super::table::IndexTable;
use crate::hash::Route;
use crate::raw::index::{self, Bucket};
use crate::raw::reclaim::Retired;
use crate::raw::shards::{Storage, Table};
use crate::raw::slab::{EntryId, Shape, Slab};
use crate::sizes::{DIRECTORY_SLACK, LANES};
use crate::steps::{STEP_KEYS, capacity_rebuilt_at_once};

/// The slab comes first, since its first fields share the lock's cache line.
#[repr(C)]
pub(super) struct SlabStorage {
    /// The shard has a table whenever this has a chunk.
    pub(super) slab: Slab,
    pub(super) journal: Option<Box<Journal>>,
}

impl Default for SlabStorage {
    fn default() -> Self {
        Self { slab: Slab::new(), journal: None }
    }
}

impl Storage for SlabStorage {
    type Table = IndexTable;
    type Shape = Shape;

    fn buckets_to_grow(len: usize, _current: usize) -> usize {
        index::buckets_for(len)
    }

    fn bytes_for(shape: &Shape, len: usize) -> usize {
        len.saturating_mul(shape.stride.saturating_add(size_of::<Bucket>() / LANES))
    }

    /// The length of the directory: enough to fill the index.
    fn layout_params(&self, shape: &Shape, buckets: usize) -> usize {
        let capacity = IndexTable::capacity(buckets);
        if capacity <= capacity_rebuilt_at_once() {
            return self.slab.places_for(*shape, capacity) + DIRECTORY_SLACK;
        }
        // Retired entries can make a slab outgrow its index. The directory then grows by half, so
        // that the rebuilds cost constant time for each slot.
        let slots = capacity.max(self.slab.slots() + self.slab.slots() / 2);
        self.slab.places_for(*shape, slots)
            + DIRECTORY_SLACK
            + places_for_steps(*shape, buckets, slots)
    }

    fn heap_bytes(&self) -> usize {
        self.slab.heap_bytes() + self.journal.as_deref().map_or(0, Journal::heap_bytes)
    }
}

impl SlabStorage {
    /// See [`Journal::settle`].
    pub(super) fn settle_journal(&mut self, shape: Shape) -> Vec<Route> {
        let Some(journal) = &mut self.journal else { return Vec::new() };
        let routes = journal.settle(&self.slab, shape);
        self.trim_journal();
        routes
    }

    /// Drops the journal if nothing needs it any more.
    pub(super) fn trim_journal(&mut self) {
        let Some(journal) = &mut self.journal else { return };
        journal.forget_unused();
        if !journal.is_needed() {
            self.journal = None;
        }
    }
}

/// The places that a directory keeps in hand for the chunks that are added while its successor is
/// built, over a slab of so many `slots`. Each write takes at most one slot, and this allows for twice
/// as many writes as the steps need.
pub(super) fn places_for_steps(shape: Shape, buckets: usize, slots: usize) -> usize {
    let capacity = IndexTable::capacity(buckets);
    // A step passes over several runs for each key that it could have copied.
    let steps = capacity / STEP_KEYS + slots / (4 * STEP_KEYS);
    2 * steps / Slab::chunk_len(shape, capacity) + 2
}

/// The record of an unlinked entry, whose slot is named by its shard and its number there.
#[inline(always)]
pub(super) fn retired(shard: u32, id: EntryId, entry: NonNull<()>) -> Retired {
    Retired { entry, slot: u64::from(shard) << 32 | u64::from(id.to_bits()) }
}

#[inline(always)]
pub(super) fn shard_of(retired: &Retired) -> usize {
    (retired.slot >> 32) as usize
}

#[inline(always)]
pub(super) fn id_of(retired: &Retired) -> EntryId {
    EntryId::from_bits(retired.slot as u32).expect("it was made from a number")
}

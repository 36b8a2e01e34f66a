//! What one shard's lock protects, and how its slots are named outside it.

use std::ptr::NonNull;

use crate::raw::index::{Table, Wear};
use crate::raw::reclaim::Dead;
use crate::raw::slab::{EntryId, Slab};

/// What a shard's writers change. Readers never come here: they start from the map's `Tables`.
///
/// The fields are ordered so that an ordinary write dirties only the lock's cache line.
#[repr(C)]
pub(super) struct State<T> {
    pub(super) wear: Wear,
    pub(super) slab: Slab<T>,
    /// The published table. It is there whenever the slab has a chunk.
    pub(super) table: Option<Table<T>>,
}

impl<T> Default for State<T> {
    fn default() -> Self {
        Self { wear: Wear::default(), slab: Slab::new(), table: None }
    }
}

impl<T> State<T> {
    #[inline]
    pub(super) fn buckets(&self) -> usize {
        self.table.as_ref().map_or(0, Table::buckets)
    }
}

/// The record of a dead entry, whose slot is named by its shard and its number there.
#[inline(always)]
pub(super) fn dead<T>(shard: u32, id: EntryId, entry: NonNull<T>) -> Dead {
    Dead { entry: entry.cast(), slot: u64::from(shard) << 32 | u64::from(id.to_bits()) }
}

#[inline(always)]
pub(super) fn shard_of(dead: &Dead) -> u32 {
    (dead.slot >> 32) as u32
}

#[inline(always)]
pub(super) fn id_of(dead: &Dead) -> EntryId {
    EntryId::from_bits(dead.slot as u32).expect("it was made from a number")
}

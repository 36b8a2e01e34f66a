//! The shards' part in a sweep: taking back the slots of entries that have been dropped.

use std::mem;

use super::storage::{SlabStorage, id_of, shard_of};
use super::table::IndexTable;
use crate::raw::reclaim::{Busy, Retired};
use crate::raw::shards::{Shards, State, Table};
use crate::raw::slab::Shape;
use crate::sizes::BATCH;

/// The most groups into which slots are sorted by shard.
const GROUPS: usize = 256;

/// The most entries of this shape that make a batch. Large ones are limited by their bytes.
pub(super) fn batch_limit(shape: Shape) -> usize {
    (256 * 1024 / shape.stride).clamp(1, BATCH)
}

impl Shards<SlabStorage> {
    /// Frees slots for new entries, and leaves in the list those whose shards it skips.
    ///
    /// # Safety
    ///
    /// Each must be a slot that this map retired, whose entry has been dropped.
    pub(super) unsafe fn take_back(&self, slots: &mut Vec<Retired>, busy: Busy) {
        // A shard that was busy has often been unlocked by the time that the others are done.
        for _ in 0..2 {
            let grouped = group_by_shard(mem::take(slots), self.count());
            for group in grouped.chunk_by(|a, b| shard_of(a) == shard_of(b)) {
                let number = shard_of(&group[0]);
                // A write must not wait for a shard that it does not touch.
                let shard = match busy {
                    Busy::Wait => self.locks.lock(number),
                    Busy::Skip => self.locks.try_lock(number),
                };
                match shard {
                    // SAFETY: the slots are this shard's, the caller has dropped their entries, and
                    // they leave the list here.
                    Some(mut shard) => unsafe { shard.release(*self.shape, group) },
                    None => slots.extend_from_slice(group),
                }
            }
        }
    }
}

impl State<SlabStorage> {
    /// Chunks that empty are given back, but for as many slots as the index has room for.
    ///
    /// # Safety
    ///
    /// The slots must be this shard's, with their entries dropped, and be released only once.
    pub(super) unsafe fn release(&mut self, shape: Shape, slots: &[Retired]) {
        let max_recent = 4 * batch_limit(shape);
        let keep = IndexTable::capacity(self.buckets());
        let slots = slots.iter().map(|slot| (id_of(slot), slot.entry));
        // SAFETY: a dropped entry is out of every reader's reach, and the caller releases it once.
        unsafe { self.storage.slab.release(shape, slots, max_recent, keep) };
    }
}

/// A counting sort. With more than `GROUPS` shards, some of them stay mingled.
fn group_by_shard(slots: Vec<Retired>, shards: usize) -> Vec<Retired> {
    // A call on the whole map leaves them in order.
    if slots.len() <= 2 || slots.is_sorted_by_key(shard_of) {
        return slots;
    }
    let group = |slot: &Retired| shard_of(slot) % GROUPS;
    // At first the size of each group, and then where its next slot goes.
    let mut next = [0_usize; GROUPS];
    for slot in &slots {
        next[group(slot)] += 1;
    }
    let mut start = 0;
    for place in next.iter_mut().take(shards) {
        let size = mem::replace(place, start);
        start += size;
    }
    let mut grouped = slots.clone();
    for slot in slots {
        grouped[next[group(&slot)]] = slot;
        next[group(&slot)] += 1;
    }
    grouped
}

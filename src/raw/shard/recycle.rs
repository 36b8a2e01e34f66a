//! The shards' part in a sweep: dropping entries, and taking their slots back.

use super::state::{State, id_of, shard_of};
use super::{Shards, UntypedShards};
use crate::raw::index;
use crate::raw::reclaim::{Busy, Destroyer, EntryOwner, Retired};
use crate::raw::slab::Shape;
use crate::sizes::BATCH;

/// The most groups into which slots are sorted by shard.
const GROUPS: usize = 256;

/// The most entries of this shape that make a batch. Large ones are limited by their bytes.
pub(super) fn batch_limit(shape: Shape) -> usize {
    (256 * 1024 / shape.stride).clamp(1, BATCH)
}

impl<T> EntryOwner for Shards<T> {
    fn len(&self) -> usize {
        self.untyped.len()
    }

    /// Enough that each visit to a shard's lock serves several slots.
    fn recycling_batch(&self) -> usize {
        8 * self.locks.count().min(batch_limit(Shape::of::<T>()))
    }

    unsafe fn destroy(&self, entries: &[Retired], destroyer: &mut Destroyer) {
        // SAFETY: the caller gives up entries that this map retired, and those are of type `T`.
        entries.iter().for_each(|dead| unsafe { destroyer.destroy(dead.entry.cast::<T>()) });
    }

    unsafe fn recycle(&self, slots: &mut Vec<Retired>, busy: Busy) {
        // SAFETY: the caller promises that this map retired the slots, and that they are empty.
        unsafe { self.untyped.take_back(slots, busy) };
    }
}

impl UntypedShards {
    /// # Safety
    ///
    /// As for `EntryOwner::recycle`.
    unsafe fn take_back(&self, slots: &mut Vec<Retired>, busy: Busy) {
        // A shard that was busy has often been unlocked by the time that the others are done.
        for _ in 0..2 {
            let grouped = group_by_shard(std::mem::take(slots), self.locks.count());
            for group in grouped.chunk_by(|a, b| shard_of(a) == shard_of(b)) {
                let number = shard_of(&group[0]) as usize;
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

impl State {
    /// Chunks that empty are given back, but for as many slots as the index has room for.
    ///
    /// # Safety
    ///
    /// The slots must be this shard's, with their entries dropped, and be released only once.
    pub(super) unsafe fn release(&mut self, shape: Shape, slots: &[Retired]) {
        let (recent, keep) = (4 * batch_limit(shape), index::capacity(self.buckets()));
        let slots = slots.iter().map(|slot| (id_of(slot), slot.entry));
        // SAFETY: a dropped entry is out of every reader's reach, and the caller releases it once.
        unsafe { self.slab.release(shape, slots, recent, keep) };
    }
}

/// A counting sort. With more than `GROUPS` shards, some of them stay mingled.
fn group_by_shard(slots: Vec<Retired>, shards: usize) -> Vec<Retired> {
    // A call on the whole map leaves them in order.
    if slots.len() <= 2 || slots.is_sorted_by_key(shard_of) {
        return slots;
    }
    let group = |slot: &Retired| shard_of(slot) as usize % GROUPS;
    let mut next = [0_usize; GROUPS];
    slots.iter().for_each(|slot| next[group(slot)] += 1);
    next.iter_mut().take(shards).fold(0, |start, count| start + std::mem::replace(count, start));
    let mut grouped = slots.clone();
    for slot in slots {
        grouped[next[group(&slot)]] = slot;
        next[group(&slot)] += 1;
    }
    grouped
}

//! Where the entries of one shard live. They never move (invariant 1).
//!
//! A slot is *free*, then *live* (in the index), then *retired* (perhaps still being read), then
//! free again. The slab hands out addresses and drops no entry.
//!
//! A new entry goes to the lowest chunk that has room, so replacing scattered entries gathers them
//! together and empties the chunks above.
//!
//! A slab does not know the type of its entries, and has no room to keep their [`Shape`]. Its one
//! user, the shard, passes the same shape to every call.
//!
//! The numbered invariants are in `raw/mod.rs`.

mod chunk;
mod flips;
mod id;
mod poison;
mod run;
mod shape;

use std::iter::from_fn;
use std::ptr::NonNull;

use self::chunk::Chunk;
pub(super) use self::flips::Flips;
pub(crate) use self::id::EntryId;
use self::run::take_lowest;
pub(super) use self::run::{RUN_LEN, Run};
pub(crate) use self::shape::Shape;
use crate::error::TryReserveError;

/// What every write changes comes first, to share the lock's cache line.
#[repr(C)]
pub(super) struct Slab {
    /// Slots that were freed in chunks no higher than `lowest`. In a steady flow of replacements
    /// that is all of them, and the chunks' bitmaps of free slots go untouched.
    recent: Vec<EntryId>,
    /// Free slots that were taken from one run of a chunk, and the number of its first slot.
    run: u64,
    run_start: EntryId,
    /// No chunk before this one has a free slot in its bitmap.
    lowest: u32,
    chunks: Vec<Chunk>,
    /// No place before this one is a hole.
    first_hole: u32,
    /// The sum of the chunks' lengths.
    slots: u32,
}

/// Part of one run, as a step of growth takes it.
pub(super) struct PartialRun {
    /// The number of the run's first slot.
    pub(super) first: EntryId,
    pub(super) chunk_start: NonNull<()>,
    /// It has only the live slots of this part.
    pub(super) run: Run,
    /// The position after this part.
    pub(super) end: usize,
}

impl Slab {
    pub(super) fn new() -> Self {
        Self {
            recent: Vec::new(),
            run: 0,
            run_start: EntryId::PLACEHOLDER,
            lowest: 0,
            chunks: Vec::new(),
            first_hole: 0,
            slots: 0,
        }
    }

    /// The length of a new chunk in a slab of `slots` slots. A small slab doubles. After that, the
    /// square root balances each chunk's bookkeeping against the unused end of the last one.
    pub(super) fn chunk_len(shape: Shape, slots: usize) -> usize {
        (3 * slots.isqrt()).max(slots.clamp(4, 64)).min(shape.offsets())
    }

    /// Directory places that suffice until the slab has `slots` slots.
    pub(super) fn places_for(&self, shape: Shape, slots: usize) -> usize {
        let missing = slots.saturating_sub(self.slots());
        let chunks = missing.div_ceil(Self::chunk_len(shape, self.slots().max(slots / 2)));
        let holes = self.chunks.iter().filter(|chunk| chunk.len() == 0).count();
        self.chunks.len() + chunks.saturating_sub(holes)
    }

    /// The place that the next chunk will take.
    pub(super) fn next_place(&mut self) -> usize {
        let rest = self.chunks.iter().skip(self.first_hole as usize);
        self.first_hole += rest.take_while(|chunk| chunk.len() > 0).count() as u32;
        self.first_hole as usize
    }

    #[inline]
    pub(super) fn slots(&self) -> usize {
        self.slots as usize
    }

    /// No fewer than the runs and the holes that it has.
    pub(super) fn most_runs(&self) -> usize {
        self.slots() / RUN_LEN + self.chunks.len()
    }

    /// Slots that can be filled without a new chunk.
    pub(super) fn spare(&self) -> usize {
        self.recent.len()
            + self.run.count_ones() as usize
            + self.chunks.iter().map(Chunk::free).sum::<usize>()
    }

    /// Allocates a chunk at `next_place` and returns its address.
    pub(super) fn add_chunk(
        &mut self,
        shape: Shape,
        len: usize,
    ) -> Result<NonNull<()>, TryReserveError> {
        let place = self.next_place();
        if place >= shape.max_chunks() {
            return Err(TryReserveError::OVERFLOW);
        }
        if place == self.chunks.capacity() {
            let more = place / 2 + 1;
            let refused = |_| TryReserveError::for_array::<Chunk>(place + more);
            self.chunks.try_reserve_exact(more).map_err(refused)?;
        }
        let chunk = Chunk::new(shape, len)?;
        match self.chunks.get_mut(place) {
            Some(hole) => *hole = chunk,
            None => self.chunks.push(chunk),
        }
        self.lowest = self.lowest.min(place as u32);
        self.slots += len as u32;
        Ok(self.chunks[place].start())
    }

    /// Finds `occupy` a slot to give. Returns whether there is one.
    #[inline(always)]
    pub(super) fn find_free_slot(&mut self, shape: Shape) -> bool {
        !self.recent.is_empty() || self.run != 0 || self.take_run(shape)
    }

    #[inline(never)]
    fn take_run(&mut self, shape: Shape) -> bool {
        while let Some(chunk) = self.chunks.get_mut(self.lowest as usize) {
            if chunk.free() > 0 {
                let (offset, run) = chunk.take_free_run().expect("it has a free slot");
                self.run = run;
                self.run_start = EntryId::new(shape, self.lowest as usize, offset);
                return true;
            }
            self.lowest += 1;
        }
        false
    }

    #[inline(always)]
    fn pop_free(&mut self) -> Option<EntryId> {
        self.recent.pop().or_else(|| take_lowest(&mut self.run).map(|bit| self.run_start.plus(bit)))
    }

    /// Makes the slot that `find_free_slot` found live. The caller must write an entry there before
    /// anything else can look at the slab.
    #[inline(always)]
    pub(super) fn occupy(&mut self, shape: Shape) -> (EntryId, NonNull<()>) {
        let id = self.pop_free().expect("room was made");
        let chunk = &mut self.chunks[id.chunk(shape)];
        chunk.set_live(id.offset(shape), true);
        // SAFETY: `set_live` has checked that the chunk has this slot, and a slab has one shape.
        let slot = unsafe { shape.slot(chunk.start(), id.offset(shape)) };
        poison::set(slot, shape.stride, false);
        (id, slot)
    }

    /// Makes a live slot retired.
    #[inline(always)]
    pub(super) fn retire(&mut self, shape: Shape, id: EntryId) {
        self.chunks[id.chunk(shape)].set_live(id.offset(shape), false);
    }

    pub(super) fn retire_all(&mut self) {
        for chunk in &mut self.chunks {
            chunk.clear_live();
        }
    }

    /// Makes retired slots free. A chunk that this empties is given back, provided that `keep` slots
    /// remain. At most `max_recent` slots bypass the bitmaps.
    ///
    /// # Safety
    ///
    /// Each slot must be retired and out of every reader's reach, and be released only once.
    #[inline]
    pub(super) unsafe fn release(
        &mut self,
        shape: Shape,
        slots: impl ExactSizeIterator<Item = (EntryId, NonNull<()>)> + Clone,
        max_recent: usize,
        keep: usize,
    ) {
        for (_, slot) in slots.clone() {
            poison::set(slot, shape.stride, true);
        }
        let ids = slots.map(|(id, _)| id);
        let highest = ids.clone().map(|id| id.chunk(shape)).max().unwrap_or(0);
        if highest <= self.lowest as usize && self.recent.len() + ids.len() <= max_recent {
            self.recent.extend(ids);
            return;
        }
        for id in ids {
            if id.chunk(shape) <= self.lowest as usize && self.recent.len() < max_recent {
                self.recent.push(id);
            } else {
                self.mark_free(shape, id);
                self.free_if_empty(id.chunk(shape), keep);
            }
        }
    }

    fn mark_free(&mut self, shape: Shape, id: EntryId) {
        self.chunks[id.chunk(shape)].set_free(id.offset(shape));
        self.lowest = self.lowest.min(id.chunk(shape) as u32);
    }

    /// No reader can reach a chunk whose slots are all free (invariant 6).
    fn free_if_empty(&mut self, place: usize, keep: usize) {
        let chunk = &mut self.chunks[place];
        if chunk.free() == chunk.len() && self.slots as usize - chunk.len() >= keep {
            self.slots -= chunk.len() as u32;
            *chunk = Chunk::hole();
            self.first_hole = self.first_hole.min(place as u32);
        }
    }

    /// The address of each chunk, in the directory's order.
    pub(super) fn chunk_starts(&self) -> impl Iterator<Item = NonNull<()>> {
        self.chunks.iter().map(Chunk::start)
    }

    /// Every live entry, in the order of memory.
    #[inline]
    pub(super) fn live(&self, shape: Shape) -> impl Iterator<Item = (EntryId, NonNull<()>)> {
        self.runs_from(shape, 0).flat_map(move |(first, mut run)| {
            // SAFETY: the slab is borrowed, so the chunk stays.
            from_fn(move || unsafe { run.next_of(shape) })
                .map(move |(bit, at)| (first.plus(bit), at))
        })
    }

    /// Each run of the chunks from `place` on, with the number of its first slot.
    #[inline]
    pub(super) fn runs_from(
        &self,
        shape: Shape,
        place: usize,
    ) -> impl Iterator<Item = (EntryId, Run)> {
        self.chunks.iter().enumerate().skip(place).flat_map(move |(place, chunk)| {
            chunk.runs(shape).map(move |(offset, run)| (EntryId::new(shape, place, offset), run))
        })
    }

    /// The slots from a [position](EntryId::position) to the end of its run, or to its `limit`th live
    /// one if that comes first. It is `None` past the last chunk.
    #[inline]
    pub(super) fn partial_run_at(
        &self,
        shape: Shape,
        position: usize,
        limit: usize,
    ) -> Option<PartialRun> {
        let place = position / shape.offsets();
        let offset = position % shape.offsets();
        let chunk = self.chunks.get(place)?;
        let run_offset = offset - offset % RUN_LEN;
        let mut run =
            if offset < chunk.len() { chunk.run(shape, run_offset) } else { Run::empty() };
        let end_offset = run_offset + run.narrow(offset - run_offset, limit);
        // A chunk may be shorter than its range of positions.
        let end_offset = if end_offset < chunk.len() { end_offset } else { shape.offsets() };
        Some(PartialRun {
            first: EntryId::new(shape, place, run_offset),
            chunk_start: chunk.start(),
            run,
            end: place * shape.offsets() + end_offset,
        })
    }

    /// A copy of the runs that had live entries before these flips. It can be read without the lock.
    pub(super) fn live_runs(&self, shape: Shape, flips: &Flips) -> Vec<Run> {
        let mut runs = Vec::with_capacity(self.most_runs());
        self.runs_from(shape, 0).for_each(|(first, mut run)| {
            run.flip(flips.of_run(shape, first));
            if !run.is_empty() {
                runs.push(run);
            }
        });
        runs
    }

    /// One live entry, as a run of its own. The search goes on from the chunk `last_found`, so
    /// taking and removing entries one by one does not pass over ever more empty chunks.
    pub(super) fn any_live(&self, shape: Shape, last_found: &mut u32) -> Option<(EntryId, Run)> {
        let onward = self.runs_from(shape, *last_found as usize);
        let (first, mut run) =
            onward.chain(self.runs_from(shape, 0)).find(|(_, run)| !run.is_empty())?;
        *last_found = first.chunk(shape) as u32;
        Some((first.plus(run.truncate()), run))
    }

    /// The first live entry in the order of memory, as a run of its own.
    pub(super) fn first_live(&self, shape: Shape) -> Option<(EntryId, Run)> {
        let in_use = self.chunks.iter().enumerate().filter(|(_, chunk)| chunk.free() < chunk.len());
        let mut runs =
            in_use.flat_map(|(place, chunk)| chunk.runs(shape).map(move |run| (place, run)));
        let (place, (offset, mut run)) = runs.find(|(_, (_, run))| !run.is_empty())?;
        Some((EntryId::new(shape, place, offset).plus(run.truncate()), run))
    }

    /// The live entries above the lowest chunks that have `len` slots between them. Until a slot is
    /// released, new entries take the very lowest.
    pub(super) fn beyond(&mut self, shape: Shape, len: usize) -> Vec<NonNull<()>> {
        self.return_free_slots(shape);
        let mut slots = 0;
        let low = self.chunks.iter().take_while(|chunk| {
            let is_needed = slots < len;
            slots += chunk.len();
            is_needed
        });
        let low = low.count();
        self.live(shape)
            .filter(move |(id, _)| id.chunk(shape) >= low)
            .map(|(_, entry)| entry)
            .collect()
    }

    /// Puts every free slot into its chunk's bitmap.
    fn return_free_slots(&mut self, shape: Shape) {
        while let Some(id) = self.pop_free() {
            self.mark_free(shape, id);
        }
    }

    /// Frees every chunk whose slots are all free.
    pub(super) fn shrink(&mut self, shape: Shape) {
        self.return_free_slots(shape);
        for place in 0..self.chunks.len() {
            self.free_if_empty(place, 0);
        }
        let len = self.chunks.iter().rposition(|chunk| chunk.len() > 0).map_or(0, |last| last + 1);
        self.chunks.truncate(len);
        self.lowest = 0;
        self.first_hole = 0;
        self.chunks.shrink_to_fit();
        self.recent.shrink_to_fit();
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.chunks.iter().map(Chunk::heap_bytes).sum::<usize>()
            + self.chunks.capacity() * size_of::<Chunk>()
            + self.recent.capacity() * size_of::<EntryId>()
    }
}

//! Where the entries of one shard live. They never move (invariant 1).
//!
//! A slot is *free*, then *live* (in the index), then *dead* (perhaps still being read), then free
//! again. The slab hands out addresses and drops no entry.
//!
//! The shard clears dead slots' bits some at a time. Whatever reads the bitmaps must therefore get
//! the slab from `State::settled_slab`.

mod chunk;
mod id;
mod poison;

use std::ops::Range;
use std::ptr::NonNull;

use self::chunk::Chunk;
pub(super) use self::chunk::{RUN_LEN, Run};
pub(crate) use self::id::EntryId;
use self::id::Numbering;
use crate::error::{TryReserveError, try_grow};

/// A dead slot, while it is away from its shard.
pub(in crate::raw) struct Dead<T> {
    pub(in crate::raw) entry: NonNull<T>,
    pub(in crate::raw) id: EntryId,
    pub(in crate::raw) shard: u32,
}

/// What every write changes comes first, on the lock's cache line.
#[repr(C)]
pub(in crate::raw) struct Slab<T> {
    /// Slots that have been used and are free again.
    free: Vec<EntryId>,
    /// The slots that the last chunk to be opened has not used yet, each as its number less one.
    /// (The highest number would leave a range no room to end.)
    fresh: Range<u32>,
    chunks: Vec<Chunk<T>>,
    /// Places in `chunks` whose chunk was given back.
    holes: Vec<usize>,
    /// Chunks of which no slot has been used.
    unopened: Vec<usize>,
    /// The sum of the chunks' lengths.
    slots: usize,
}

impl<T> Slab<T> {
    pub(in crate::raw) fn new() -> Self {
        Self {
            chunks: Vec::new(),
            holes: Vec::new(),
            unopened: Vec::new(),
            slots: 0,
            free: Vec::new(),
            fresh: 0..0,
        }
    }

    /// The length of a new chunk in a slab of `slots` slots. A small slab doubles. After that, the
    /// square root balances each chunk's bookkeeping against the unused end of the last one.
    pub(in crate::raw) fn chunk_len(slots: usize) -> usize {
        (3 * slots.isqrt()).max(slots.clamp(8, 64)).min(Numbering::<T>::MAX_CHUNK_LEN)
    }

    /// Directory places that suffice until the slab has `slots` slots.
    pub(in crate::raw) fn places_for(&self, slots: usize) -> usize {
        let missing = slots.saturating_sub(self.slots);
        let chunks = missing.div_ceil(Self::chunk_len(self.slots.max(slots / 2)));
        self.chunks.len() + chunks.saturating_sub(self.holes.len())
    }

    /// The place that the next chunk will take.
    pub(in crate::raw) fn next_place(&self) -> usize {
        self.holes.last().copied().unwrap_or(self.chunks.len())
    }

    pub(in crate::raw) fn slots(&self) -> usize {
        self.slots
    }

    /// Slots that can be filled without a new chunk.
    pub(in crate::raw) fn spare(&self) -> usize {
        self.free.len()
            + self.fresh.len()
            + self.unopened.iter().map(|&place| self.chunks[place].len()).sum::<usize>()
    }

    /// Allocates a chunk at `next_place` and returns its address.
    pub(in crate::raw) fn add_chunk(&mut self, len: usize) -> Result<NonNull<T>, TryReserveError> {
        let place = self.next_place();
        if place >= Numbering::<T>::MAX_CHUNKS {
            return Err(TryReserveError::OVERFLOW);
        }
        try_grow(&mut self.chunks, 1)?;
        try_grow(&mut self.unopened, 1)?;

        let chunk = Chunk::new(len)?;
        if self.holes.pop().is_some() {
            self.chunks[place] = chunk;
        } else {
            self.chunks.push(chunk);
        }
        self.unopened.push(place);
        self.slots += len;
        Ok(self.chunks[place].start())
    }

    /// Whether `occupy` has a slot to give.
    #[inline]
    pub(in crate::raw) fn has_free_slot(&self) -> bool {
        !self.free.is_empty() || !self.fresh.is_empty() || !self.unopened.is_empty()
    }

    /// Makes a free slot live. The caller must write an entry there before anything else can
    /// look at the slab.
    #[inline(always)]
    pub(in crate::raw) fn occupy(&mut self) -> (EntryId, NonNull<T>) {
        let id = self.free.pop().or_else(|| self.next_fresh()).unwrap_or_else(|| self.open_chunk());
        let slot = self.set_live(id, true);
        poison::set(slot, false);
        (id, slot)
    }

    #[inline]
    fn next_fresh(&mut self) -> Option<EntryId> {
        self.fresh.next().and_then(|before| EntryId::from_bits(before + 1))
    }

    /// Starts on an unopened chunk, and returns its first slot.
    #[cold]
    fn open_chunk(&mut self) -> EntryId {
        let place = self.unopened.pop().expect("room was made");
        let [first, last] =
            [0, self.chunks[place].len() - 1].map(|at| EntryId::new::<T>(place, at));
        self.fresh = first.to_bits()..last.to_bits();
        first
    }

    /// Makes a slot dead, if it is not already, and returns its address.
    #[inline]
    pub(in crate::raw) fn kill(&mut self, id: EntryId) -> NonNull<T> {
        self.set_live(id, false)
    }

    pub(in crate::raw) fn kill_all(&mut self) {
        self.chunks.iter_mut().for_each(Chunk::clear_live);
    }

    /// Makes dead slots free.
    ///
    /// # Safety
    ///
    /// Each slot must be dead, with its grace period over, and be released only once.
    pub(in crate::raw) unsafe fn release(&mut self, slots: &[Dead<T>]) {
        slots.iter().for_each(|slot| poison::set(slot.entry, true));
        self.free.extend(slots.iter().map(|slot| slot.id));
    }

    #[inline]
    fn set_live(&mut self, id: EntryId, live: bool) -> NonNull<T> {
        let chunk = &mut self.chunks[id.chunk::<T>()];
        chunk.set_live(id.offset::<T>(), live)
    }

    /// The address of each chunk, in the directory's order.
    pub(in crate::raw) fn directory(&self) -> impl Iterator<Item = NonNull<T>> {
        self.chunks.iter().map(Chunk::start)
    }

    /// Every live entry of a settled slab, in the order of memory.
    pub(in crate::raw) fn live(&self) -> impl Iterator<Item = (EntryId, NonNull<T>)> {
        self.live_by_run().flatten()
    }

    /// The same, in groups of at most `RUN_LEN`.
    pub(in crate::raw) fn live_by_run(
        &self,
    ) -> impl Iterator<Item = impl Iterator<Item = (EntryId, NonNull<T>)>> {
        self.chunks.iter().enumerate().flat_map(|(place, chunk)| {
            let entry = move |offset| (EntryId::new::<T>(place, offset), chunk.slot(offset));
            chunk.live_offsets().map(move |offsets| offsets.map(entry))
        })
    }

    /// A record of a settled slab's live entries, which can be walked without the lock.
    pub(in crate::raw) fn snapshot(&self) -> Vec<Run<T>> {
        let mut runs = Vec::with_capacity(self.slots / RUN_LEN + self.chunks.len());
        self.chunks.iter().flat_map(Chunk::runs).for_each(|run| runs.push(run));
        runs
    }

    /// Frees every chunk whose slots are all free. No reader can reach one (invariant 6).
    pub(in crate::raw) fn shrink(&mut self) {
        while let Some(id) = self.next_fresh() {
            self.free.push(id);
        }
        let mut taken: Vec<usize> = self.chunks.iter().map(Chunk::len).collect();
        self.free.iter().for_each(|id| taken[id.chunk::<T>()] -= 1);
        self.unopened.drain(..).for_each(|place| taken[place] = 0);
        self.free.retain(|id| taken[id.chunk::<T>()] > 0);

        self.chunks.truncate(taken.iter().rposition(|&taken| taken > 0).map_or(0, |last| last + 1));
        self.holes = (0..self.chunks.len()).rev().filter(|&place| taken[place] == 0).collect();
        self.holes.iter().for_each(|&place| self.chunks[place] = Chunk::hole());
        self.slots = self.chunks.iter().map(Chunk::len).sum();

        self.chunks.shrink_to_fit();
        self.holes.shrink_to_fit();
        self.unopened.shrink_to_fit();
        self.free.shrink_to_fit();
    }

    pub(in crate::raw) fn heap_bytes(&self) -> usize {
        self.chunks.iter().map(Chunk::heap_bytes).sum::<usize>()
            + self.chunks.capacity() * size_of::<Chunk<T>>()
            + (self.holes.capacity() + self.unopened.capacity()) * size_of::<usize>()
            + self.free.capacity() * size_of::<EntryId>()
    }
}

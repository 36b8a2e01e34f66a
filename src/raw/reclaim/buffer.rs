//! Ring buffers in which a stream of writes leaves one map's retired entries, with no lock and no
//! read-modify-write.
//!
//! A map has at most one buffer for each participant that a thread can own, and only that owner
//! adds to it. A thread that borrows has none: it changes participants, and would leave a batch in
//! each. All else is done under the lock of the map's backlog.

use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::retired::Retired;
use super::thread::OwnedNumber;
use crate::sizes::BATCH;
use crate::sync::{AtomicPtr, AtomicU64, AtomicUsize};

/// Aligned so that no two writers share a cache line.
#[repr(C, align(128))]
struct Buffer {
    /// The entries ever added and ever taken. Both wrap round.
    added: AtomicUsize,
    taken: AtomicUsize,
    /// Always Relaxed: it is used under the backlog's lock.
    added_at_last_sweep: AtomicUsize,
    cells: [BufferCell; BATCH],
}

/// A [`Retired`]. Always Relaxed: `added` and `taken` hand each cell back and forth.
struct BufferCell {
    entry: AtomicPtr<()>,
    slot: AtomicU64,
}

impl Buffer {
    fn new() -> Self {
        let new_cell =
            |_| BufferCell { entry: AtomicPtr::new(ptr::null_mut()), slot: AtomicU64::new(0) };
        Self {
            added: AtomicUsize::new(0),
            taken: AtomicUsize::new(0),
            added_at_last_sweep: AtomicUsize::new(0),
            cells: std::array::from_fn(new_cell),
        }
    }

    /// As `Buffers::take`, for this one.
    fn take(&self, out: &mut Vec<Retired>, spare_below: usize) -> bool {
        // Acquire: pairs with `Buffers::push`.
        let added = self.added.load(Acquire);
        // Relaxed: it is stored only under the lock.
        let taken = self.taken.load(Relaxed);
        let len = added.wrapping_sub(taken);
        if len == 0 {
            return false;
        }
        let is_growing = self.added_at_last_sweep.swap(added, Relaxed) != added;
        if is_growing && len < spare_below {
            return true;
        }
        out.extend((0..len).map(|offset| {
            let cell = &self.cells[taken.wrapping_add(offset) % BATCH];
            let entry = NonNull::new(cell.entry.load(Relaxed)).expect("the cell was filled");
            Retired { entry, slot: cell.slot.load(Relaxed) }
        }));
        // Release: pairs with `Buffers::push`, which may then fill these cells again.
        self.taken.store(added, Release);
        true
    }

    fn len(&self) -> usize {
        // Relaxed: it is only a count.
        self.added.load(Relaxed).wrapping_sub(self.taken.load(Relaxed))
    }
}

/// A map's buffers, by the numbers of their participants. Each `OnceLock` is set under the
/// backlog's lock, so no thread ever waits in one.
#[derive(Default)]
pub(super) struct Buffers(OnceLock<Box<[OnceLock<Box<Buffer>>]>>);

impl Buffers {
    fn places(&self) -> &[OnceLock<Box<Buffer>>] {
        self.0.get().map_or(&[], |places| places)
    }

    fn iter(&self) -> impl Iterator<Item = &Buffer> {
        self.places().iter().filter_map(|place| Some(&**place.get()?))
    }

    /// Adds an entry to this thread's buffer, if it has one and the new length is within
    /// `new_lengths`, which must include nothing above `BATCH`. Returns that length.
    #[inline(always)]
    pub(super) fn push(
        &self,
        participant: OwnedNumber,
        retired: Retired,
        new_lengths: Range<usize>,
    ) -> Option<usize> {
        let buffer = self.0.get()?.get(participant.get())?.get()?;
        // Relaxed: only the participant's owner stores it.
        let added = buffer.added.load(Relaxed);
        // Acquire: pairs with `Buffer::take`.
        let taken = buffer.taken.load(Acquire);
        let new_len = added.wrapping_sub(taken) + 1;
        if !new_lengths.contains(&new_len) {
            return None;
        }
        let cell = &buffer.cells[added % BATCH];
        cell.entry.store(retired.entry.as_ptr(), Relaxed);
        cell.slot.store(retired.slot, Relaxed);
        // Release: pairs with `Buffer::take`, and puts the unlinking before the entry's ticket.
        buffer.added.store(added.wrapping_add(1), Release);
        Some(new_len)
    }

    /// Gives this thread a buffer. `ownable` is how many participants can be owned.
    pub(super) fn open(&self, participant: OwnedNumber, ownable: usize) {
        let places = self.0.get_or_init(|| (0..ownable).map(|_| OnceLock::new()).collect());
        places[participant.get()].get_or_init(|| Box::new(Buffer::new()));
    }

    /// Moves the entries to `out`, and returns whether any buffer had some.
    ///
    /// A buffer with fewer than `spare_below` entries is left alone if it has grown since the last
    /// sweep. Its own thread will soon fill it, and drops fastest what it has just touched.
    pub(super) fn take(&self, out: &mut Vec<Retired>, spare_below: usize) -> bool {
        let mut has_found_any = false;
        for buffer in self.iter() {
            has_found_any |= buffer.take(out, spare_below);
        }
        has_found_any
    }

    /// The entries in all the buffers.
    pub(super) fn len(&self) -> usize {
        self.iter().map(Buffer::len).sum()
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(self.places()) + self.iter().count() * size_of::<Buffer>()
    }
}

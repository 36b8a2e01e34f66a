//! Where a stream of writes leaves one map's dead entries, with no lock and no read-modify-write.
//!
//! A map has at most one ring buffer for each seat that a thread can own, and only that seat's
//! owner adds to it. A borrower has none: it changes seats, and would leave a batch in each. All
//! else is done under the lock of the map's backlog.

use std::ops::Range;
use std::ptr::{self, NonNull};
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::lease::OwnSeat;
use super::retired::Retired;
use crate::sizes::BATCH;
use crate::sync::{AtomicPtr, AtomicU64, AtomicUsize};

/// Aligned so that no two writers share a cache line.
#[repr(C, align(128))]
struct Buffer {
    /// The entries ever added and ever taken. Both wrap round.
    added: AtomicUsize,
    taken: AtomicUsize,
    /// What `added` was at the last sweep. Always Relaxed: it is used under the lock.
    seen: AtomicUsize,
    /// Always Relaxed: `added` and `taken` hand each cell back and forth.
    cells: [(AtomicPtr<()>, AtomicU64); BATCH],
}

/// A map's buffers, by the number of their seats.
#[derive(Default)]
pub(super) struct Buffers(OnceLock<Box<[OnceLock<Box<Buffer>>]>>);

impl Buffers {
    fn iter(&self) -> impl Iterator<Item = &Buffer> {
        self.0.get().into_iter().flatten().filter_map(|place| Some(&**place.get()?))
    }

    /// Adds an entry to this thread's buffer, if there is one and its new length is within
    /// `lengths`, which must include nothing above `BATCH`. Returns that length.
    #[inline(always)]
    pub(super) fn push(
        &self,
        seat: OwnSeat,
        dead: Retired,
        lengths: Range<usize>,
    ) -> Option<usize> {
        let buffer = self.0.get()?.get(seat.0)?.get()?;
        // Relaxed: only the seat's owner stores it. Acquire: pairs with `take`.
        let (added, taken) = (buffer.added.load(Relaxed), buffer.taken.load(Acquire));
        let len = Some(added.wrapping_sub(taken) + 1).filter(|len| lengths.contains(len))?;
        let (entry, slot) = &buffer.cells[added % BATCH];
        entry.store(dead.entry.as_ptr(), Relaxed);
        slot.store(dead.slot, Relaxed);
        // Release: pairs with `take`, and puts the unlinking before the entry's ticket.
        buffer.added.store(added.wrapping_add(1), Release);
        Some(len)
    }

    /// Gives this thread a buffer. `seats` is how many can be owned.
    pub(super) fn open(&self, seat: OwnSeat, seats: usize) {
        let places = self.0.get_or_init(|| (0..seats).map(|_| OnceLock::new()).collect());
        places[seat.0].get_or_init(|| {
            let [added, taken, seen] = [0; 3].map(AtomicUsize::new);
            let cells = [(); BATCH].map(|()| (AtomicPtr::new(ptr::null_mut()), AtomicU64::new(0)));
            Box::new(Buffer { added, taken, seen, cells })
        });
    }

    /// Moves the entries out, and returns whether any buffer had some. One with fewer than
    /// `spare_below` that is still being added to is left alone: entries are dropped fastest by the
    /// thread that last touched them.
    pub(super) fn take(&self, out: &mut Vec<Retired>, spare_below: usize) -> bool {
        self.iter().fold(false, |has_found, buffer| {
            // Acquire: pairs with `push`. Relaxed: it is stored only under the lock.
            let (added, taken) = (buffer.added.load(Acquire), buffer.taken.load(Relaxed));
            let len = added.wrapping_sub(taken);
            if len > 0 && (buffer.seen.swap(added, Relaxed) == added || len >= spare_below) {
                let cells = (0..len).map(|at| &buffer.cells[taken.wrapping_add(at) % BATCH]);
                out.extend(cells.map(|(entry, slot)| Retired {
                    entry: NonNull::new(entry.load(Relaxed)).expect("the cell was filled"),
                    slot: slot.load(Relaxed),
                }));
                // Release: pairs with `push`, which may then fill these cells again.
                buffer.taken.store(added, Release);
            }
            has_found || len > 0
        })
    }

    /// The entries in the buffers, and the bytes that those take.
    pub(super) fn footprint(&self) -> (usize, usize) {
        // Relaxed: it is only a count.
        let len = |it: &Buffer| it.added.load(Relaxed).wrapping_sub(it.taken.load(Relaxed));
        let table = self.0.get().map_or(0, |places| size_of_val(&**places));
        (self.iter().map(len).sum(), table + self.iter().count() * size_of::<Buffer>())
    }
}

//! Where a thread in a dense stream of writes leaves one map's dead entries, with no lock and no
//! read-modify-write. Any sweep of that map can take them.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::retired::Dead;
use crate::sync::{Arc, AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};

/// Aligned so that no two writers share a cache line.
#[repr(align(128))]
struct Buffer {
    /// Always Relaxed: `len` publishes a cell, and the map's lock comes before its reuse.
    cells: Box<[(AtomicPtr<()>, AtomicU64)]>,
    len: AtomicUsize,
    closed: AtomicBool,
}

/// The writing thread's end.
pub(super) struct Producer(Arc<Buffer>);

/// The map's end, which is used under the map's lock.
pub(super) struct Consumer {
    buffer: Arc<Buffer>,
    taken: usize,
    /// The buffer's length at the last sweep.
    seen: usize,
}

pub(super) fn open(capacity: usize) -> (Producer, Consumer) {
    let cell = |_| (AtomicPtr::new(ptr::null_mut()), AtomicU64::new(0));
    let cells = (0..capacity).map(cell).collect();
    let buffer =
        Arc::new(Buffer { cells, len: AtomicUsize::new(0), closed: AtomicBool::new(false) });
    (Producer(Arc::clone(&buffer)), Consumer { buffer, taken: 0, seen: 0 })
}

impl Producer {
    /// Returns whether there was room.
    #[inline(always)]
    pub(super) fn push(&mut self, dead: Dead) -> bool {
        let len = self.len();
        let Some((entry, slot)) = self.0.cells.get(len) else { return false };
        entry.store(dead.entry.as_ptr(), Relaxed);
        slot.store(dead.slot, Relaxed);
        // Release: pairs with `Consumer::take`, and puts the unlinking before the entry's ticket.
        self.0.len.store(len + 1, Release);
        true
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        // Relaxed: only the producer stores.
        self.0.len.load(Relaxed)
    }

    /// Whether the map has gone.
    pub(super) fn is_orphaned(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }
}

impl Drop for Producer {
    fn drop(&mut self) {
        // Release: pairs with `Consumer::take`, which then sees the final length.
        self.0.closed.store(true, Release);
    }
}

impl Consumer {
    /// Moves out what waits, unless `spare_active` is set and the producer has written since the
    /// last sweep. Returns whether more may come.
    pub(super) fn take(&mut self, out: &mut Vec<Dead>, spare_active: bool) -> bool {
        // Acquire: pairs with `Producer::drop`.
        let closed = self.buffer.closed.load(Acquire);
        // Acquire: pairs with `Producer::push`.
        let len = self.buffer.len.load(Acquire);
        if closed || !spare_active || len == self.seen {
            out.extend(self.buffer.cells[self.taken..len].iter().map(|(entry, slot)| Dead {
                entry: NonNull::new(entry.load(Relaxed)).expect("the cell was filled"),
                slot: slot.load(Relaxed),
            }));
            self.taken = len;
        }
        self.seen = len;
        !closed
    }

    /// If this is the other end of `producer`, moves out what waits and starts the buffer again.
    pub(super) fn rewind(&mut self, producer: &mut Producer, out: &mut Vec<Dead>) -> bool {
        let is_pair = Arc::ptr_eq(&self.buffer, &producer.0);
        if is_pair {
            self.take(out, false);
            // Relaxed: consumers come after this through the map's lock.
            self.buffer.len.store(0, Relaxed);
            (self.taken, self.seen) = (0, 0);
        }
        is_pair
    }

    pub(super) fn waiting(&self) -> usize {
        // Relaxed: it is only a count.
        self.buffer.len.load(Relaxed) - self.taken
    }

    pub(super) fn heap_bytes(&self) -> usize {
        // The `Arc`'s counts take a line of their own.
        2 * size_of::<Buffer>() + size_of_val(&*self.buffer.cells)
    }
}

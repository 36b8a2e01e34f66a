//! What one shard's lock protects.

use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use crate::raw::index::{Table, Wear};
use crate::raw::reclaim::{Destroyer, Retired};
use crate::raw::slab::{Dead, EntryId, Slab};
use crate::sizes::SHARD_BUFFER;
use crate::sync::{AtomicUsize, Mutex};

/// What a shard's writers change. Readers never come here: they start from the map's `Tables`.
///
/// The fields are ordered so that an ordinary write dirties only the lock's cache line and the
/// buffer's.
#[repr(C)]
pub(in crate::raw) struct Shard<T> {
    /// Live entries. Stored under the lock and loaded without it, always Relaxed: nothing is read
    /// on the strength of it.
    len: AtomicUsize,
    pub(in crate::raw) state: Mutex<State<T>>,
}

#[repr(C)]
pub(in crate::raw) struct State<T> {
    buffered: u32,
    pub(in crate::raw) wear: Wear,
    pub(in crate::raw) slab: Slab<T>,
    /// The published table. It is there whenever the slab has a chunk.
    pub(in crate::raw) table: Option<Table<T>>,
    /// Moves the buffer off the cache line of `table`, which every write reads and few change.
    _gap: [u64; 4],
    /// The first `buffered` of these are dead entries not yet handed to the map. Their bits in the
    /// slab may still be set: clearing many at once lets the cache misses overlap.
    buffer: [EntryId; SHARD_BUFFER],
}

impl<T> Shard<T> {
    pub(in crate::raw) fn new() -> Self {
        let state = State {
            table: None,
            slab: Slab::new(),
            wear: Wear::default(),
            _gap: [0; 4],
            buffer: [EntryId::new::<T>(0, 0); SHARD_BUFFER],
            buffered: 0,
        };
        Self { state: Mutex::new(state), len: AtomicUsize::new(0) }
    }

    #[inline]
    pub(in crate::raw) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    /// For the lock's holder.
    #[inline]
    pub(in crate::raw) fn set_len(&self, len: usize) {
        self.len.store(len, Relaxed);
    }

    /// Drops the live and the buffered entries.
    ///
    /// # Safety
    ///
    /// Nothing but dropping may happen to the shard afterwards.
    pub(in crate::raw) unsafe fn destroy_entries(&mut self, destroyer: &mut Destroyer) {
        let state = self.state.get_mut();
        // SAFETY: these slots hold entries, and none is used again. Once the buffered ones are
        // killed, the bitmap names only the others.
        unsafe {
            state.kill_buffered().for_each(|(_, entry)| destroyer.destroy(entry));
            state.slab.live().for_each(|(_, entry)| destroyer.destroy(entry));
        }
    }
}

impl<T> State<T> {
    #[inline]
    pub(in crate::raw) fn buckets(&self) -> usize {
        self.table.as_ref().map_or(0, Table::buckets)
    }

    #[inline]
    pub(in crate::raw) fn buffered(&self) -> usize {
        self.buffered as usize
    }

    /// Marks an entry dead, after the index has stopped naming it.
    #[inline(always)]
    pub(in crate::raw) fn buffer(&mut self, id: EntryId) {
        self.buffer[self.buffered as usize] = id;
        self.buffered += 1;
    }

    #[inline(never)]
    pub(in crate::raw) fn hand_over_dead(
        &mut self,
        shard: u32,
        retired: &Retired<Dead<T>, Table<T>>,
    ) {
        if self.buffered > 0 {
            retired.add_entries(self.kill_buffered().map(|(id, entry)| Dead { entry, id, shard }));
            self.buffered = 0;
        }
    }

    /// The slab, with a bitmap that names exactly the live entries.
    pub(in crate::raw) fn settled_slab(&mut self) -> &mut Slab<T> {
        self.kill_buffered().for_each(drop);
        &mut self.slab
    }

    fn kill_buffered(&mut self) -> impl Iterator<Item = (EntryId, NonNull<T>)> {
        self.buffer[..self.buffered as usize].iter().map(|&id| (id, self.slab.kill(id)))
    }
}

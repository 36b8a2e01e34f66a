//! Copying a shard slot for slot, so that its index can be copied too and no key is hashed.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::locked::Locked;
use super::state::State;
use crate::raw::index::{self, Table};
use crate::raw::reclaim::Destroyer;
use crate::raw::slab::{EntryId, RUN_LEN, Run, Shape};

/// A shard that no map has yet. Its index names all of the original's entries, and its slab has
/// those that have been copied so far.
pub(in crate::raw) struct Replica<T> {
    state: State,
    len: usize,
    originals: Vec<(EntryId, Run)>,
    entries: PhantomData<*mut T>,
}

impl State {
    /// A copy of the index beside an empty slab of the same chunks, unless much of it would be
    /// waste for `len` entries.
    fn empty_twin(&self, shape: Shape, len: usize) -> Option<Self> {
        let Self { wear, slab, table, .. } = self;
        let table = table.as_ref()?;
        if slab.slots() > len + len / 4 + RUN_LEN || table.buckets() > index::buckets_for(len) {
            return None;
        }
        let (copy, buckets) = (slab.empty_twin(shape).ok()?, table.index().0);
        let bucket = |at: usize| buckets[at].duplicate();
        let table =
            Table::new(buckets.len(), bucket, table.directory_len(), copy.directory()).ok()?;
        Some(Self { wear: wear.clone(), slab: copy, table: Some(table), ..Self::default() })
    }
}

impl<T> Locked<'_, T> {
    /// The start of a copy, unless much of it would be waste.
    pub(in crate::raw) fn replica(&self) -> Option<Replica<T>> {
        let len = self.state.len();
        let state = self.state.empty_twin(Self::SHAPE, len)?;
        let originals = self.state.slab.runs_from(Self::SHAPE, 0).collect();
        Some(Replica { state, len, originals, entries: PhantomData })
    }

    /// Becomes a copy whose `fill` has succeeded. The shard must never have had a table.
    ///
    /// # Safety
    ///
    /// Nothing but `fill` may have been called on the replica, once, and it must have returned
    /// true.
    pub(in crate::raw) unsafe fn adopt(&mut self, mut replica: Replica<T>) {
        assert!(self.state.table.is_none());
        *self.state = std::mem::take(&mut replica.state);
        self.state.set_len(replica.len);
        self.map.tables.set(self.number as usize, self.state.table.as_ref());
    }
}

impl<T> Replica<T> {
    /// Copies the entries. Returns false as soon as `duplicate` returns `None`.
    ///
    /// # Safety
    ///
    /// The original's map must have been held since before the replica was made.
    #[inline]
    pub(in crate::raw) unsafe fn fill(&mut self, duplicate: impl Fn(&T) -> Option<T>) -> bool {
        for (first, run) in std::mem::take(&mut self.originals) {
            // SAFETY: the hold keeps the originals, and the slab is their slab's twin.
            if !unsafe { self.state.slab.copy_run(first, run, &duplicate) } {
                return false;
            }
        }
        true
    }

    fn copies(&self) -> impl Iterator<Item = NonNull<T>> {
        self.state.slab.live(Shape::of::<T>()).map(|(_, entry)| entry.cast())
    }

    /// Shows each copy that has been made so far to `visit`.
    pub(in crate::raw) fn for_each_copy(&self, mut visit: impl FnMut(&T)) {
        // SAFETY: a slot is live only once its copy has been written.
        self.copies().for_each(|entry| visit(unsafe { entry.as_ref() }));
    }
}

impl<T> Drop for Replica<T> {
    fn drop(&mut self) {
        let mut destroyer = Destroyer::default();
        // SAFETY: these are the copies made so far, which nobody else has seen.
        self.copies().for_each(|entry| unsafe { destroyer.destroy(entry) });
        destroyer.finish();
    }
}

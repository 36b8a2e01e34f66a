//! All the entries as they were at one instant.
//!
//! An entry never changes while its map is shared, and a hazard on the map keeps it in its slot. So
//! a copy of each shard's bitmap of live slots is a copy of the map.

use std::iter::{Flatten, FusedIterator};
use std::marker::PhantomData;
use std::slice;

use super::pinned::PinnedMap;
use super::raw_map::RawMap;
use crate::raw::slab::Run;

pub(crate) struct MapSnapshot<'m, T> {
    /// The live slots of each shard that had any.
    shards: Vec<Vec<Run>>,
    len: usize,
    /// Began before the slots were copied, and is never renewed.
    _pinned: PinnedMap<'m, T>,
}

pub(crate) struct SnapshotIter<'s, T> {
    current: Run,
    rest: Flatten<slice::Iter<'s, Vec<Run>>>,
    remaining: usize,
    entries: PhantomData<&'s T>,
}

impl<T> RawMap<T> {
    /// Panics if this thread holds a lock of this map.
    pub(crate) fn snapshot(&self) -> MapSnapshot<'_, T> {
        let _pinned = self.pin();
        let (shards, len) = self.shards.live_at_once();
        MapSnapshot { shards, len, _pinned }
    }
}

impl<T> MapSnapshot<'_, T> {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn iter(&self) -> SnapshotIter<'_, T> {
        SnapshotIter {
            current: Run::empty(),
            rest: self.shards.iter().flatten(),
            remaining: self.len,
            entries: PhantomData,
        }
    }
}

impl<'s, T> Iterator for SnapshotIter<'s, T> {
    type Item = &'s T;

    #[inline]
    fn next(&mut self) -> Option<&'s T> {
        loop {
            // SAFETY: the run's entries were live under their shard's lock, and so were retired, if
            // at all, after the snapshot's hazard began. That is borrowed for `'s`, and keeps them
            // and their chunk.
            if let Some(entry) = unsafe { self.current.next().map(|(_, entry)| entry.as_ref()) } {
                self.remaining -= 1;
                return Some(entry);
            }
            self.current = self.rest.next()?.copy();
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl<T> ExactSizeIterator for SnapshotIter<'_, T> {}
impl<T> FusedIterator for SnapshotIter<'_, T> {}

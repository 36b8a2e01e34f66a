//! Pieces of a walk that can be handed to other threads.

use super::iter::Snapshot;
use super::pinned::PinnedMap;
use crate::raw::reclaim::Protected;

/// Runs of 64 slots in one piece.
const PIECE_RUNS: usize = 16;

pub(crate) struct Piece<'p, 'm, T> {
    snapshot: Snapshot<T>,
    pinned: &'p PinnedMap<'m, T>,
}

impl<'m, T> PinnedMap<'m, T> {
    /// The entries of one shard.
    pub(crate) fn pieces(&self, shard: usize) -> Vec<Piece<'_, 'm, T>> {
        let mut runs = self.map().shards.snapshot(shard).into_iter();
        let count = runs.len().div_ceil(PIECE_RUNS);
        let piece = |_| Piece {
            snapshot: Snapshot::new(runs.by_ref().take(PIECE_RUNS).collect()),
            pinned: self,
        };
        (0..count).map(piece).collect()
    }
}

impl<'m, T> Iterator for Piece<'_, 'm, T> {
    type Item = Protected<'m, T>;

    fn next(&mut self) -> Option<Self::Item> {
        // SAFETY: the hold began before the snapshot was taken, and is borrowed.
        unsafe { self.snapshot.next().map(|entry| self.pinned.meet(entry).protect()) }
    }
}

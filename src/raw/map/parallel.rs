//! Pieces of an iteration that can be handed to other threads.

use super::live_slots::LiveSlots;
use super::pinned::PinnedMap;
use crate::raw::reclaim::Protected;

/// Runs of 64 slots in one piece.
const PIECE_RUNS: usize = 16;

pub(crate) struct Piece<'p, 'm, T> {
    slots: LiveSlots<T>,
    pinned: &'p PinnedMap<'m, T>,
}

impl<'m, T> PinnedMap<'m, T> {
    /// The entries of one shard.
    pub(crate) fn pieces(&self, shard: usize) -> Vec<Piece<'_, 'm, T>> {
        let mut runs = self.map().shards.live_runs(shard).into_iter();
        let count = runs.len().div_ceil(PIECE_RUNS);
        let piece = |_| Piece {
            slots: LiveSlots::new(runs.by_ref().take(PIECE_RUNS).collect()),
            pinned: self,
        };
        (0..count).map(piece).collect()
    }
}

impl<'m, T> Iterator for Piece<'_, 'm, T> {
    type Item = Protected<'m, T>;

    fn next(&mut self) -> Option<Self::Item> {
        // SAFETY: the map's hazard began before the slots were copied, and is borrowed.
        unsafe { self.slots.next().map(|entry| self.pinned.visit(entry).protect()) }
    }
}

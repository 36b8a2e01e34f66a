//! Pieces of a walk that can be handed to other threads.

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::Arc;

use super::RawMap;
use super::iter::{Snapshot, copy_shard};
use crate::raw::reclaim::epoch::DetachedPin;

/// Runs of 64 slots in one piece.
const PIECE_RUNS: usize = 16;

/// A map, pinned for as long as this or anything made from it lives.
pub(crate) struct SharedWalk<'m, T> {
    map: &'m RawMap<T>,
    pin: Arc<DetachedPin>,
}

/// A share of the walk's pin. Each piece counts its own, so threads share no counter.
type Share = Arc<Arc<DetachedPin>>;

pub(crate) struct Piece<'m, T> {
    snapshot: Snapshot<T>,
    pin: Share,
    map: PhantomData<&'m T>,
}

/// As `Held`, but any thread may use and drop it.
pub(crate) struct SharedHeld<'m, T> {
    entry: NonNull<T>,
    _pin: Share,
    map: PhantomData<&'m T>,
}

// SAFETY: it stands for a `&T`, and its pin belongs to no thread.
unsafe impl<T: Sync> Send for SharedHeld<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for SharedHeld<'_, T> {}

impl<T> RawMap<T> {
    pub(crate) fn shared_walk(&self) -> SharedWalk<'_, T> {
        SharedWalk { map: self, pin: Arc::new(DetachedPin::new()) }
    }
}

impl<'m, T> SharedWalk<'m, T> {
    /// The entries of one shard.
    pub(crate) fn pieces(&self, shard: usize) -> Vec<Piece<'m, T>> {
        let mut runs = copy_shard(self.map, shard).into_iter();
        let count = runs.len().div_ceil(PIECE_RUNS);
        let piece = |_| Piece {
            snapshot: Snapshot::new(runs.by_ref().take(PIECE_RUNS).collect()),
            pin: Arc::new(Arc::clone(&self.pin)),
            map: PhantomData,
        };
        (0..count).map(piece).collect()
    }
}

impl<'m, T> Iterator for Piece<'m, T> {
    type Item = SharedHeld<'m, T>;

    fn next(&mut self) -> Option<Self::Item> {
        // SAFETY: the pin began before the snapshot was taken.
        let entry = unsafe { self.snapshot.next() }?;
        Some(SharedHeld { entry, _pin: Arc::clone(&self.pin), map: PhantomData })
    }
}

impl<T> SharedHeld<'_, T> {
    pub(crate) fn get(&self) -> &T {
        // SAFETY: the pin and the borrow of the map both outlast this borrow.
        unsafe { self.entry.as_ref() }
    }
}

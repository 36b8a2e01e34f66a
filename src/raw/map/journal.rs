//! A record of a shard's latest writes, kept only while it spares some call a pass over the whole
//! shard. Most shards have none, which costs a write one branch.
//!
//! It serves two calls. An iterator puts off its copy of the slab's bitmaps until its second item,
//! and then undoes the changes since its first. A `clear` that follows a `clear` and a few
//! insertions removes just those.

use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use crate::hash::Route;
use crate::raw::slab::{EntryId, Flips, Run, Shape, Slab};

/// The most insertions after a `clear` that the next can undo one by one.
const MAX_ROUTES: usize = 128;

/// What one write did: it inserted an entry, removed one, or replaced one by another.
#[derive(Clone, Copy)]
pub(super) struct SlotChange {
    /// The key's route.
    pub(super) route: Route,
    pub(super) removed: Option<EntryId>,
    pub(super) added: Option<EntryId>,
}

/// An iterator's copy of the bitmaps, which may not have been made yet. The iterator owns it, so no
/// write has to free it, and dropping it touches no map.
///
/// The mutex is never contended: it is locked only under the shard's lock.
pub(super) struct DeferredCopy(Arc<Mutex<CopyState>>);

enum CopyState {
    /// The copy is the slab's bitmaps with these bits flipped. A write adds to them, and so never
    /// has to make the copy itself.
    Pending(Flips),
    Made(Vec<Run>),
}

impl DeferredCopy {
    /// The copy. `slab` must be the one that it was deferred for.
    pub(super) fn take(&self, slab: &Slab, shape: Shape) -> Vec<Run> {
        match &mut *self.state() {
            CopyState::Pending(flips) => slab.live_runs(shape, flips),
            CopyState::Made(runs) => mem::take(runs),
        }
    }

    fn state(&self) -> MutexGuard<'_, CopyState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
pub(super) struct Journal {
    /// The copies that are pending, or whose iterators have gone since the last write.
    copies: Vec<Weak<Mutex<CopyState>>>,
    /// The routes of what was inserted since the last `clear`, while it has room for them.
    routes: Vec<Route>,
}

impl Journal {
    /// Promises a copy of the bitmaps as they are now, without the live entry `first`.
    pub(super) fn defer_copy(&mut self, shape: Shape, first: EntryId) -> DeferredCopy {
        self.forget_unused();
        let mut flips = Flips::default();
        flips.flip(shape, first);
        let copy = Arc::new(Mutex::new(CopyState::Pending(flips)));
        self.copies.push(Arc::downgrade(&copy));
        DeferredCopy(copy)
    }

    pub(super) fn record(&mut self, shape: Shape, change: SlotChange) {
        for copy in self.copies.iter().filter_map(Weak::upgrade).map(DeferredCopy) {
            if let CopyState::Pending(flips) = &mut *copy.state() {
                for id in [change.removed, change.added].into_iter().flatten() {
                    flips.flip(shape, id);
                }
            }
        }
        if self.routes.len() == self.routes.capacity() {
            self.routes = Vec::new();
        } else if change.removed.is_none() {
            self.routes.push(change.route);
        }
    }

    /// Makes every promised copy, before changes that are not recorded. Returns the routes, and
    /// stops keeping them.
    pub(super) fn settle(&mut self, slab: &Slab, shape: Shape) -> Vec<Route> {
        for copy in self.copies.drain(..).filter_map(|copy| copy.upgrade()).map(DeferredCopy) {
            let runs = copy.take(slab, shape);
            *copy.state() = CopyState::Made(runs);
        }
        mem::take(&mut self.routes)
    }

    pub(super) fn start_routes(&mut self) {
        self.routes = Vec::with_capacity(MAX_ROUTES);
    }

    pub(super) fn is_needed(&self) -> bool {
        !self.copies.is_empty() || self.routes.capacity() > 0
    }

    /// Without the copies, which are their iterators'.
    pub(super) fn heap_bytes(&self) -> usize {
        size_of::<Self>() + self.routes.capacity() * size_of::<Route>()
    }

    /// Forgets the copies that have been dropped.
    pub(super) fn forget_unused(&mut self) {
        self.copies.retain(|copy| copy.strong_count() > 0);
    }
}

//! A record of a shard's latest writes, kept only while it spares some call a pass over the whole
//! shard. Most shards have none, which costs a write one branch.
//!
//! It serves two calls. An iterator puts off its copy of the slab's bitmaps until its second item,
//! and then undoes the changes since its first. A `clear` that follows a `clear` and a few
//! insertions removes just those.

use std::mem;
use std::sync::{Arc, Weak};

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

/// An iterator's right to a copy of the bitmaps that has not been made yet. Dropping it touches no
/// map.
pub(super) struct DeferredCopy(Arc<()>);

enum CopyState {
    /// The copy is the slab's bitmaps with these bits flipped. A write adds to them, and so never
    /// has to make the copy itself.
    Pending(Flips),
    Made(Vec<Run>),
}

impl CopyState {
    fn make(self, slab: &Slab, shape: Shape) -> Vec<Run> {
        match self {
            Self::Pending(flips) => slab.live_runs(shape, &flips),
            Self::Made(runs) => runs,
        }
    }
}

#[derive(Default)]
pub(super) struct Journal {
    copies: Vec<(Weak<()>, CopyState)>,
    /// The routes of what was inserted since the last `clear`, while it has room for them.
    routes: Vec<Route>,
}

impl Journal {
    /// Promises a copy of the bitmaps as they are now, without the live entry `first`.
    pub(super) fn defer_copy(&mut self, shape: Shape, first: EntryId) -> DeferredCopy {
        self.forget_abandoned();
        let token = Arc::new(());
        let mut flips = Flips::default();
        flips.flip(shape, first);
        self.copies.push((Arc::downgrade(&token), CopyState::Pending(flips)));
        DeferredCopy(token)
    }

    /// The copy that `defer_copy` promised.
    pub(super) fn take_copy(&mut self, copy: DeferredCopy, slab: &Slab, shape: Shape) -> Vec<Run> {
        let at = self.copies.iter().position(|(token, _)| token.as_ptr() == Arc::as_ptr(&copy.0));
        let (_, state) = self.copies.swap_remove(at.expect("this shard promised it"));
        state.make(slab, shape)
    }

    pub(super) fn record(&mut self, shape: Shape, change: SlotChange) {
        self.forget_abandoned();
        for (_, state) in &mut self.copies {
            if let CopyState::Pending(flips) = state {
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
        self.forget_abandoned();
        for (token, state) in mem::take(&mut self.copies) {
            self.copies.push((token, CopyState::Made(state.make(slab, shape))));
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

    /// Forgets the copies whose iterators have been dropped.
    fn forget_abandoned(&mut self) {
        self.copies.retain(|(token, _)| token.strong_count() > 0);
    }
}

//! A short record of a shard's latest writes, kept only while it spares some call a pass over the
//! whole shard. Most shards have none, which costs a write one branch.

use std::sync::Arc;

use crate::hash::Route;
use crate::raw::slab::{EntryId, Run, Shape, Slab};
use crate::sizes::JOURNAL_LEN;

/// The most insertions after a `clear` that the next can undo one by one.
const MAX_ROUTES: usize = 128;

/// An iterator's right to a snapshot that has not been made yet. Dropping it touches no map.
pub(in crate::raw) struct Claim(Arc<()>);

#[derive(Default)]
pub(super) struct Journal {
    /// An iterator that is dropped after one item never needs its snapshot.
    deferred: Vec<(Claim, Deferred)>,
    /// The routes of what was inserted since the last `clear`, if it has room for them.
    routes: Vec<Route>,
}

enum Deferred {
    /// The snapshot is the slab's bitmap, with the bit of each of these flipped.
    Changes(Vec<EntryId>),
    Made(Vec<Run>),
}

impl Deferred {
    fn make(&mut self, slab: &Slab, shape: Shape) {
        if let Self::Changes(changes) = self {
            *self = Self::Made(slab.snapshot_before(shape, changes));
        }
    }
}

impl Journal {
    /// Promises a snapshot of the slab as it is now, without the live entry `first`.
    pub(super) fn defer_snapshot(&mut self, first: EntryId) -> Claim {
        self.forget_abandoned();
        let claim = Arc::new(());
        self.deferred.push((Claim(Arc::clone(&claim)), Deferred::Changes(vec![first])));
        Claim(claim)
    }

    pub(super) fn redeem(&mut self, claim: Claim, slab: &Slab, shape: Shape) -> Vec<Run> {
        let at = self.deferred.iter().position(|(own, _)| Arc::ptr_eq(&own.0, &claim.0));
        match self.deferred.swap_remove(at.expect("the claim is from this shard")).1 {
            Deferred::Changes(changes) => slab.snapshot_before(shape, &changes),
            Deferred::Made(runs) => runs,
        }
    }

    /// Notes a write that has just flipped these slots' bits, and inserted at `route` if anywhere.
    pub(super) fn record(
        &mut self,
        slab: &Slab,
        shape: Shape,
        flipped: &[EntryId],
        route: Option<Route>,
    ) {
        self.forget_abandoned();
        for (_, deferred) in &mut self.deferred {
            if let Deferred::Changes(changes) = deferred {
                changes.extend(flipped);
                if changes.len() > JOURNAL_LEN {
                    deferred.make(slab, shape);
                }
            }
        }
        if self.routes.len() < self.routes.capacity() {
            self.routes.extend(route);
        } else {
            self.routes = Vec::new();
        }
    }

    /// Makes every promised snapshot, before changes that are not recorded, and gives up the
    /// routes.
    pub(super) fn settle(&mut self, slab: &Slab, shape: Shape) -> Vec<Route> {
        self.forget_abandoned();
        self.deferred.iter_mut().for_each(|(_, deferred)| deferred.make(slab, shape));
        std::mem::take(&mut self.routes)
    }

    pub(super) fn start_routes(&mut self) {
        self.routes = Vec::with_capacity(MAX_ROUTES);
    }

    pub(super) fn is_needed(&self) -> bool {
        !self.deferred.is_empty() || self.routes.capacity() > 0
    }

    /// Without the snapshots, which are their iterators'.
    pub(super) fn heap_bytes(&self) -> usize {
        size_of::<Self>() + self.routes.capacity() * size_of::<Route>()
    }

    fn forget_abandoned(&mut self) {
        self.deferred.retain(|(claim, _)| Arc::strong_count(&claim.0) > 1);
    }
}

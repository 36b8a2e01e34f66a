//! What one shard's lock protects, and how its slots are named outside it.

use std::ptr::NonNull;

use super::journal::Journal;
use crate::hash::Route;
use crate::raw::index::{Table, Wear};
use crate::raw::reclaim::Retired;
use crate::raw::slab::{EntryId, Shape, Slab};

/// What a shard's writers change. Readers never come here: they start from the map's `Tables`.
///
/// The fields are ordered so that an ordinary write dirties only the lock's cache line, and the
/// whole shard takes two.
#[repr(C)]
pub(in crate::raw) struct State {
    pub(super) wear: Wear,
    /// The chunk in which an iterator last found its first entry.
    pub(super) last_found: u32,
    pub(super) slab: Slab,
    /// The published table. It is there whenever the slab has a chunk.
    pub(super) table: Option<Table>,
    pub(super) journal: Option<Box<Journal>>,
}

impl Default for State {
    fn default() -> Self {
        Self { wear: Wear::default(), last_found: 0, slab: Slab::new(), table: None, journal: None }
    }
}

impl State {
    #[inline]
    pub(super) fn buckets(&self) -> usize {
        self.table.as_ref().map_or(0, Table::buckets)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.slab.heap_bytes()
            + self.table.as_ref().map_or(0, Table::heap_bytes)
            + self.journal.as_ref().map_or(0, |journal| journal.heap_bytes())
    }

    /// Follows each change of the slab's live entries. See `Journal::record`.
    #[inline(always)]
    pub(super) fn record<const N: usize>(
        &mut self,
        shape: Shape,
        flipped: [EntryId; N],
        route: Option<Route>,
    ) {
        if self.journal.is_some() {
            self.record_slowly(shape, &{ flipped }, route);
        }
    }

    #[cold]
    #[inline(never)]
    fn record_slowly(&mut self, shape: Shape, flipped: &[EntryId], route: Option<Route>) {
        self.journal.take_if(|journal| {
            journal.record(&self.slab, shape, flipped, route);
            !journal.is_needed()
        });
    }

    /// See `Journal::settle`.
    pub(super) fn settle_journal(&mut self, shape: Shape) -> Vec<Route> {
        let routes = self.journal.as_mut().map(|journal| journal.settle(&self.slab, shape));
        self.journal.take_if(|journal| !journal.is_needed());
        routes.unwrap_or_default()
    }
}

/// The record of a dead entry, whose slot is named by its shard and its number there.
#[inline(always)]
pub(super) fn dead(shard: u32, id: EntryId, entry: NonNull<()>) -> Retired {
    Retired { entry, slot: u64::from(shard) << 32 | u64::from(id.to_bits()) }
}

#[inline(always)]
pub(super) fn shard_of(dead: &Retired) -> u32 {
    (dead.slot >> 32) as u32
}

#[inline(always)]
pub(super) fn id_of(dead: &Retired) -> EntryId {
    EntryId::from_bits(dead.slot as u32).expect("it was made from a number")
}

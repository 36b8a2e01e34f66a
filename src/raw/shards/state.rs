//! What one shard's lock protects.

use super::storage::{Storage, Table};
use super::successor::{Draft, Successor};
use crate::raw::index::Wear;
use crate::steps::ALWAYS_REBUILDING;

/// What a shard's writers change. Readers never come here: they start from the map's `Tables`.
///
/// The fields are ordered so that an ordinary write dirties only the lock's cache line.
#[repr(C)]
pub(in crate::raw) struct State<S: Storage> {
    /// That of the published table.
    pub(in crate::raw) wear: Wear,
    /// Where an iterator last found its first entry. It is the engine's to use, and only a hint.
    pub(in crate::raw) last_found: u32,
    pub(in crate::raw) storage: S,
    /// The published table. Only a `Resizer` may replace it.
    pub(in crate::raw) table: Option<S::Table>,
    pub(super) successor: Option<Box<Successor<S::Table>>>,
}

impl<S: Storage> Default for State<S> {
    fn default() -> Self {
        Self {
            wear: Wear::default(),
            last_found: 0,
            storage: S::default(),
            table: None,
            successor: None,
        }
    }
}

impl<S: Storage> State<S> {
    #[inline(always)]
    pub(in crate::raw) fn buckets(&self) -> usize {
        self.table.as_ref().map_or(0, Table::buckets)
    }

    #[inline(always)]
    pub(in crate::raw) fn has_successor(&self) -> bool {
        self.successor.is_some()
    }

    pub(in crate::raw) fn successor_params(&self) -> Option<<S::Table as Table>::LayoutParams> {
        self.successor.as_deref().map(Successor::layout_params)
    }

    /// The successor, once keys are being copied into it.
    pub(in crate::raw) fn draft(&mut self) -> Option<&mut Draft<S::Table>> {
        match self.successor.as_deref_mut()? {
            Successor::Zeroing { .. } => None,
            Successor::Copying(draft) => Some(draft),
        }
    }

    /// Whether a shard of `len` entries has to call `Resizer::prepare_insert` before it takes
    /// another.
    #[inline(always)]
    pub(in crate::raw) fn needs_resizer(&self, len: usize) -> bool {
        let buckets = self.buckets();
        ALWAYS_REBUILDING
            || len >= S::Table::capacity(buckets)
            || self.has_successor()
            || self.wear.calls_for_rebuild(len, buckets, S::Table::LANES)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.storage.heap_bytes()
            + self.table.as_ref().map_or(0, Table::heap_bytes)
            + self.successor.as_deref().map_or(0, Successor::heap_bytes)
    }
}

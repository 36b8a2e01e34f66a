//! A table that is being built in steps: first its memory is zeroed, and then keys are copied in.

use super::memory::Memory;
use super::storage::Table;
use crate::error::TryReserveError;
use crate::raw::index::Wear;
use crate::raw::reclaim::Allocation;

/// The table that will replace a shard's published one.
pub(super) enum Successor<T: Table> {
    Zeroing { memory: Memory, buckets: usize, params: T::LayoutParams },
    Copying(Draft<T>),
}

/// A new table that keys are being copied into, in steps or at once. No reader can reach it.
pub(in crate::raw) struct Draft<T> {
    pub(in crate::raw) table: T,
    pub(in crate::raw) wear: Wear,
    /// The entries at earlier positions have been copied. The engine says what a position is.
    pub(in crate::raw) cursor: usize,
}

impl<T> Draft<T> {
    pub(in crate::raw) fn new(table: T) -> Self {
        Self { table, wear: Wear::default(), cursor: 0 }
    }

    /// Says that every entry has been copied. From now on every write is made in this table too.
    pub(in crate::raw) fn complete(&mut self) {
        self.cursor = usize::MAX;
    }

    pub(super) fn is_complete(&self) -> bool {
        self.cursor == usize::MAX
    }

    /// Whether a change to the entry at this position has to be made in this table too.
    pub(in crate::raw) fn covers(&self, position: usize) -> bool {
        position < self.cursor
    }
}

impl<T: Table> Successor<T> {
    /// It only allocates. The allocator could take long to zero memory that has been used before.
    pub(super) fn new(buckets: usize, params: T::LayoutParams) -> Result<Self, TryReserveError> {
        let memory = Memory::uninit(T::bytes(buckets, params)?)?;
        Ok(Self::Zeroing { memory, buckets, params })
    }

    /// Zeroes up to `limit` more bytes, and becomes a draft once all are zero.
    pub(super) fn zero_more(self, limit: usize) -> Self {
        let Self::Zeroing { mut memory, buckets, params } = self else { return self };
        if memory.zero_more(limit) {
            Self::Copying(Draft::new(T::in_memory(memory, buckets, params)))
        } else {
            Self::Zeroing { memory, buckets, params }
        }
    }

    pub(super) fn buckets(&self) -> usize {
        match self {
            Self::Zeroing { buckets, .. } => *buckets,
            Self::Copying(draft) => draft.table.buckets(),
        }
    }

    pub(super) fn layout_params(&self) -> T::LayoutParams {
        match self {
            Self::Zeroing { params, .. } => *params,
            Self::Copying(draft) => draft.table.layout_params(),
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let table = match self {
            Self::Zeroing { memory, .. } => memory.heap_bytes(),
            Self::Copying(draft) => draft.table.heap_bytes(),
        };
        size_of::<Self>() + table
    }
}

impl<T: Table> From<Successor<T>> for Allocation {
    fn from(successor: Successor<T>) -> Self {
        match successor {
            Successor::Zeroing { memory, .. } => memory.into(),
            Successor::Copying(draft) => draft.table.into(),
        }
    }
}

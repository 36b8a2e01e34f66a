//! What an engine tells the shards about its tables and its entries.

use std::ptr::NonNull;

use super::memory::Memory;
use crate::error::TryReserveError;
use crate::raw::index::placement::capacity_of;
use crate::raw::reclaim::Allocation;

/// The most entries in one shard. It leaves as many entry numbers again for retired entries.
pub(in crate::raw) const MAX_LEN: usize = 1 << 30;

/// The owner of the one allocation that a reader reaches through a shard.
pub(in crate::raw) trait Table: Into<Allocation> {
    /// What decides a table's layout, besides its number of buckets.
    type LayoutParams: Copy;

    /// Slots in a bucket.
    const LANES: usize;

    /// Works out the number of buckets from a published pointer, without following it. If the
    /// pointer does not tell, the shards keep that number beside it.
    const BUCKETS_AT: Option<fn(NonNull<()>) -> usize>;

    /// The memory that such a table takes.
    fn bytes(buckets: usize, params: Self::LayoutParams) -> Result<usize, TryReserveError>;

    /// An empty table. Panics unless the memory is zeroed, and of the size that `bytes` gives.
    fn in_memory(memory: Memory, buckets: usize, params: Self::LayoutParams) -> Self;

    /// What is published to readers.
    fn pointer(&self) -> NonNull<()>;

    fn buckets(&self) -> usize;

    fn layout_params(&self) -> Self::LayoutParams;

    fn heap_bytes(&self) -> usize;

    /// An empty table. None of its pages is touched if the allocator has fresh ones.
    fn empty(buckets: usize, params: Self::LayoutParams) -> Result<Self, TryReserveError> {
        let memory = Memory::zeroed(Self::bytes(buckets, params)?)?;
        Ok(Self::in_memory(memory, buckets, params))
    }

    /// Entries that so many buckets take before their table starts to grow.
    #[inline(always)]
    fn capacity(buckets: usize) -> usize {
        capacity_of(buckets * Self::LANES).min(MAX_LEN)
    }
}

/// What a shard keeps under its lock besides its table, and how its tables are sized.
pub(in crate::raw) trait Storage: Default {
    type Table: Table;

    /// The size of an entry, and whatever else stands in for its type.
    type Shape: 'static;

    /// The buckets for `len` entries, at most `MAX_LEN`, in a shard whose `current` are too few.
    fn buckets_to_grow(len: usize, current: usize) -> usize;

    /// The same when one insertion causes the growth, in a map of so many shards.
    fn buckets_to_insert(len: usize, current: usize, _shards: usize) -> usize {
        Self::buckets_to_grow(len, current)
    }

    /// Roughly the bytes that `len` entries take, with their table.
    fn bytes_for(shape: &'static Self::Shape, len: usize) -> usize;

    /// The layout of this shard's next table.
    fn layout_params(
        &self,
        shape: &'static Self::Shape,
        buckets: usize,
    ) -> <Self::Table as Table>::LayoutParams;

    fn heap_bytes(&self) -> usize;
}

/// `len`, if a shard can take that many entries.
pub(super) fn within_limit(len: usize) -> Result<usize, TryReserveError> {
    if len <= MAX_LEN { Ok(len) } else { Err(TryReserveError::OVERFLOW) }
}

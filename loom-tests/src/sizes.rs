//! Stands in for `src/sizes.rs`, so that a handful of writes move keys, grow tables and reuse
//! slots.

use std::cell::Cell;

pub(crate) const LANES: usize = 2;
pub(crate) const INLINE_LANES: usize = 2;
pub(crate) const SMALL_INLINE_PAIRS: usize = 0;
pub(crate) const CHUNK_ENTRIES: usize = 2;
pub(crate) const DIRECTORY_SLACK: usize = 0;
pub(crate) const BATCH: usize = 4;
pub(crate) const STREAM_WRITES: u32 = 1;
pub(crate) const LARGEST_BUDGET: i64 = 0;
pub(crate) const WRITES_PER_CLOCK_READ: u32 = 16;
pub(crate) const SMALL_ALLOCATION_BYTES: usize = 0;
pub(crate) const GRACE_ADVANCES: u32 = 2;
pub(crate) const LINE_PAIRS: usize = 1;
pub(crate) const BLOCK_LINES: usize = 1;
pub(crate) const SMALL_SHARD_SLOTS: usize = 0;
pub(crate) const CACHE_BYTES: usize = 0;

std::thread_local! {
    pub(crate) static SWEEPS: Cell<bool> = const { Cell::new(true) };
    pub(crate) static POOL: Cell<PoolSettings> = const { Cell::new(PoolSettings::OWNED_AT_ONCE) };
}

/// How the pool of participants is run.
#[derive(Clone, Copy)]
pub(crate) struct PoolSettings {
    pub(crate) calls_before_owning: u32,
    pub(crate) ownable: usize,
    pub(crate) permanent: usize,
}

impl PoolSettings {
    /// For the models that are not about the pool. Each borrowing multiplies the executions.
    const OWNED_AT_ONCE: Self = Self { calls_before_owning: 0, ownable: 4, permanent: 4 };
}

pub(crate) fn sweep_nesting() -> usize {
    if SWEEPS.get() { 16 } else { 0 }
}

pub(crate) fn calls_before_owning() -> u32 {
    POOL.get().calls_before_owning
}

pub(crate) fn ownable_participants(_cores: usize) -> usize {
    POOL.get().ownable
}

pub(crate) fn permanent_participants(_cores: usize) -> usize {
    POOL.get().permanent
}

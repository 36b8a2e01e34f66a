//! Stands in for `src/sizes.rs`, so that a handful of writes move keys, grow tables and reuse
//! slots.

pub(crate) const LANES: usize = 2;
pub(crate) const CHUNK_ENTRIES: usize = 2;
pub(crate) const DIRECTORY_SLACK: usize = 0;
pub(crate) const SHARD_BUFFER: usize = 1;
pub(crate) const MAP_BUFFER: usize = 1;
pub(crate) const BATCH: usize = 1;
pub(crate) const RECLAIM_PATIENCE: u32 = 3;
pub(crate) const SMALL_TABLE_BYTES: usize = 0;

std::thread_local! {
    /// A model sets this to 1 to have its two threads pin different collectors.
    pub(crate) static GROUP_THREADS: std::cell::Cell<usize> = const { std::cell::Cell::new(2) };
}

pub(crate) fn group_threads() -> usize {
    GROUP_THREADS.get()
}

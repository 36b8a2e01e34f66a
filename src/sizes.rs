//! The sizes that decide how often a rare path runs. The loom models compile the rest of the
//! source against smaller ones.

/// Slots in a bucket. Twelve tags, the filter and twelve entry numbers fill one cache line.
pub(crate) const LANES: usize = 12;

/// The most entries in a chunk. Smaller chunks empty sooner; larger ones keep the directory in
/// cache.
pub(crate) const CHUNK_ENTRIES: usize = 1024;

/// Spare directory places in a new table, for the chunks that dead entries occupy.
pub(crate) const DIRECTORY_SLACK: usize = 4;

/// The most dead entries that one shard keeps before it hands them to the map.
pub(crate) const SHARD_BUFFER: usize = 16;

/// The most dead entries that all the shards of a map keep between them.
pub(crate) const MAP_BUFFER: usize = 128;

/// Dead entries that share a grace period. With nothing pinned a batch is dropped within a few
/// writes of the start of the third after it. A batch ends less than `SHARD_BUFFER` past this size,
/// so `3 * (BATCH + SHARD_BUFFER) + MAP_BUFFER` bounds what waits: 512.
pub(crate) const BATCH: usize = 112;

/// Replaced tables wait for the next batch until they add up to more than this. A grace period of
/// their own would cost more than filling them did.
pub(crate) const SMALL_TABLE_BYTES: usize = 16 * 1024;

/// Fruitless steps of the epoch after which `reclaim` concludes that a pin is in the way.
pub(crate) const RECLAIM_PATIENCE: u32 = 8;

/// The threads that share a collector, and so about the most that every 128th pin walks. Each group
/// costs a writer one more step for each batch. It is a function so that a model can vary it.
pub(crate) fn group_threads() -> usize {
    64
}

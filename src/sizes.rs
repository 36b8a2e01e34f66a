//! The sizes that decide how often a rare path runs. The loom models compile the rest of the
//! source against smaller ones.

/// Slots in a bucket. Twelve tags, the filter and twelve entry numbers fill one cache line.
pub(crate) const LANES: usize = 12;

/// Slots in a bucket of an `InlineMap`. Their tags fill one word of the header.
pub(crate) const INLINE_LANES: usize = 8;

/// An `InlineMap` with room for fewer pairs than this grows in larger steps.
pub(crate) const SMALL_INLINE_PAIRS: usize = 80_000;

/// The most entries in a chunk. Smaller chunks empty sooner; larger ones keep the directory in
/// cache.
pub(crate) const CHUNK_ENTRIES: usize = 1024;

/// Spare directory places in a new table, for the chunks that retired entries occupy.
pub(crate) const DIRECTORY_SLACK: usize = 4;

/// The most retired entries that wait in one place before a write sweeps, even over budget. It is a
/// power of two.
pub(crate) const BATCH: usize = 256;

/// The retirements over which a map measures their rate, to see whether a writer needs a buffer.
pub(crate) const STREAM_WRITES: u32 = 32;

/// The most sweep budget that a thread saves up, in nanoseconds. It pays for hundreds of sweeps.
pub(crate) const LARGEST_BUDGET: i64 = 1_000_000;

/// How often a stream of writes looks at the clock, to see whether it can afford a sweep.
pub(crate) const WRITES_PER_CLOCK_READ: u32 = 16;

/// Replaced tables wait for the next sweep until they add up to more than this. A grace period of
/// their own would cost more than filling them did.
pub(crate) const SMALL_ALLOCATION_BYTES: usize = 16 * 1024;

/// Attempts to advance the epoch, a few microseconds in all, after which a write takes a lookup to
/// have stopped.
#[cfg_attr(all(loom, feature = "loom"), allow(dead_code))]
pub(crate) const GRACE_ADVANCES: u32 = 16;

/// Pairs of hazard slots that share a cache line, and such lines in any block but a participant's
/// first.
pub(crate) const LINE_PAIRS: usize = 4;
pub(crate) const BLOCK_LINES: usize = 8;

/// The calls for which a thread borrows a participant before it asks to own one.
#[inline(always)]
pub(crate) fn calls_before_owning() -> u32 {
    1024
}

/// The participants that threads may own: enough for two thread pools and a main thread. An idle
/// owner adds to every sweep.
pub(crate) fn ownable_participants(cores: usize) -> usize {
    2 * cores + 1
}

/// The participants that are never deregistered: the owners', and enough for all who can borrow at
/// once.
pub(crate) fn permanent_participants(cores: usize) -> usize {
    4 * cores
}

/// How deep sweeps nest when one map's destructors write to the next. It is a function so that a
/// model can turn sweeps off.
pub(crate) fn sweep_nesting() -> usize {
    16
}

/// A shard with no more slots than this is copied by an iterator at once.
pub(crate) const SMALL_SHARD_SLOTS: usize = 1024;

/// In a map smaller than this, `get_many` has no cache misses to overlap.
pub(crate) const CACHE_BYTES: usize = 384 * 1024;

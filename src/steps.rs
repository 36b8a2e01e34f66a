//! How much of a shard's next table one write builds. The loom models have their own version.
//!
//! `--cfg brentmap_small_steps` is for the tests. It makes the steps tiny and begins a new table as
//! soon as the last is published, so that most writes meet one in the making.

const ARE_SMALL: bool = cfg!(brentmap_small_steps);

/// Whether a shard rebuilds its table without a reason.
pub(crate) const ALWAYS_REBUILDING: bool = ARE_SMALL;

/// The most keys that one step hashes and copies. The insertions that come during the steps must
/// fit in the sixteenth of a table that is still free, so it has to be well over 16.
pub(crate) const STEP_KEYS: usize = if ARE_SMALL { 3 } else { 192 };

/// The most bytes that one step zeroes.
pub(crate) const STEP_BYTES: usize = if ARE_SMALL { 1024 } else { 16 * 1024 };

/// A table with room for no more entries than this is rebuilt by a single write.
pub(crate) fn capacity_rebuilt_at_once() -> usize {
    if ARE_SMALL { 0 } else { 1024 }
}

//! Dividing a reservation among a map's shards.

use std::hint::black_box;

use crate::error::{TryReserveError, try_grow};

/// The most entries in one shard. It leaves as many entry numbers again for dead entries.
pub(in crate::raw) const MAX_LEN: usize = 1 << 30;

/// A reservation of this many bytes is first put to the allocator in one piece.
const TRIAL_BYTES: usize = 1 << 30;

/// `len`, if a shard can hold that many entries.
pub(in crate::raw) fn within_limit(len: usize) -> Result<usize, TryReserveError> {
    if len <= MAX_LEN { Ok(len) } else { Err(TryReserveError::OVERFLOW) }
}

/// Has `reserve` make room in each shard for its share of `additional` entries. Both closures take
/// a shard's number and that share. If the `bytes` that the shards would allocate are out of the
/// question, this fails before any does.
pub(in crate::raw) fn reserve_in_each(
    shards: usize,
    additional: usize,
    bytes: &dyn Fn(usize, usize) -> Result<usize, TryReserveError>,
    reserve: &dyn Fn(usize, usize) -> Result<(), TryReserveError>,
) -> Result<(), TryReserveError> {
    if additional == 0 {
        return Ok(());
    }
    let share = fullest_share(additional, shards);
    let total = (0..shards)
        .try_fold(0, |total, number| bytes(number, share).map(|it| it.saturating_add(total)))?;
    // A system that overcommits refuses one absurd request, but grants the same amount in small
    // pieces until it kills the process.
    if total >= TRIAL_BYTES {
        let mut trial = Vec::<u8>::new();
        try_grow(&mut trial, total)?;
        black_box(trial);
    }
    (0..shards).try_for_each(|number| reserve(number, share))
}

/// How many of `keys` new keys the fullest of `shards` shards almost never exceeds: the mean, and
/// a little over five standard deviations.
fn fullest_share(keys: usize, shards: usize) -> usize {
    let mean = keys.div_ceil(shards);
    mean.saturating_add(5 * mean.isqrt() + 8).min(keys)
}

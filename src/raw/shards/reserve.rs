//! Dividing a reservation among a map's shards.

use std::hint::black_box;

use super::resizer::Resizer;
use super::shard_set::Shards;
use super::storage::{Storage, Table, within_limit};
use crate::error::{TryReserveError, try_grow};

/// A reservation of this many bytes is first put to the allocator in one piece.
const TRIAL_BYTES: usize = 1 << 30;

/// An engine's way to make room in one shard for so many more entries.
type ReserveInShard<'r, S> = &'r dyn Fn(Resizer<'_, S>, usize) -> Result<(), TryReserveError>;

impl<S: Storage> Shards<S> {
    /// Has `reserve` make room in each shard for its part of `additional` entries. If the whole is
    /// out of the question, this fails before any shard allocates.
    ///
    /// Replaced tables are left to the next write: moving the epoch along can allocate, and has no
    /// way to fail.
    pub(in crate::raw) fn try_reserve(
        &self,
        additional: usize,
        reserve: ReserveInShard<'_, S>,
    ) -> Result<(), TryReserveError> {
        self.locks.forbid_reentry();
        if additional == 0 {
            return Ok(());
        }
        let each = keys_in_fullest(additional, self.count());
        let bytes = self.bytes_to_add(each)?;
        // A system that overcommits refuses one absurd request, but grants the same amount in small
        // pieces until it kills the process.
        if bytes >= TRIAL_BYTES {
            let mut trial = Vec::<u8>::new();
            try_grow(&mut trial, bytes)?;
            black_box(trial);
        }
        for number in 0..self.count() {
            let mut shard = self.locks.open(number)?;
            reserve(Resizer::new(self, number, &mut shard), each)?;
        }
        Ok(())
    }

    /// Roughly what the shards would allocate to take `each` more entries each.
    fn bytes_to_add(&self, each: usize) -> Result<usize, TryReserveError> {
        let mut bytes = 0_usize;
        for number in 0..self.count() {
            let len = within_limit(self.locks.len_of(number).saturating_add(each))?;
            if len > S::Table::capacity(self.tables.buckets(number)) {
                bytes = bytes.saturating_add(S::bytes_for(self.shape, each));
            }
        }
        Ok(bytes)
    }
}

/// How many of `keys` new keys the fullest of `shards` shards almost never exceeds: the mean, and
/// a little over five standard deviations.
fn keys_in_fullest(keys: usize, shards: usize) -> usize {
    let mean = keys.div_ceil(shards);
    mean.saturating_add(5 * mean.isqrt() + 8).min(keys)
}

//! The slots that have become live, or stopped being live, since some moment.

use std::collections::BTreeMap;

use super::id::EntryId;
use super::run::RUN_LEN;
use super::shape::Shape;

/// A word of bits for each run that has changed, by the position of the run's first slot. So however
/// many writes come, it stays in proportion to the slab's own bitmaps.
#[derive(Default)]
pub(in crate::raw) struct Flips(BTreeMap<usize, u64>);

impl Flips {
    pub(in crate::raw) fn flip(&mut self, shape: Shape, id: EntryId) {
        let place = id.offset(shape) % RUN_LEN;
        *self.0.entry(id.position(shape) - place).or_default() ^= 1 << place;
    }

    /// A bit for each slot that differs in the run that begins with `first`.
    #[inline]
    pub(super) fn of_run(&self, shape: Shape, first: EntryId) -> u64 {
        self.0.get(&first.position(shape)).copied().unwrap_or(0)
    }
}

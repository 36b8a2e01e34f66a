//! What a sweep needs from the map whose entries it drops.

use super::destroy::Destroyer;
use super::retired::Retired;

/// What to do about a lock that another thread holds.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::raw) enum Busy {
    Wait,
    Skip,
}

/// The map that a reclaimer serves, if it retires entries. One that retires only allocations passes
/// `None` in its place.
pub(in crate::raw) trait EntryStore {
    /// Live entries.
    fn len(&self) -> usize;

    /// How many vacated slots, which are those of dropped entries, are worth a call of `recycle` in
    /// a stream of writes.
    fn recycling_batch(&self) -> usize;

    /// Runs the entries' destructors.
    ///
    /// # Safety
    ///
    /// Each must be an entry that this store retired, which nothing may use now or later.
    unsafe fn destroy(&self, entries: &[Retired], destroyer: &mut Destroyer);

    /// Takes slots back for reuse. It leaves in the list those whose shards it skips as busy.
    ///
    /// # Safety
    ///
    /// Each must be a slot that this store retired, whose entry has been dropped.
    unsafe fn recycle(&self, slots: &mut Vec<Retired>, busy: Busy);
}

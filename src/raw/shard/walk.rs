//! What a walk asks of one shard at a time: the live slots, which it then reads with no lock.

use std::ptr::NonNull;

use super::UntypedShards;
use super::journal::Claim;
use super::lock::Guard;
use super::state::State;
use crate::raw::slab::Run;
use crate::sizes::SMALL_SHARD_SLOTS;

impl UntypedShards {
    /// The live slots of a shard.
    pub(in crate::raw) fn snapshot(&self, number: usize) -> Vec<Run> {
        self.locks.lock(number).map_or_else(Vec::new, |shard| self.live_in(&shard))
    }

    /// As `snapshot`, but the slab forgets the entries, so the caller owns them. The index still
    /// names them: the map is good only for dropping afterwards.
    pub(in crate::raw) fn disown_entries(&self, number: usize) -> Vec<Run> {
        let Some(mut shard) = self.locks.lock(number) else { return Vec::new() };
        let runs = self.live_in(&shard);
        shard.slab.kill_all();
        runs
    }

    /// As `snapshot`, but a large shard gives only one entry, and a claim to a snapshot of the
    /// others. If the caller `keeps_order`, that is the entry that a snapshot would begin with.
    pub(in crate::raw) fn start_of(
        &self,
        number: usize,
        keeps_order: bool,
    ) -> (Vec<Run>, Option<(Run, Claim)>) {
        let Some(mut shard) = self.locks.lock(number) else { return (Vec::new(), None) };
        if shard.len() == 0 || shard.slab.slots() <= SMALL_SHARD_SLOTS {
            return (self.live_in(&shard), None);
        }
        let (State { slab, last_found, journal, .. }, shape) = (&mut *shard, *self.shape);
        let first =
            if keeps_order { slab.first_live(shape) } else { slab.any_live(shape, last_found) };
        (
            Vec::new(),
            first.map(|(id, run)| (run, journal.get_or_insert_default().defer_snapshot(id))),
        )
    }

    /// The snapshot that `start_of` promised for this shard.
    pub(in crate::raw) fn redeem(&self, number: usize, claim: Claim) -> Vec<Run> {
        let mut shard = self.locks.lock(number).expect("it gave the claim");
        let State { journal, slab, .. } = &mut *shard;
        let runs = journal.as_mut().expect("it has a claim").redeem(claim, slab, *self.shape);
        journal.take_if(|journal| !journal.is_needed());
        runs
    }

    /// The live slots of each shard that has any, and their number, as they were at one instant.
    pub(in crate::raw) fn live_at_once(&self) -> (Vec<Vec<Run>>, usize) {
        let (mut shards, mut total) = (Vec::new(), 0);
        self.locks.read_at_once(|state, len| {
            shards.extend((len > 0).then(|| state.slab.snapshot_before(*self.shape, &[])));
            total += len;
        });
        (shards, total)
    }

    /// The entries of a shard that lie above the chunks that could hold them all. A replacement for
    /// one of these goes into those chunks.
    pub(in crate::raw) fn scattered(&self, number: usize) -> Vec<NonNull<()>> {
        let Some(mut shard) = self.locks.lock(number) else { return Vec::new() };
        let len = shard.len();
        shard.slab.beyond(*self.shape, len)
    }

    fn live_in(&self, shard: &Guard<'_, State>) -> Vec<Run> {
        if shard.len() == 0 { Vec::new() } else { shard.slab.snapshot_before(*self.shape, &[]) }
    }
}

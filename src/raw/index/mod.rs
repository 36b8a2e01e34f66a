//! The Brent table of one shard: buckets that lead from a hash to an entry's number.
//!
//! This is the whole protocol between readers and the writer of one index (invariants 2 to 4).
//! It knows nothing of entries, memory or epochs.

mod bucket;
mod pointers;
mod published;

use self::bucket::Lane;
pub(crate) use self::bucket::{Bucket, Tag};
pub(super) use self::pointers::Pointers;
pub(super) use self::published::{Table, Tables, View};
use super::slab::EntryId;
use crate::brent::{self, Layout, Plan};
use crate::hash::Route;
use crate::sizes::LANES;

/// A power of two of buckets, at least two.
#[derive(Clone, Copy)]
pub(crate) struct Index<'t>(pub(crate) &'t [Bucket]);

/// One position on a key's sequence.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Probe {
    /// Taken modulo the number of buckets.
    position: usize,
    tag: Tag,
}

/// Where a search found an entry. It stays true for the lock's holder until it next writes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Found {
    pub(crate) id: EntryId,
    /// Buckets visited before this one.
    pub(crate) depth: usize,
    position: usize,
    lane: Lane,
}

/// How far an index has drifted from a freshly built one. Changing an index takes its `Wear`,
/// which only the lock's holder can reach.
#[derive(Clone, Debug, Default)]
pub(crate) struct Wear {
    /// The sum of the depths of all entries.
    displacement: u32,
    /// Filter bits that are set.
    marks: u32,
    removals: u32,
}

impl Wear {
    /// Whether removals have left hits or misses costly enough to pay for a rebuild.
    ///
    /// The limits are 1.25 buckets a hit and about 1.2 a miss. Waiting for a sixteenth of the
    /// entries to be removed keeps the cost constant for each removal, even under a hasher so bad
    /// that a rebuild cures nothing.
    #[inline]
    pub(in crate::raw) fn calls_for_rebuild(&self, len: usize, buckets: usize) -> bool {
        self.removals as usize > len.max(buckets) / 16
            && (self.displacement as usize > len / 4 || self.marks as usize > buckets * 5)
    }
}

/// Entries that an index holds before it grows: fifteen sixteenths of its slots.
#[inline]
pub(in crate::raw) fn capacity(buckets: usize) -> usize {
    let slots = buckets * LANES;
    slots - slots.div_ceil(16)
}

/// The fewest buckets that hold `len` entries.
pub(in crate::raw) fn buckets_for(len: usize) -> usize {
    let buckets = len.div_ceil(LANES).next_power_of_two().max(2);
    if capacity(buckets) < len { buckets * 2 } else { buckets }
}

impl<'t> Index<'t> {
    /// Walks a key's sequence to the first entry that `accept` takes. It needs no lock.
    #[inline(always)]
    pub(crate) fn find(
        self,
        route: Route,
        mut accept: impl FnMut(EntryId) -> bool,
    ) -> Option<Found> {
        let mut probe = self.first(route);
        for depth in 0..self.0.len() {
            let bucket = self.bucket(probe.position);
            for lane in bucket.matching(probe.tag) {
                if let Some(id) = bucket.id(lane).filter(|&id| accept(id)) {
                    return Some(Found { id, depth, position: probe.position, lane });
                }
            }
            if !bucket.passed_by(probe.tag) {
                break;
            }
            probe = self.ahead(probe, 1);
        }
        None
    }

    #[inline]
    pub(in crate::raw) fn second_bucket(self, route: Route) -> &'t Bucket {
        self.bucket(self.ahead(self.first(route), 1).position)
    }

    /// Adds an entry. The index must have a free slot.
    #[inline(always)]
    pub(crate) fn insert(self, wear: &mut Wear, route: Route, id: EntryId) {
        let first = self.first(route);
        let plan = brent::plan(&self, first);
        if plan.rounds() == 1 {
            add(self.bucket(first.position), first.tag, id);
        } else {
            self.insert_crowded(wear, first, plan, id);
        }
    }

    #[inline(never)]
    fn insert_crowded(self, wear: &mut Wear, first: Probe, plan: Plan<Probe>, id: EntryId) {
        wear.displacement = wear.displacement.saturating_add(plan.rounds() as u32 - 1);
        let bucket = self.pass(wear, first, plan.depth);
        let Some(eviction) = plan.eviction else { return add(bucket, first.tag, id) };
        // The resident is in its new slot, and the way there is marked, before its old slot
        // changes (invariant 3).
        let lane = Lane::new(eviction.lane);
        let resident = bucket.id(lane).expect("the bucket is full");
        add(self.pass(wear, eviction.from, eviction.steps), eviction.from.tag, resident);
        fill(bucket, lane, first.tag, id);
    }

    /// Puts another entry with the same key in the place of one that was found.
    #[inline]
    pub(crate) fn replace(self, _: &mut Wear, found: Found, id: EntryId) {
        self.bucket(found.position).set_id(found.lane, Some(id));
    }

    #[inline]
    pub(crate) fn remove(self, wear: &mut Wear, found: Found) {
        let bucket = self.bucket(found.position);
        bucket.set_id(found.lane, None);
        bucket.set_tag(found.lane, None);
        // An erratic hasher can find an entry at another depth than it was counted at.
        wear.displacement = wear.displacement.saturating_sub(found.depth as u32);
        wear.removals = wear.removals.saturating_add(1);
    }

    /// Marks the `steps` buckets from `probe` on as passed, and returns the one after them.
    #[inline]
    fn pass(self, wear: &mut Wear, mut probe: Probe, steps: usize) -> &'t Bucket {
        for _ in 0..steps {
            let news = self.bucket(probe.position).mark_passed(probe.tag);
            wear.marks = wear.marks.saturating_add(news.into());
            probe = self.ahead(probe, 1);
        }
        self.bucket(probe.position)
    }

    #[inline(always)]
    fn first(self, route: Route) -> Probe {
        let shift = u64::BITS - self.0.len().trailing_zeros();
        Probe { position: route.home(shift), tag: Tag::of(route) }
    }

    #[inline(always)]
    fn bucket(self, position: usize) -> &'t Bucket {
        &self.0[position & (self.0.len() - 1)]
    }
}

#[inline(always)]
fn add(bucket: &Bucket, tag: Tag, id: EntryId) {
    fill(bucket, bucket.free_lane().expect("the plan found room"), tag, id);
}

/// The number goes last: its store is the moment at which the write takes effect (invariant 2).
#[inline]
fn fill(bucket: &Bucket, lane: Lane, tag: Tag, id: EntryId) {
    bucket.set_tag(lane, Some(tag));
    bucket.set_id(lane, Some(id));
}

impl Layout for Index<'_> {
    type Probe = Probe;

    const WIDTH: usize = LANES;

    /// Far beyond what a sound hasher needs, and it keeps insertion linear under any other.
    const REACH: usize = 16;

    #[inline(always)]
    fn ahead(&self, probe: Probe, steps: usize) -> Probe {
        let position = probe.position.wrapping_add(steps.wrapping_mul(probe.tag.stride()));
        Probe { position, ..probe }
    }

    #[inline]
    fn has_room(&self, probe: Probe) -> bool {
        self.bucket(probe.position).free_lane().is_some()
    }

    /// A sequence is a cycle, and a tag does not tell how far along it a resident is. A move
    /// could therefore come round to a bucket that readers of that key have already left. All of
    /// those carry the key's filter bit, so a bucket without it lies ahead (invariant 4).
    #[inline]
    fn admits(&self, probe: Probe) -> bool {
        self.has_room(probe) && !self.bucket(probe.position).passed_by(probe.tag)
    }

    #[inline]
    fn resident(&self, probe: Probe, lane: usize) -> Option<Probe> {
        let tag = self.bucket(probe.position).tag(Lane::new(lane))?;
        (tag != probe.tag).then_some(Probe { tag, ..probe })
    }
}

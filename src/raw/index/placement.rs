//! Where keys go in a table of buckets, whatever its slots hold: carrying out Brent's plans while
//! readers look on (invariants 3 and 4), and knowing when to grow or rebuild.
//!
//! The numbered invariants are in `raw/mod.rs`.

use super::header::{Header, Lane, Tag};
use crate::brent::{self, Layout};

/// One position on a key's sequence.
#[derive(Clone, Copy, Debug)]
pub(in crate::raw) struct Probe {
    pub(in crate::raw) position: usize,
    pub(in crate::raw) tag: Tag,
}

/// A table with `N` slots at each position, as the lock's holder sees it.
pub(in crate::raw) trait Buckets<const N: usize>: Copy {
    /// What a slot holds.
    type Entry: Copy;

    /// The position `steps` further on. A sequence depends only on the tag, and visits every bucket
    /// once before it repeats.
    fn ahead(self, probe: Probe, steps: usize) -> Probe;

    fn header(&self, probe: Probe) -> &Header<N>;

    /// What a lane that is in use holds.
    fn resident(self, probe: Probe, lane: Lane<N>) -> Self::Entry;

    /// Puts an entry with the probe's tag in a free lane.
    fn fill(self, probe: Probe, lane: Lane<N>, entry: Self::Entry);

    /// The same for a lane whose resident has been copied elsewhere.
    fn take_over(self, probe: Probe, lane: Lane<N>, entry: Self::Entry);
}

/// How far a table has drifted from a freshly built one. Changing a table takes its `Wear`, which
/// only the lock's holder can reach.
#[derive(Clone, Debug, Default)]
pub(crate) struct Wear {
    /// The sum of the depths of all entries.
    displacement: u32,
    /// Filter bits that are set.
    marks: u32,
    removals: u32,
}

impl Wear {
    /// Counts the removal of an entry that lay `depth` buckets from home.
    #[inline]
    pub(in crate::raw) fn remove(&mut self, depth: usize) {
        // An erratic hasher can find an entry at another depth than it was counted at.
        self.displacement = self.displacement.saturating_sub(depth as u32);
        self.removals = self.removals.saturating_add(1);
    }

    pub(in crate::raw) fn removals(&self) -> u32 {
        self.removals
    }

    /// Whether removals have left hits or misses costly enough to pay for a rebuild.
    ///
    /// With twelve slots to a bucket the limits are 1.25 buckets a hit and about 1.2 a miss. Eight
    /// overflow more often even when fresh, and get 1.33 and about 1.35. Waiting for a sixteenth of
    /// the entries to be removed keeps the cost constant for each removal, even under a hasher so
    /// bad that a rebuild cures nothing.
    #[inline]
    pub(in crate::raw) fn calls_for_rebuild(
        &self,
        len: usize,
        buckets: usize,
        lanes: usize,
    ) -> bool {
        let max_displacement = if lanes == 8 { len / 3 } else { len / 4 };
        let max_marks = if lanes == 8 { buckets * 4 } else { buckets * 5 };
        self.removals as usize > len.max(buckets) / 16
            && (self.displacement as usize > max_displacement || self.marks as usize > max_marks)
    }
}

/// Entries that so many slots hold before their table grows: fifteen sixteenths.
#[inline]
pub(in crate::raw) fn capacity_of(slots: usize) -> usize {
    (slots as u64 * 15 / 16) as usize
}

/// The boundary that leaves every move open.
pub(in crate::raw) const NO_BOUNDARY: usize = 0;

/// Adds an entry whose sequence starts at `first`, and returns where it went. The table must have a
/// free slot. A resident that is moved to make room stays on its own side of the position
/// `boundary`.
#[inline(always)]
pub(in crate::raw) fn insert<B: Buckets<N>, const N: usize>(
    table: B,
    wear: &mut Wear,
    first: Probe,
    entry: B::Entry,
    boundary: usize,
) -> usize {
    let Some(lane) = table.header(first).free_lane() else {
        return insert_crowded(table, wear, first, entry, boundary);
    };
    table.fill(first, lane, entry);
    first.position
}

#[inline(never)]
fn insert_crowded<B: Buckets<N>, const N: usize>(
    table: B,
    wear: &mut Wear,
    first: Probe,
    entry: B::Entry,
    boundary: usize,
) -> usize {
    let plan = brent::plan(&Planned { table, boundary }, first);
    wear.displacement = wear.displacement.saturating_add(plan.rounds() as u32 - 1);
    let place = pass(table, wear, first, plan.depth);
    let Some(eviction) = plan.eviction else {
        add(table, place, entry);
        return place.position;
    };
    // The resident is in its new slot, and the way there is marked, before its old slot changes
    // (invariant 3).
    let lane = Lane::new(eviction.lane);
    let resident = table.resident(place, lane);
    add(table, pass(table, wear, eviction.from, eviction.steps), resident);
    table.take_over(place, lane, entry);
    place.position
}

/// Marks the `steps` buckets from `probe` on as passed, and returns the position after them.
#[inline]
fn pass<const N: usize>(
    table: impl Buckets<N>,
    wear: &mut Wear,
    mut probe: Probe,
    steps: usize,
) -> Probe {
    for _ in 0..steps {
        wear.marks = wear.marks.saturating_add(table.header(probe).mark_passed(probe.tag).into());
        probe = table.ahead(probe, 1);
    }
    probe
}

#[inline(always)]
fn add<B: Buckets<N>, const N: usize>(table: B, probe: Probe, entry: B::Entry) {
    table.fill(probe, table.header(probe).free_lane().expect("the plan found room"), entry);
}

/// A table as the planner sees it.
struct Planned<B, const N: usize> {
    table: B,
    boundary: usize,
}

impl<B: Buckets<N>, const N: usize> Layout for Planned<B, N> {
    type Probe = Probe;

    const WIDTH: usize = N;

    /// Far beyond what a sound hasher needs, and it keeps insertion linear under any other.
    const REACH: usize = 16;

    #[inline(always)]
    fn ahead(&self, probe: Probe, steps: usize) -> Probe {
        self.table.ahead(probe, steps)
    }

    #[inline]
    fn has_room(&self, probe: Probe) -> bool {
        self.table.header(probe).free_lane().is_some()
    }

    /// A sequence is a cycle, and a tag does not tell how far along it a resident is. A move
    /// could therefore come round to a bucket that readers of that key have already left. All of
    /// those carry the key's filter bit, so a bucket without it lies ahead (invariant 4).
    #[inline]
    fn admits(&self, from: Probe, to: Probe) -> bool {
        self.has_room(to)
            && !self.table.header(to).passed_by(to.tag)
            && (from.position < self.boundary) == (to.position < self.boundary)
    }

    #[inline]
    fn resident(&self, probe: Probe, lane: usize) -> Option<Probe> {
        let tag = self.table.header(probe).tag(Lane::new(lane))?;
        (tag != probe.tag).then_some(Probe { tag, ..probe })
    }
}

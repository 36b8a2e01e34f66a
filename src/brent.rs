//! Brent's insertion as a pure planner: Algorithm 1 of W. Kuszmaul, "An Analysis of Brent's
//! Insertion Method for Hash Tables", widened from single slots to buckets.
//!
//! Round `i` tries the new key's `i`-th position. If that is full it tries, for each earlier
//! position `j`, to move a resident of `j` forward by `i - j` steps of the resident's own
//! sequence, which frees `j` for the new key. Either way the sum of all lookup costs rises by
//! exactly the number of rounds. Positions count from 0 here and from 1 in the paper.

/// A table, as far as the planner needs to see it.
pub(crate) trait Layout {
    /// One position on one key's probe sequence.
    type Probe: Copy;

    /// Slots at each position. The paper's table has one.
    const WIDTH: usize;

    /// How many positions are searched for a resident to move. The paper sets no limit.
    const REACH: usize;

    /// The position `steps` further along the same sequence.
    fn ahead(&self, probe: Self::Probe, steps: usize) -> Self::Probe;

    /// Whether the position has a free slot.
    fn has_room(&self, probe: Self::Probe) -> bool;

    /// Whether a resident may be moved between these positions of its sequence.
    fn admits(&self, _from: Self::Probe, to: Self::Probe) -> bool {
        self.has_room(to)
    }

    /// The resident of slot `lane` at a full position, as a probe on its own sequence.
    ///
    /// `None` if it goes on from here as `probe` does. Such a move could only try positions that
    /// the new key has already found full, so skipping it changes no plan.
    fn resident(&self, probe: Self::Probe, lane: usize) -> Option<Self::Probe>;
}

/// Where a new key goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Plan<P> {
    /// Steps from the key's first position to the one that it takes.
    pub(crate) depth: usize,
    /// The move that frees a slot there, unless one is free already.
    pub(crate) eviction: Option<Eviction<P>>,
}

/// A resident's move forward along its own sequence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Eviction<P> {
    pub(crate) lane: usize,
    pub(crate) from: P,
    pub(crate) steps: usize,
}

impl<P> Plan<P> {
    /// Rounds that the planner took, which is also the rise in the sum of lookup costs.
    pub(crate) fn rounds(&self) -> usize {
        1 + self.depth + self.eviction.as_ref().map_or(0, |eviction| eviction.steps)
    }
}

/// Plans the insertion of the key whose sequence starts at `first`. That sequence must reach a
/// free slot.
#[inline]
pub(crate) fn plan<L: Layout>(table: &L, first: L::Probe) -> Plan<L::Probe> {
    if table.has_room(first) {
        return Plan { depth: 0, eviction: None };
    }
    // No position before this one has a resident worth moving. Passing over them keeps insertion
    // linear when every key has the same hash.
    let mut nearest = 0;
    let mut i = 0;
    loop {
        i += 1;
        if table.has_room(table.ahead(first, i)) {
            return Plan { depth: i, eviction: None };
        }
        for j in (nearest..i).take(L::REACH) {
            let position = table.ahead(first, j);
            let steps = i - j;
            let mut movable = false;
            for lane in 0..L::WIDTH {
                let Some(from) = table.resident(position, lane) else { continue };
                if table.admits(from, table.ahead(from, steps)) {
                    return Plan { depth: j, eviction: Some(Eviction { lane, from, steps }) };
                }
                movable = true;
            }
            if j == nearest && !movable {
                nearest += 1;
            }
        }
    }
}

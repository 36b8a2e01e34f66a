//! The Brent table of one shard: buckets that lead from a hash to an entry's number.
//!
//! This is the whole protocol between readers and the writer of one index (invariants 2 to 4).
//! It knows nothing of entries, memory or epochs. An `InlineMap`'s tables use the same [`header`]
//! and [`placement`].
//!
//! The numbered invariants are in `raw/mod.rs`.

mod bucket;
pub(super) mod header;
pub(super) mod placement;

pub(crate) use self::bucket::Bucket;
pub(crate) use self::header::Tag;
use self::header::{Header, Lane};
pub(crate) use self::placement::Wear;
use self::placement::{Buckets, Probe};
use super::slab::EntryId;
use crate::hash::Route;
use crate::sizes::LANES;

/// A power of two of buckets, at least two. Positions are taken modulo their number.
#[derive(Clone, Copy)]
pub(crate) struct Index<'t>(pub(crate) &'t [Bucket]);

/// Where a search found an entry. It stays true for the lock's holder until it next writes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Found {
    pub(crate) id: EntryId,
    /// Buckets visited before this one.
    pub(crate) depth: usize,
    position: usize,
    lane: Lane<LANES>,
}

/// The fewest buckets that hold `len` entries.
pub(in crate::raw) fn buckets_for(len: usize) -> usize {
    let buckets = len.div_ceil(LANES).next_power_of_two().max(2);
    if placement::capacity_of(buckets * LANES) < len { buckets * 2 } else { buckets }
}

impl<'t> Index<'t> {
    /// Follows a key's sequence to the first entry that `accept` takes. It needs no lock.
    #[inline(always)]
    pub(crate) fn find(
        self,
        route: Route,
        mut accept: impl FnMut(EntryId) -> bool,
    ) -> Option<Found> {
        let mut probe = self.first(route);
        for depth in 0..self.0.len() {
            let bucket = self.bucket(probe.position);
            for lane in bucket.header.matching(probe.tag) {
                if let Some(id) = bucket.id(lane).filter(|&id| accept(id)) {
                    return Some(Found { id, depth, position: probe.position, lane });
                }
            }
            if !bucket.header.passed_by(probe.tag) {
                break;
            }
            probe = self.ahead(probe, 1);
        }
        None
    }

    /// Every entry, for the lock's holder. Their depths are unknown, and are given as zero.
    pub(in crate::raw) fn entries(self) -> impl Iterator<Item = Found> + use<'t> {
        self.0.iter().enumerate().flat_map(|(position, bucket)| {
            let found = move |lane| Some(Found { id: bucket.id(lane)?, depth: 0, position, lane });
            bucket.header.taken().filter_map(found)
        })
    }

    #[inline]
    pub(in crate::raw) fn second_bucket(self, route: Route) -> &'t Bucket {
        self.bucket(self.ahead(self.first(route), 1).position)
    }

    /// Adds an entry. The index must have a free slot.
    #[inline(always)]
    pub(crate) fn insert(self, wear: &mut Wear, route: Route, id: EntryId) {
        placement::insert(self, wear, self.first(route), id, placement::NO_BOUNDARY);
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
        bucket.header.set_tag(found.lane, None);
        wear.remove(found.depth);
    }

    /// Writes to each page of an empty index that is about to be filled. An insertion reads before it
    /// writes, and would have the system map each fresh page twice.
    pub(in crate::raw) fn touch_pages(self) {
        const PAGE_BYTES: usize = 4096;
        for bucket in self.0.iter().step_by(PAGE_BYTES.div_ceil(size_of::<Bucket>())) {
            bucket.set_id(Lane::new(0), None);
        }
    }

    /// Makes an index that no reader can reach a copy of one of the same size, for the lock's holder.
    pub(in crate::raw) fn copy_from(self, other: Index<'_>) {
        assert_eq!(self.0.len(), other.0.len());
        for (bucket, original) in self.0.iter().zip(other.0) {
            bucket.copy_from(original);
        }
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

impl Buckets<LANES> for Index<'_> {
    type Entry = EntryId;

    /// The stride is odd, so it reaches every bucket.
    #[inline(always)]
    fn ahead(self, probe: Probe, steps: usize) -> Probe {
        let stride = usize::from(probe.tag.byte()) * 2 + 1;
        Probe { position: probe.position.wrapping_add(steps.wrapping_mul(stride)), ..probe }
    }

    #[inline(always)]
    fn header(&self, probe: Probe) -> &Header<LANES> {
        &self.bucket(probe.position).header
    }

    #[inline]
    fn resident(self, probe: Probe, lane: Lane<LANES>) -> EntryId {
        self.bucket(probe.position).id(lane).expect("the lane is in use")
    }

    /// The number goes last: its store is the moment at which the write takes effect (invariant 2).
    #[inline(always)]
    fn fill(self, probe: Probe, lane: Lane<LANES>, id: EntryId) {
        let bucket = self.bucket(probe.position);
        bucket.header.set_tag(lane, Some(probe.tag));
        bucket.set_id(lane, Some(id));
    }

    /// A reader that pairs one key's tag with the other's number compares the entry and goes on.
    #[inline]
    fn take_over(self, probe: Probe, lane: Lane<LANES>, id: EntryId) {
        self.fill(probe, lane, id);
    }
}

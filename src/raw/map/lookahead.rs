//! A lookup in separate steps, each of which starts loading what the next will read.
//!
//! The early steps only guess. `confirm` decides, and is the instant of the lookup.

use std::sync::atomic::Ordering::Relaxed;

use super::pinned::PinnedMap;
use super::table::TableView;
use crate::hash::Route;
use crate::raw::cpu::prefetch;
use crate::raw::index::{Bucket, Tag};
use crate::raw::slab::EntryId;
use crate::sync::AtomicU32;

/// Where a key's home bucket sends a lookup.
pub(crate) enum Lead<'t, T> {
    Entry(Candidate<'t, T>),
    SecondBucket,
    Nothing,
}

/// An entry that a lookup was about to compare, and where the index named it.
pub(crate) struct Candidate<'t, T> {
    pub(crate) entry: &'t T,
    table: TableView<'t, T>,
    slot: &'t AtomicU32,
    id: EntryId,
}

impl<'t, T> Candidate<'t, T> {
    /// The first entry with this tag in a bucket. This starts loading it.
    ///
    /// # Safety
    ///
    /// The bucket must be one of this table's.
    #[inline(always)]
    unsafe fn first_in(table: TableView<'t, T>, bucket: &'t Bucket, tag: Tag) -> Option<Self> {
        let lane = bucket.header.matching(tag).next()?;
        let slot = bucket.slot(lane);
        let id = bucket.id(lane)?;
        // SAFETY: the number is from this table, and its entry lives for `'t`.
        let entry = unsafe { table.address(id).as_ref() };
        prefetch(entry);
        Some(Self { entry, table, slot, id })
    }

    /// Whether a lookup in `current` would still find the entry there. Neither the table's address
    /// nor the entry's number can have been reused, since both are kept for `'t`.
    #[inline(always)]
    fn is_still_in(&self, current: TableView<'t, T>) -> bool {
        // Relaxed: the entry was acquired when this number was first loaded.
        self.table.pointer() == current.pointer() && self.slot.load(Relaxed) == self.id.to_bits()
    }
}

impl<T> PinnedMap<'_, T> {
    /// Reads a key's home bucket, and starts loading what it leads to.
    #[inline(always)]
    pub(crate) fn first_lead(&self, route: Route) -> Lead<'_, T> {
        let Some(table) = self.view(route) else { return Lead::Nothing };
        let bucket = table.home(route);
        let tag = Tag::of(route);
        // SAFETY: the bucket is from this table.
        match unsafe { Candidate::first_in(table, bucket, tag) } {
            Some(candidate) => Lead::Entry(candidate),
            None if bucket.header.passed_by(tag) => {
                prefetch(table.index().second_bucket(route));
                Lead::SecondBucket
            }
            None => Lead::Nothing,
        }
    }

    /// Reads a key's second bucket, and starts loading the entry that is likely to be the key's.
    pub(crate) fn second_candidate(&self, route: Route) -> Option<Candidate<'_, T>> {
        let table = self.view(route)?;
        // SAFETY: the bucket is from this table.
        unsafe { Candidate::first_in(table, table.index().second_bucket(route), Tag::of(route)) }
    }

    /// As `find`, but quicker if `candidate` is the entry and is still in its place.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn confirm<'p>(
        &'p self,
        route: Route,
        candidate: Option<&Candidate<'p, T>>,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<&'p T> {
        let table = self.view(route)?;
        match candidate {
            Some(known) if known.is_still_in(table) && is_match(known.entry) => Some(known.entry),
            // SAFETY: it was found under the map's hazard, which is borrowed for `'p`.
            _ => table.find(route, is_match).map(|entry| unsafe { entry.as_ref() }),
        }
    }
}

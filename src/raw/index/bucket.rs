//! One cache line of a `BrentMap`'s index: a header and twelve entry numbers.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::header::{Header, Lane};
use crate::raw::slab::EntryId;
use crate::sizes::LANES;
use crate::sync::AtomicU32;

#[repr(C, align(64))]
pub(crate) struct Bucket {
    pub(in crate::raw) header: Header<LANES>,
    ids: [AtomicU32; LANES],
}

impl Bucket {
    #[inline]
    pub(crate) fn empty() -> Self {
        Self { header: Header::empty(), ids: std::array::from_fn(|_| AtomicU32::new(0)) }
    }

    /// For the lock's holder, and a bucket that no reader can reach.
    #[inline]
    pub(in crate::raw) fn copy_from(&self, other: &Self) {
        self.header.copy_from(&other.header);
        for (id, original) in self.ids.iter().zip(&other.ids) {
            // Relaxed: only the lock's holder stores, and publishing the table shows the copy.
            id.store(original.load(Relaxed), Relaxed);
        }
    }

    /// The entry in a lane.
    #[inline(always)]
    pub(in crate::raw) fn id(&self, lane: Lane<LANES>) -> Option<EntryId> {
        // Acquire: pairs with `set_id`. It shows the entry's contents and its chunk's address,
        // and, if a moved key was here before, where that key went.
        EntryId::from_bits(self.slot(lane).load(Acquire))
    }

    #[inline]
    pub(in crate::raw) fn set_id(&self, lane: Lane<LANES>, id: Option<EntryId>) {
        // Release: pairs with `id`.
        self.slot(lane).store(id.map_or(0, EntryId::to_bits), Release);
    }

    #[inline(always)]
    pub(in crate::raw) fn slot(&self, lane: Lane<LANES>) -> &AtomicU32 {
        // SAFETY: a lane is below its type's parameter.
        unsafe { self.ids.get_unchecked(lane.get()) }
    }
}

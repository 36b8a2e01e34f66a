//! One cache line of the index: twelve tags, an overflow filter and twelve entry numbers.
//!
//! Any thread may load. Only the holder of the shard's lock stores, so a word is changed by a
//! load and a store, with no read-modify-write.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::hash::Route;
use crate::raw::cpu::Words;
use crate::raw::slab::EntryId;
use crate::sizes::LANES;
use crate::sync::{AtomicU32, AtomicU64};

/// Eight bits of a key's hash, four times over to be ready for a comparison. Zero marks a free
/// slot, so no key has that tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag(u32);

impl Tag {
    const FREE: Self = Self(0);

    #[inline(always)]
    pub(crate) fn of(route: Route) -> Self {
        // One load is quicker than avoiding zero and then multiplying.
        const TAGS: [Tag; 256] = {
            let mut tags = [Tag::new(128); 256];
            let mut byte = 1;
            while byte < 256 {
                tags[byte] = Tag::new(byte as u8);
                byte += 1;
            }
            tags
        };
        TAGS[usize::from(route.tag_bits())]
    }

    #[inline]
    const fn new(byte: u8) -> Self {
        Self(byte as u32 * 0x0101_0101)
    }

    /// Buckets between two positions of a key with this tag. It is odd, so a sequence visits
    /// every bucket once before it repeats.
    #[inline]
    pub(in crate::raw) fn stride(self) -> usize {
        usize::from(self.0 as u8) * 2 + 1
    }

    /// This tag's bit of the filter, within the bucket's second word.
    #[inline(always)]
    fn filter_bit(self) -> u64 {
        1 << ((self.0 % 64) | 32)
    }
}

/// A slot's place in its bucket, below `LANES`.
#[derive(Clone, Copy, Debug)]
pub(in crate::raw) struct Lane(usize);

impl Lane {
    #[inline]
    pub(in crate::raw) fn new(lane: usize) -> Self {
        assert!(lane < LANES);
        Self(lane)
    }

    /// The word that holds this lane's tag, and the tag's shift within it.
    #[inline]
    fn tag_place(self) -> (usize, usize) {
        (self.0 / 8 % 2, self.0 % 8 * 8)
    }
}

/// A set of lanes.
#[derive(Clone, Copy, Debug)]
pub(in crate::raw) struct Lanes(u32);

impl Iterator for Lanes {
    type Item = Lane;

    #[inline]
    fn next(&mut self) -> Option<Lane> {
        (self.0 != 0).then(|| {
            let lane = Lane(self.0.trailing_zeros() as usize);
            self.0 &= self.0 - 1;
            lane
        })
    }
}

#[repr(C, align(64))]
pub(crate) struct Bucket {
    /// The tags from the low byte of the first word on; the filter in the top half of the second.
    words: Words,
    ids: [AtomicU32; LANES],
}

impl Bucket {
    pub(crate) fn empty() -> Self {
        Self {
            words: Words(std::array::from_fn(|_| AtomicU64::new(0))),
            ids: std::array::from_fn(|_| AtomicU32::new(0)),
        }
    }

    /// A copy, for the lock's holder.
    pub(in crate::raw) fn duplicate(&self) -> Self {
        Self {
            words: Words(std::array::from_fn(|word| AtomicU64::new(self.own_word(word)))),
            // Relaxed: only the lock's holder stores.
            ids: std::array::from_fn(|lane| AtomicU32::new(self.ids[lane].load(Relaxed))),
        }
    }

    /// The lanes that carry `tag`, loaded with Acquire.
    #[inline(always)]
    pub(in crate::raw) fn matching(&self, tag: Tag) -> Lanes {
        const { assert!(LANES <= 12, "the filter takes the last four bytes") };
        Lanes(self.words.equal_bytes(tag.0) & ((1 << LANES) - 1))
    }

    /// The entry in a lane.
    #[inline(always)]
    pub(in crate::raw) fn id(&self, lane: Lane) -> Option<EntryId> {
        // Acquire: pairs with `set_id`. It shows the entry's contents and its chunk's address,
        // and, if a moved key was here before, where that key went.
        EntryId::from_bits(self.slot(lane).load(Acquire))
    }

    /// Whether a key with this tag may lie beyond this bucket. A reader asks only after it has
    /// compared the slots (invariant 3).
    #[inline(always)]
    pub(in crate::raw) fn passed_by(&self, tag: Tag) -> bool {
        // Relaxed: a reader that has to see a bit was ordered after it by `matching` or `id`.
        self.words.0[1].load(Relaxed) & tag.filter_bit() != 0
    }

    /// A free lane, for the lock's holder.
    #[inline]
    pub(in crate::raw) fn free_lane(&self) -> Option<Lane> {
        self.matching(Tag::FREE).next()
    }

    /// The tag in a lane, for the lock's holder.
    #[inline]
    pub(in crate::raw) fn tag(&self, lane: Lane) -> Option<Tag> {
        let (word, shift) = lane.tag_place();
        Some(Tag::new((self.own_word(word) >> shift) as u8)).filter(|&tag| tag != Tag::FREE)
    }

    #[inline]
    pub(in crate::raw) fn set_tag(&self, lane: Lane, tag: Option<Tag>) {
        let (word, shift) = lane.tag_place();
        let byte = u64::from(tag.unwrap_or(Tag::FREE).0 as u8);
        self.set_word(word, self.own_word(word) & !(0xFF << shift) | byte << shift);
    }

    #[inline]
    pub(in crate::raw) fn set_id(&self, lane: Lane, id: Option<EntryId>) {
        // Release: pairs with `id`.
        self.slot(lane).store(id.map_or(0, EntryId::to_bits), Release);
    }

    /// Records that a key with this tag lies beyond this bucket. Returns whether that is news.
    #[inline]
    pub(in crate::raw) fn mark_passed(&self, tag: Tag) -> bool {
        let word = self.own_word(1);
        let news = word & tag.filter_bit() == 0;
        if news {
            self.set_word(1, word | tag.filter_bit());
        }
        news
    }

    #[inline]
    fn own_word(&self, word: usize) -> u64 {
        // Relaxed: only the lock's holder stores.
        self.words.0[word].load(Relaxed)
    }

    #[inline]
    fn set_word(&self, word: usize, value: u64) {
        // Release: pairs with `Words::equal_bytes`. A reader may first learn of a tag's change
        // from any later store to its word, so all of them release.
        self.words.0[word].store(value, Release);
    }

    #[inline(always)]
    pub(in crate::raw) fn slot(&self, lane: Lane) -> &AtomicU32 {
        // SAFETY: `Lane::new` checks its lane, and `matching` keeps no bit from `LANES` up.
        unsafe { self.ids.get_unchecked(lane.0) }
    }
}

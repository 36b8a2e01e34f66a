//! The sixteen bytes that a lookup reads first: a tag for each slot, and an overflow filter.
//!
//! Any thread may load. Only the holder of the shard's lock stores, so a word is changed by a
//! load and a store, with no read-modify-write.
//!
//! The numbered invariants are in `raw/mod.rs`.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::hash::Route;
use crate::raw::cpu::Words;
use crate::sync::AtomicU64;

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

    #[inline(always)]
    pub(in crate::raw) fn byte(self) -> u8 {
        self.0 as u8
    }
}

/// A slot's place in its bucket, below `N`.
#[derive(Clone, Copy, Debug)]
pub(in crate::raw) struct Lane<const N: usize>(usize);

impl<const N: usize> Lane<N> {
    #[inline]
    pub(in crate::raw) fn new(lane: usize) -> Self {
        assert!(lane < N);
        Self(lane)
    }

    #[inline(always)]
    pub(in crate::raw) fn get(self) -> usize {
        self.0
    }

    /// The word that holds this lane's tag, and the tag's shift within it.
    #[inline]
    fn tag_place(self) -> (usize, usize) {
        (usize::from(N > 8) & (self.0 / 8), self.0 % 8 * 8)
    }
}

/// A set of lanes.
#[derive(Clone, Copy, Debug)]
pub(in crate::raw) struct Lanes<const N: usize>(u32);

impl<const N: usize> Lanes<N> {
    #[inline(always)]
    fn new(bits: u32) -> Self {
        Self(bits & ((1 << N) - 1))
    }
}

impl<const N: usize> Iterator for Lanes<N> {
    type Item = Lane<N>;

    #[inline]
    fn next(&mut self) -> Option<Lane<N>> {
        (self.0 != 0).then(|| {
            let lane = Lane(self.0.trailing_zeros() as usize);
            self.0 &= self.0 - 1;
            lane
        })
    }
}

/// The tags of `N` slots from the low byte of the first word on, and the filter at the top of the
/// second. If the tags fit the first word, the low 48 bits of the second are a [`Version`].
#[repr(transparent)]
pub(in crate::raw) struct Header<const N: usize>(Words);

/// How often a key has left a bucket. It comes with the filter, which is in the same word.
#[derive(Clone, Copy)]
pub(in crate::raw) struct Version(u64);

impl Version {
    /// At a change every nanosecond, a reader would have to stop for three days to see it wrap.
    const MASK: u64 = (1 << 48) - 1;

    /// Whether neither the version nor the filter differs. This is the quicker test.
    #[inline(always)]
    pub(in crate::raw) fn is_identical(self, other: Self) -> bool {
        self.0 == other.0
    }

    #[inline(always)]
    pub(in crate::raw) fn is_same(self, other: Self) -> bool {
        (self.0 ^ other.0) & Self::MASK == 0
    }
}

impl<const N: usize> Header<N> {
    const FILTER_BITS: u32 = if N > 8 { 32 } else { 16 };

    #[inline]
    pub(in crate::raw) fn empty() -> Self {
        const { assert!(N <= 12, "the filter takes the last four bytes") };
        Self(Words(std::array::from_fn(|_| AtomicU64::new(0))))
    }

    /// For the lock's holder, and a header that no reader can reach.
    #[inline]
    pub(in crate::raw) fn copy_from(&self, other: &Self) {
        self.set_word(0, other.own_word(0));
        self.set_word(1, other.own_word(1));
    }

    /// The lanes that carry `tag`, loaded with Acquire.
    #[inline(always)]
    pub(in crate::raw) fn matching(&self, tag: Tag) -> Lanes<N> {
        Lanes::new(self.0.equal_bytes(tag.0))
    }

    /// Whether a key with this tag may lie beyond this bucket. A reader asks only after it has
    /// compared the slots (invariant 3).
    #[inline(always)]
    pub(in crate::raw) fn passed_by(&self, tag: Tag) -> bool {
        // Relaxed: a reader that has to see a bit was ordered after it by its load of the slots.
        self.0.0[1].load(Relaxed) & Self::filter_bit(tag) != 0
    }

    /// The first free lane, for the lock's holder.
    #[inline]
    pub(in crate::raw) fn free_lane(&self) -> Option<Lane<N>> {
        const ONES: u64 = u64::MAX / 0xFF;
        if N > 8 {
            return self.matching(Tag::FREE).next();
        }
        // A rebuild of such a table comes straight back to the bucket that it has just written, and
        // a vector load would have to wait for that narrower store.
        let tags = self.own_word(0);
        // The top bit of the lowest zero byte is set, and no bit below it.
        let zeros = tags.wrapping_sub(ONES) & !tags & (ONES << 7);
        Some(zeros.trailing_zeros() as usize / 8).filter(|&lane| lane < N).map(Lane)
    }

    /// The lanes in use, for the lock's holder.
    #[inline]
    pub(in crate::raw) fn taken(&self) -> Lanes<N> {
        Lanes::new(!self.0.equal_bytes(Tag::FREE.0))
    }

    /// The tag in a lane, for the lock's holder.
    #[inline]
    pub(in crate::raw) fn tag(&self, lane: Lane<N>) -> Option<Tag> {
        let (word, shift) = lane.tag_place();
        Some(Tag::new((self.own_word(word) >> shift) as u8)).filter(|&tag| tag != Tag::FREE)
    }

    #[inline]
    pub(in crate::raw) fn set_tag(&self, lane: Lane<N>, tag: Option<Tag>) {
        let (word, shift) = lane.tag_place();
        let byte = u64::from(tag.unwrap_or(Tag::FREE).byte());
        self.set_word(word, self.own_word(word) & !(0xFF << shift) | byte << shift);
    }

    /// Records that a key with this tag lies beyond this bucket. Returns whether that is news.
    #[inline]
    pub(in crate::raw) fn mark_passed(&self, tag: Tag) -> bool {
        let word = self.own_word(1);
        let news = word & Self::filter_bit(tag) == 0;
        if news {
            self.set_word(1, word | Self::filter_bit(tag));
        }
        news
    }

    /// The version, before a lookup reads the tags.
    #[inline(always)]
    pub(in crate::raw) fn version(&self) -> Version {
        // Acquire: pairs with `set_word`. It shows as cleared each tag that this version counts.
        Version(self.0.0[1].load(Acquire))
    }

    /// The version, after a lookup has read a slot.
    #[inline(always)]
    pub(in crate::raw) fn version_again(&self) -> Version {
        // Relaxed: the slot's loads acquire, so one that saw a lane reused shows the new version.
        Version(self.0.0[1].load(Relaxed))
    }

    /// Follows the clearing of a tag, and comes before its lane is used again.
    #[inline]
    pub(in crate::raw) fn raise_version(&self) {
        const { assert!(N <= 8, "more tags leave no room for a version") };
        let word = self.own_word(1);
        self.set_word(1, word & !Version::MASK | word.wrapping_add(1) & Version::MASK);
    }

    /// Frees every lane and raises the version.
    #[inline]
    pub(in crate::raw) fn clear_tags(&self) {
        if self.own_word(0) != 0 {
            self.set_word(0, 0);
            self.raise_version();
        }
    }

    /// Only a table with no key left may lose its filters.
    #[inline]
    pub(in crate::raw) fn clear_filter(&self) {
        const { assert!(N <= 8, "it would clear tags") };
        let word = self.own_word(1);
        if word & !Version::MASK != 0 {
            self.set_word(1, word & Version::MASK);
        }
    }

    #[inline(always)]
    fn filter_bit(tag: Tag) -> u64 {
        1 << ((tag.0 % 64) | (64 - Self::FILTER_BITS))
    }

    #[inline]
    fn own_word(&self, word: usize) -> u64 {
        // Relaxed: only the lock's holder stores.
        self.0.0[word].load(Relaxed)
    }

    #[inline]
    fn set_word(&self, word: usize, value: u64) {
        // Release: pairs with `Words::equal_bytes` and `version`. A reader may first learn of a
        // change from any later store to its word, so all of them release.
        self.0.0[word].store(value, Release);
    }
}

//! Lookups and writes in one table.
//!
//! The numbered invariants are in `raw/inline/mod.rs`.

use bytemuck::NoUninit;

use super::slot::PairBytes;
use super::table::{PairBucket, PairTable, PairView};
use crate::hash::Route;
use crate::raw::cpu::prefetch;
use crate::raw::index::header::{Header, Lane, Version};
use crate::raw::index::placement::{self, Buckets, Probe};
use crate::raw::index::{Tag, Wear};
use crate::raw::shards::View;
use crate::sizes::INLINE_LANES as LANES;

/// A pair, and where a search found it. For the lock's holder it stays true until its next write.
pub(super) struct FoundPair<'t, K, V> {
    pub(super) key: K,
    pub(super) value: V,
    /// Buckets visited before this one.
    pub(super) depth: usize,
    bucket: PairBucket<'t, K, V>,
    lane: Lane<LANES>,
}

impl<K: NoUninit, V: NoUninit> PairBucket<'_, K, V> {
    /// Copies a pair, unless the header has changed as `is_unchanged` forbids.
    ///
    /// # Safety
    ///
    /// The lane must have been seen in use after `version` was loaded from this bucket, and
    /// `is_unchanged` must reject any other version.
    #[inline(always)]
    unsafe fn read(
        &self,
        lane: Lane<LANES>,
        version: Version,
        is_unchanged: impl Fn(Version, Version) -> bool,
    ) -> Option<(K, V)> {
        let bits = self.slot(lane).load();
        // SAFETY: the tag showed all of one pair, and no word is a later pair's (invariant 2).
        is_unchanged(version, self.header.version_again()).then(|| unsafe { bits.pair() })
    }

    /// The tag goes first, so a reader that loads the new version finds the lane free or refilled.
    #[inline(always)]
    fn vacate(&self, lane: Lane<LANES>) {
        self.header.set_tag(lane, None);
        self.header.raise_version();
    }
}

/// Whether `prefetch_pair` has been called for a lookup.
#[derive(Clone, Copy)]
pub(super) enum Slots {
    Unfetched,
    Prefetched,
}

/// These need no lock.
impl<'t, K: NoUninit, V: NoUninit> PairView<'t, K, V> {
    /// The value of the key that `is_match` accepts.
    ///
    /// Most lookups are settled by the home bucket's first candidate or by its filter. Only that
    /// much is inlined.
    #[inline(always)]
    pub(super) fn get(
        self,
        route: Route,
        slots: Slots,
        is_match: impl Fn(&K) -> bool,
    ) -> Option<V> {
        let bucket = self.home(route);
        let tag = Tag::of(route);
        let version = bucket.header.version();
        if let Some(lane) = bucket.header.matching(tag).next() {
            // This needs only the bucket's address, so a processor that expects a hit runs it
            // before the header has arrived. One that expects a miss is spared it.
            if matches!(slots, Slots::Unfetched) {
                bucket.prefetch_slots();
            }
            // SAFETY: the lane was matched after the version was loaded.
            let pair = unsafe { bucket.read(lane, version, Version::is_identical) };
            if let Some((_, value)) = pair.filter(|(key, _)| is_match(key)) {
                return Some(value);
            }
        } else if !bucket.header.passed_by(tag) {
            return None;
        }
        self.get_anywhere(route, is_match)
    }

    /// Reads a key's home header, and starts loading what `get` is likely to read after it.
    #[inline(always)]
    pub(super) fn prefetch_pair(self, route: Route) {
        let bucket = self.home(route);
        let tag = Tag::of(route);
        if let Some(lane) = bucket.header.matching(tag).next() {
            bucket.slot(lane).prefetch();
        } else if bucket.header.passed_by(tag) {
            let second = self.bucket(self.ahead(self.first(route), 1).position);
            prefetch(second.header);
            second.prefetch_slots();
        }
    }

    #[cold]
    #[inline(never)]
    fn get_anywhere(self, route: Route, is_match: impl Fn(&K) -> bool) -> Option<V> {
        self.find(route, is_match).map(|found| found.value)
    }

    #[cold]
    #[inline(never)]
    fn find_cold(self, route: Route, is_match: impl Fn(&K) -> bool) -> Option<FoundPair<'t, K, V>> {
        self.find(route, is_match)
    }

    /// Follows a key's sequence to the first pair that `is_match` accepts.
    #[inline(always)]
    pub(super) fn find(
        self,
        route: Route,
        is_match: impl Fn(&K) -> bool,
    ) -> Option<FoundPair<'t, K, V>> {
        let mut probe = self.first(route);
        let mut depth = 0;
        'bucket: while depth < self.buckets() {
            let bucket = self.bucket(probe.position);
            bucket.prefetch_slots();
            let version = bucket.header.version();
            for lane in bucket.header.matching(probe.tag) {
                // SAFETY: the lane was matched after the version was loaded.
                let pair = unsafe { bucket.read(lane, version, Version::is_same) };
                // A key has left this bucket during the few loads above, so it is read again. Each
                // further try needs another removal or move to land in the same few nanoseconds.
                // Keys move only forward, so the buckets before this one need no second look.
                let Some((key, value)) = pair else { continue 'bucket };
                if is_match(&key) {
                    return Some(FoundPair { key, value, depth, bucket, lane });
                }
            }
            if !bucket.header.passed_by(probe.tag) {
                break;
            }
            probe = self.ahead(probe, 1);
            depth += 1;
        }
        None
    }

    /// The position `depth` buckets along a key's sequence.
    pub(super) fn position_at(self, route: Route, depth: usize) -> usize {
        self.ahead(self.first(route), depth).position
    }

    /// The pairs in one bucket.
    ///
    /// # Safety
    ///
    /// The table must have no writer until the iterator has been dropped.
    #[inline(always)]
    pub(super) unsafe fn pairs_at(
        self,
        position: usize,
    ) -> impl Iterator<Item = (K, V)> + use<'t, K, V> {
        let bucket = self.bucket(position);
        // SAFETY: the lane is in use, and has no writer.
        bucket.header.taken().map(move |lane| unsafe { bucket.slot(lane).load().pair() })
    }

    #[inline(always)]
    fn first(self, route: Route) -> Probe {
        Probe { position: route.home_among(self.buckets()), tag: Tag::of(route) }
    }
}

/// A table with the right to change it, which belongs to whoever can reach its owner.
pub(super) struct Writer<'t, K, V> {
    table: PairView<'t, K, V>,
    wear: &'t mut Wear,
}

impl<'t, K: NoUninit, V: NoUninit> Writer<'t, K, V> {
    /// # Safety
    ///
    /// The table's pairs must be of these types.
    #[inline(always)]
    pub(super) unsafe fn new(table: &'t mut PairTable, wear: &'t mut Wear) -> Self {
        // SAFETY: the caller promises the types.
        Self { table: unsafe { View::of(table) }, wear }
    }

    /// Finds the pair that `is_match` accepts.
    #[inline(always)]
    pub(super) fn find(
        self,
        route: Route,
        is_match: impl Fn(&K) -> bool,
    ) -> Option<OccupiedLane<'t, K, V>> {
        let bucket = self.table.home(route);
        let tag = Tag::of(route);
        if let Some(lane) = bucket.header.matching(tag).next() {
            // SAFETY: the lane is in use, and has no other writer.
            let (key, value) = unsafe { bucket.slot(lane).load().pair() };
            if is_match(&key) {
                let found = FoundPair { key, value, depth: 0, bucket, lane };
                return Some(OccupiedLane { found, wear: self.wear });
            }
        } else if !bucket.header.passed_by(tag) {
            return None;
        }
        self.find_anywhere(route, is_match)
    }

    /// The same with no fast path.
    #[inline(always)]
    pub(super) fn find_anywhere(
        self,
        route: Route,
        is_match: impl Fn(&K) -> bool,
    ) -> Option<OccupiedLane<'t, K, V>> {
        self.table.find_cold(route, is_match).map(|found| OccupiedLane { found, wear: self.wear })
    }

    /// Adds a pair, and returns its position. The table must have a free slot. No other pair is
    /// moved across the position `boundary`.
    #[inline(always)]
    pub(super) fn insert(&mut self, route: Route, key: K, value: V, boundary: usize) -> usize {
        let first = self.table.first(route);
        placement::insert(self.table, self.wear, first, PairBytes::of(key, value), boundary)
    }

    /// Removes every pair. Readers may find any of them until its own bucket is cleared.
    pub(super) fn clear(&mut self) {
        let headers = (0..self.table.buckets()).map(|at| self.table.bucket(at).header);
        headers.clone().for_each(Header::clear_tags);
        headers.for_each(Header::clear_filter);
        *self.wear = Wear::default();
    }
}

/// A pair that the writer has found.
pub(super) struct OccupiedLane<'t, K, V> {
    found: FoundPair<'t, K, V>,
    wear: &'t mut Wear,
}

impl<K: NoUninit, V: NoUninit> OccupiedLane<'_, K, V> {
    #[inline(always)]
    pub(super) fn pair(&self) -> (K, V) {
        (self.found.key, self.found.value)
    }

    /// Returns the pair's depth. The key is the stored one, so any of its bytes that share the
    /// value's word stay as they are.
    #[inline(always)]
    pub(super) fn set(self, value: V) -> usize {
        self.found.bucket.slot(self.found.lane).store_value(PairBytes::of(self.found.key, value));
        self.found.depth
    }

    /// Returns the depth that the pair had.
    #[inline(always)]
    pub(super) fn remove(self) -> usize {
        self.found.bucket.vacate(self.found.lane);
        self.wear.remove(self.found.depth);
        self.found.depth
    }
}

/// Only `Writer::insert` calls those that write.
impl<K: NoUninit, V: NoUninit> Buckets<LANES> for PairView<'_, K, V> {
    type Entry = PairBytes<K, V>;

    /// The number of buckets is prime, so any stride reaches them all. Strides span the whole
    /// table. Keys that come in the order of their hashes, as from another map's iterator, crowd
    /// one part of it, and short strides would keep them there.
    #[inline(always)]
    fn ahead(self, probe: Probe, steps: usize) -> Probe {
        const GOLDEN_RATIO: u32 = 0x9E37_79B9;
        let buckets = self.buckets() as u64;
        let fraction = u64::from(u32::from(probe.tag.byte()).wrapping_mul(GOLDEN_RATIO));
        let stride = 1 + ((fraction * (buckets - 1)) >> 32);
        let position = probe.position as u64 + steps as u64 * stride;
        // Nearly always one step, which needs no division.
        let position = position.min(position.wrapping_sub(buckets));
        let position = if position < buckets { position } else { position % buckets };
        Probe { position: position as usize, ..probe }
    }

    #[inline(always)]
    fn header(&self, probe: Probe) -> &Header<LANES> {
        self.bucket(probe.position).header
    }

    #[inline]
    fn resident(self, probe: Probe, lane: Lane<LANES>) -> PairBytes<K, V> {
        self.bucket(probe.position).slot(lane).load()
    }

    /// The tag goes last: its store is the moment at which the write takes effect (invariant 1).
    #[inline(always)]
    fn fill(self, probe: Probe, lane: Lane<LANES>, pair: PairBytes<K, V>) {
        let bucket = self.bucket(probe.position);
        bucket.slot(lane).store(pair);
        bucket.header.set_tag(lane, Some(probe.tag));
    }

    #[inline]
    fn take_over(self, probe: Probe, lane: Lane<LANES>, pair: PairBytes<K, V>) {
        self.bucket(probe.position).vacate(lane);
        self.fill(probe, lane, pair);
    }
}

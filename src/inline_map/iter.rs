//! Operations on every pair, and their iterators.

use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;
use std::mem;
use std::ops::Range;

use bytemuck::NoUninit;

use super::write::same_bytes;
use super::{InlineMap, is};
use crate::common::opaque_debug;
use crate::hash::DefaultHashBuilder;
use crate::raw::RawInlineMap;

impl<K: NoUninit + Eq, V: NoUninit, S> InlineMap<K, V, S> {
    /// Iterates over copies of the pairs in no particular order, while other threads carry on.
    ///
    /// A key that is present throughout is yielded exactly once, and no key twice. The iterator
    /// copies each shard when it reaches it, under that shard's lock, so an item may have been
    /// changed or removed since. The loop may write to the map. Taking only the first item copies
    /// nothing else. To pick a few pairs at random, as for eviction, use [`sample`](Self::sample).
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let map = InlineMap::from([(1, 10), (2, 20)]);
    /// for (key, value) in map.iter() {
    ///     map.insert(key, value + 1);
    /// }
    /// assert_eq!(map, InlineMap::from([(1, 11), (2, 21)]));
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V> {
        self.raw.forbid_reentry();
        Iter { map: &self.raw, cursor: PairCursor::new(&self.raw) }
    }

    /// Picks a pair at random, each about as likely as another, or returns `None` if the map is
    /// empty. It costs what [`BrentMap::sample`](crate::BrentMap::sample) does.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let expiries: InlineMap<u32, u32> = (0..1000).map(|id| (id, 10 * id)).collect();
    ///
    /// // Evicts the soonest to expire of eight.
    /// let candidates = (0..8).filter_map(|_| expiries.sample());
    /// let (id, expiry) = candidates.min_by_key(|&(_, expiry)| expiry).unwrap();
    /// assert_eq!(expiries.remove(&id), Some(expiry));
    /// ```
    pub fn sample(&self) -> Option<(K, V)> {
        self.raw.sample()
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> InlineMap<K, V, S> {
    /// Removes the pairs one by one, as it yields them, each with the value that it has by then.
    ///
    /// If several threads drain at once, each pair goes to exactly one. Pairs that the iterator has
    /// not reached when it is dropped stay in the map.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let counts = InlineMap::from([(1, 10), (2, 20), (3, 30)]);
    ///
    /// // An increment that races with this is either in the total or left in the map.
    /// let total: i32 = counts.drain().map(|(_, count)| count).sum();
    /// assert!(total == 60 && counts.is_empty());
    /// ```
    pub fn drain(&self) -> Drain<'_, K, V, S> {
        Drain { map: self, candidates: self.iter() }
    }

    /// Removes the pairs that `keep` refuses.
    ///
    /// The predicate is shown each key at most once, with its value at that moment. It runs under
    /// no lock and may write to the map. A key whose value by then differs from the one that was
    /// shown stays, so no value is removed unseen.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let ages = InlineMap::from([(1, 90), (2, 5)]);
    /// ages.retain(|_, age| age < 60);
    /// assert_eq!(ages, InlineMap::from([(2, 5)]));
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(K, V) -> bool) {
        let mut pairs = Vec::new();
        for number in 0..self.raw.shard_count() {
            self.raw.copy_shard(number, &mut pairs);
            let pinned = self.raw.pin();
            for &(key, _) in &pairs {
                let Some(shown) = pinned.get(self.router.route(&key), is(&key)) else {
                    continue;
                };
                if !keep(key, shown) {
                    self.remove_if(&key, |_, value| same_bytes(value, shown));
                }
            }
        }
    }
}

/// The iterator of [`InlineMap::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V> {
    map: &'a RawInlineMap<K, V>,
    cursor: PairCursor<K, V>,
}

/// The iterator of [`InlineMap::drain`].
#[must_use = "nothing is removed until it is yielded; `clear` removes everything"]
pub struct Drain<'a, K, V, S = DefaultHashBuilder> {
    map: &'a InlineMap<K, V, S>,
    candidates: Iter<'a, K, V>,
}

/// The iterator that consumes an [`InlineMap`].
#[must_use = "iterators are lazy"]
pub struct IntoIter<K, V> {
    map: RawInlineMap<K, V>,
    cursor: PairCursor<K, V>,
    left: usize,
}

/// Where an iterator stands. It copies the pairs out of one shard at a time.
struct PairCursor<K, V> {
    /// What is left of the last shard that was copied.
    pairs: Vec<(K, V)>,
    /// The shards still to copy. Each number is taken modulo the shard count.
    shards: Range<usize>,
    stage: CursorStage<K>,
}

/// The first pair is fetched alone, since a cache that evicts any key wants no other.
enum CursorStage<K> {
    /// Nothing has been yielded.
    Start,
    /// This key of the next shard has been yielded.
    After(K),
    /// Whole shards are copied, with no key to leave out.
    Copying,
}

impl<K: NoUninit + Eq, V: NoUninit> PairCursor<K, V> {
    fn new(map: &RawInlineMap<K, V>) -> Self {
        let first = map.fullest_shard();
        Self {
            pairs: Vec::new(),
            shards: first..first + map.shard_count(),
            stage: CursorStage::Start,
        }
    }

    #[inline]
    fn next(&mut self, map: &RawInlineMap<K, V>) -> Option<(K, V)> {
        match self.pairs.pop() {
            Some(pair) => Some(pair),
            None => self.fetch(map),
        }
    }

    /// Moves on to the next shard that has a pair to yield.
    // Inlined, it would make `next` too large to be inlined into the caller's loop.
    #[inline(never)]
    fn fetch(&mut self, map: &RawInlineMap<K, V>) -> Option<(K, V)> {
        while self.pairs.is_empty() && !self.shards.is_empty() {
            let shard = self.shards.start % map.shard_count();
            if let CursorStage::Start = self.stage {
                if let Some((key, value)) = map.any_pair(shard) {
                    self.stage = CursorStage::After(key);
                    return Some((key, value));
                }
            } else {
                // `Eq` may panic below. The pairs are kept aside until it is done, so that the
                // first key cannot then be yielded again.
                let mut pairs = mem::take(&mut self.pairs);
                map.copy_shard(shard, &mut pairs);
                if let CursorStage::After(first) = self.stage {
                    if let Some(at) = pairs.iter().position(|(key, _)| *key == first) {
                        pairs.swap_remove(at);
                    }
                }
                self.pairs = pairs;
                self.stage = CursorStage::Copying;
            }
            self.shards.start += 1;
        }
        self.pairs.pop()
    }
}

impl<K: NoUninit + Eq, V: NoUninit> Iterator for Iter<'_, K, V> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        self.cursor.next(self.map)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.cursor.pairs.len(), None)
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> Iterator for Drain<'_, K, V, S> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        self.candidates.find_map(|(key, _)| self.map.remove_pair(&key))
    }
}

impl<K: NoUninit + Eq, V: NoUninit> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        let pair = self.cursor.next(&self.map)?;
        self.left -= 1;
        Some(pair)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl<K: NoUninit + Eq, V: NoUninit> ExactSizeIterator for IntoIter<K, V> {}

impl<K: NoUninit + Eq, V: NoUninit> FusedIterator for Iter<'_, K, V> {}
impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> FusedIterator for Drain<'_, K, V, S> {}
impl<K: NoUninit + Eq, V: NoUninit> FusedIterator for IntoIter<K, V> {}

opaque_debug!(Iter<'_, K, V>, Drain<'_, K, V, S>, IntoIter<K, V>);

impl<'a, K: NoUninit + Eq, V: NoUninit, S> IntoIterator for &'a InlineMap<K, V, S> {
    type Item = (K, V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Iter<'a, K, V> {
        self.iter()
    }
}

impl<K: NoUninit + Eq, V: NoUninit, S> IntoIterator for InlineMap<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        // Fetching the first pair alone would call `Eq`, and an erratic one could make the promised
        // length wrong.
        let cursor = PairCursor { stage: CursorStage::Copying, ..PairCursor::new(&self.raw) };
        IntoIter { left: self.len(), map: self.raw, cursor }
    }
}

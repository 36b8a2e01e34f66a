//! [`Pinned`]: many reads under one pin.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::iter::Fuse;
use std::ops::{Deref, Range};

use equivalent::Equivalent;

use super::reference::split;
use super::{BrentMap, has_key};
use crate::hash::{DefaultHashBuilder, Route, for_each_buffer};
use crate::raw::{Pin, prefetch};

/// A [`BrentMap`] pinned once for many reads, from [`BrentMap::pin`].
///
/// Its reads return plain references, which last as long as it does. It dereferences to the map
/// for everything else, writes included. It blocks nothing, but it
/// [delays the freeing of memory](crate#what-a-long-held-pin-costs), so drop it or call
/// [`repin`](Self::repin) between pieces of work. It is not `Send`.
#[must_use = "a pin is only of use while it is held"]
pub struct Pinned<'a, K, V, S = DefaultHashBuilder> {
    map: &'a BrentMap<K, V, S>,
    pin: Pin,
}

impl<'a, K, V, S> Pinned<'a, K, V, S> {
    #[inline]
    pub(super) fn new(map: &'a BrentMap<K, V, S>) -> Self {
        Self { map, pin: Pin::new() }
    }

    /// Ends every reference taken so far and lets their memory be freed, unless this thread holds
    /// another pin.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let map = BrentMap::from([(1, "one")]);
    /// let mut pinned = map.pin();
    /// for _batch in 0..3 {
    ///     assert_eq!(pinned.get(&1), Some(&"one"));
    ///     pinned.repin();
    /// }
    /// ```
    pub fn repin(&mut self) {
        self.pin.renew();
    }

    /// Iterates over the entries, under the same terms as [`BrentMap::iter`] and faster.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.map.raw.iter_pinned(&self.pin).map(split)
    }

    /// Iterates over the keys.
    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.iter().map(|(key, _)| key)
    }

    /// Iterates over the values.
    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.iter().map(|(_, value)| value)
    }
}

impl<K, V, S: BuildHasher> Pinned<'_, K, V, S> {
    /// Looks a key up.
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<&V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.get_key_value(key).map(|(_, value)| value)
    }

    /// Looks a key up, and returns the stored key too.
    #[inline(always)]
    pub fn get_key_value<Q>(&self, key: &Q) -> Option<(&K, &V)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.map.raw.find(self.map.router.route(key), &self.pin, has_key(key)).map(split)
    }

    /// Looks up many keys and answers in their order, without allocating.
    ///
    /// It draws keys ahead of the one that it answers and starts loading their memory, which
    /// makes it much faster than a loop of `get` once the map outgrows the processor's caches.
    /// Each answer is a lookup of its own, made when the answer is asked for.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let sizes = BrentMap::from([(String::from("s"), 1), (String::from("m"), 2)]);
    /// let sizes = sizes.pin();
    /// let found: Vec<_> = sizes.get_many(["m", "xl", "s"]).collect();
    /// assert_eq!(found, [Some(&2), None, Some(&1)]);
    /// ```
    #[inline]
    pub fn get_many<'q, Q>(
        &self,
        keys: impl IntoIterator<Item = &'q Q>,
    ) -> impl Iterator<Item = Option<&V>>
    where
        K: Hash,
        Q: Hash + Equivalent<K> + ?Sized + 'q,
    {
        GetMany { pinned: self, keys: keys.into_iter().fuse(), block: [None; BLOCK], pending: 0..0 }
    }

    /// Buckets that a lookup visits to find each key.
    pub(super) fn probes(&self) -> impl Iterator<Item = usize>
    where
        K: Hash,
    {
        let BrentMap { raw, router } = self.map;
        raw.iter_pinned(&self.pin)
            .filter_map(|entry| raw.probes(router.route(&entry.0), &self.pin, entry))
    }
}

impl<K, V, S> Deref for Pinned<'_, K, V, S> {
    type Target = BrentMap<K, V, S>;

    #[inline]
    fn deref(&self) -> &BrentMap<K, V, S> {
        self.map
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S> fmt::Debug for Pinned<'_, K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

/// Keys that `get_many` loads at once.
const BLOCK: usize = 32;

struct GetMany<'p, 'q, K, V, S, Q: ?Sized, I> {
    pinned: &'p Pinned<'p, K, V, S>,
    keys: Fuse<I>,
    block: [Option<(&'q Q, Route)>; BLOCK],
    /// The part of the block that is still to be answered.
    pending: Range<usize>,
}

impl<'q, K, V, S, Q, I> GetMany<'_, 'q, K, V, S, Q, I>
where
    K: Hash,
    S: BuildHasher,
    Q: Hash + ?Sized,
    I: Iterator<Item = &'q Q>,
{
    /// Draws a block of keys, and starts loading their buckets, then their entries, then whatever
    /// the stored keys point to. Each pass is long enough for the loads of the last to arrive.
    #[inline(never)]
    fn load_block(&mut self) {
        let Pinned { map, pin } = self.pinned;
        let mut len = 0;
        for (place, key) in self.block.iter_mut().zip(&mut self.keys) {
            let route = map.router.route(key);
            map.raw.prefetch_bucket(route);
            *place = Some((key, route));
            len += 1;
        }
        let mut candidates = [None; BLOCK];
        for (candidate, (_, route)) in candidates.iter_mut().zip(self.block[..len].iter().flatten())
        {
            *candidate = map.raw.prefetch_entry(*route, pin);
        }
        for (key, _) in candidates.into_iter().flatten() {
            for_each_buffer(key, prefetch);
        }
        self.pending = 0..len;
    }
}

impl<'p, 'q, K, V, S, Q, I> Iterator for GetMany<'p, 'q, K, V, S, Q, I>
where
    K: Hash,
    S: BuildHasher,
    Q: Hash + Equivalent<K> + ?Sized,
    I: Iterator<Item = &'q Q>,
{
    type Item = Option<&'p V>;

    #[inline(always)]
    fn next(&mut self) -> Option<Option<&'p V>> {
        if self.pending.is_empty() {
            self.load_block();
        }
        let (key, route) = self.block[self.pending.next()? % BLOCK]?;
        let Pinned { map, pin } = self.pinned;
        Some(map.raw.find(route, pin, has_key(key)).map(|(_, value)| value))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let (least, most) = self.keys.size_hint();
        let pending = self.pending.len();
        (least.saturating_add(pending), most.and_then(|most| most.checked_add(pending)))
    }
}

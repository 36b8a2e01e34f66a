//! The iterator behind [`Pinned::get_many`](super::Pinned::get_many).
//!
//! A lookup in a large map waits for its bucket's header and for its pair. Starting each of those
//! loads for a block of keys in one short loop lets more of them overlap than if they were spread
//! among the answers.

use std::hash::{BuildHasher, Hash};
use std::iter::Fuse;
use std::ops::Range;

use bytemuck::NoUninit;

use super::{InlineMap, is};
use crate::hash::{Route, Router};
use crate::raw::PinnedInlineMap;

/// Keys that are drawn together.
const BLOCK: usize = 64;

pub(super) struct GetMany<'p, 'q, K, V, S, I> {
    map: &'p InlineMap<K, V, S>,
    pinned: &'p PinnedInlineMap<'p, K, V>,
    keys: Fuse<I>,
    /// Whether the map is so small that a plain loop is faster.
    is_small: bool,
    /// Made by the first call in a map that is not small.
    block: Option<KeyBlock<'q, K>>,
}

/// Keys that have been drawn and hashed ahead of their answers.
struct KeyBlock<'q, K> {
    keys: [Option<(&'q K, Route)>; BLOCK],
    /// The places of the keys that have not been answered.
    pending: Range<usize>,
}

impl<'q, K: NoUninit + Hash> KeyBlock<'q, K> {
    fn new() -> Self {
        Self { keys: [None; BLOCK], pending: 0..0 }
    }

    /// Draws the next keys, and starts loading what their lookups will read.
    #[inline(never)]
    fn load<V: NoUninit>(
        &mut self,
        router: &Router<impl BuildHasher>,
        pinned: &PinnedInlineMap<'_, K, V>,
        keys: &mut impl Iterator<Item = &'q K>,
    ) {
        // Each is counted at once, so that a panic in a later key's `Hash` loses no other answer.
        self.pending = 0..0;
        for (place, key) in self.keys.iter_mut().zip(keys) {
            let route = router.route(key);
            pinned.prefetch_header(route);
            *place = Some((key, route));
            self.pending.end += 1;
        }
        for &(_, route) in self.keys[self.pending.clone()].iter().flatten() {
            pinned.prefetch_pair(route);
        }
    }
}

impl<'p, 'q, K: NoUninit + Hash, V: NoUninit, S: BuildHasher, I> GetMany<'p, 'q, K, V, S, I>
where
    I: Iterator<Item = &'q K>,
{
    #[inline]
    pub(super) fn new(
        map: &'p InlineMap<K, V, S>,
        pinned: &'p PinnedInlineMap<'p, K, V>,
        keys: I,
    ) -> Self {
        Self { map, pinned, keys: keys.fuse(), is_small: map.raw.fits_cache(), block: None }
    }
}

impl<'q, K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher, I> Iterator
    for GetMany<'_, 'q, K, V, S, I>
where
    I: Iterator<Item = &'q K>,
{
    type Item = Option<V>;

    #[inline(always)]
    fn next(&mut self) -> Option<Option<V>> {
        if self.is_small {
            let key = self.keys.next()?;
            return Some(self.pinned.get(self.map.router.route(key), is(key)));
        }
        let block = self.block.get_or_insert_with(KeyBlock::new);
        if block.pending.is_empty() {
            block.load(&self.map.router, self.pinned, &mut self.keys);
        }
        let place = block.pending.next()?;
        // The remainder changes nothing, but spares a bounds check.
        let (key, route) = block.keys[place % BLOCK]?;
        Some(self.pinned.get_prefetched(route, is(key)))
    }

    /// Unlike repeated calls of `next`, this lets a small map's loop keep its state in registers.
    #[inline(always)]
    fn fold<B, F: FnMut(B, Option<V>) -> B>(mut self, mut total: B, mut add: F) -> B {
        if self.is_small {
            for key in self.keys {
                total = add(total, self.pinned.get(self.map.router.route(key), is(key)));
            }
            return total;
        }
        let pinned = self.pinned;
        let mut block = self.block.unwrap_or_else(KeyBlock::new);
        loop {
            for &(key, route) in block.keys[block.pending.clone()].iter().flatten() {
                total = add(total, pinned.get_prefetched(route, is(key)));
            }
            block.load(&self.map.router, pinned, &mut self.keys);
            if block.pending.is_empty() {
                return total;
            }
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let (least, most) = self.keys.size_hint();
        let drawn = self.block.as_ref().map_or(0, |block| block.pending.len());
        (least.saturating_add(drawn), most.and_then(|most| most.checked_add(drawn)))
    }
}

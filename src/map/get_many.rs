//! The iterator behind [`Pinned::get_many`](super::Pinned::get_many).
//!
//! A lookup in a large map waits for memory two or three times in a row: for the bucket, for the
//! entry, and for whatever the stored key points to. Taking each of those steps for a block of
//! keys at once lets the waits overlap.

use std::hash::{BuildHasher, Hash, Hasher};
use std::iter::Fuse;
use std::mem::{self, needs_drop};
use std::ops::Range;

use equivalent::Equivalent;

use super::has_key;
use crate::hash::{Route, Router};
use crate::raw::{Candidate, Lead, PinnedMap, prefetch};
use crate::sizes::CACHE_BYTES;

/// Keys in a block: enough that one step's first loads have arrived when the next step begins.
const BLOCK: usize = 64;

pub(super) struct GetMany<'p, 'q, K, V, S, Q: ?Sized, I> {
    router: &'p Router<S>,
    pinned: &'p PinnedMap<'p, (K, V)>,
    keys: Fuse<I>,
    /// Whether the map is so small that a plain loop is faster.
    is_small: bool,
    /// Made on first use, since it is large.
    block: Option<KeyBlock<'p, 'q, (K, V), Q>>,
}

/// The keys that have been drawn ahead, and for each the entry that is likely to be its own.
struct KeyBlock<'p, 'q, T, Q: ?Sized> {
    keys: [Option<(&'q Q, Route)>; BLOCK],
    candidates: [Option<Candidate<'p, T>>; BLOCK],
    /// The part that is still to be answered.
    pending: Range<usize>,
}

impl<'p, 'q, K: Hash, V, Q: Hash + Equivalent<K> + ?Sized> KeyBlock<'p, 'q, (K, V), Q> {
    fn new() -> Self {
        Self { keys: [None; BLOCK], candidates: [const { None }; BLOCK], pending: 0..0 }
    }

    /// Draws the next keys, and starts loading their buckets, then their entries, and then whatever
    /// the stored keys point to.
    #[inline(never)]
    fn load(
        &mut self,
        router: &Router<impl BuildHasher>,
        pinned: &'p PinnedMap<'p, (K, V)>,
        keys: &mut impl Iterator<Item = &'q Q>,
    ) {
        let mut len = 0;
        for (place, key) in self.keys.iter_mut().zip(keys) {
            let route = router.route(key);
            pinned.map().prefetch_bucket(route);
            *place = Some((key, route));
            len += 1;
        }
        // A few keys are not in their home buckets. They get a second pass, or each would wait for
        // its entry alone when it is answered.
        let mut displaced = [0_u8; BLOCK];
        let mut count = 0;
        const { assert!(BLOCK <= 256) };
        for (at, place) in self.keys[..len].iter().enumerate() {
            self.candidates[at] = match place.map(|(_, route)| pinned.first_lead(route)) {
                Some(Lead::Entry(candidate)) => Some(candidate),
                Some(Lead::SecondBucket) => {
                    displaced[count] = at as u8;
                    count += 1;
                    None
                }
                _ => None,
            };
        }
        for at in displaced[..count].iter().map(|&at| usize::from(at)) {
            self.candidates[at] =
                self.keys[at].and_then(|(_, route)| pinned.second_candidate(route));
        }
        for candidate in self.candidates[..len].iter().flatten() {
            candidate.entry.0.hash(&mut Prefetcher);
        }
        self.pending = 0..len;
    }

    /// The result of the next pending lookup, or `None` if there is none pending.
    #[inline(always)]
    fn answer(&mut self, pinned: &'p PinnedMap<'p, (K, V)>) -> Option<Option<&'p (K, V)>> {
        let turn = self.pending.next()? % BLOCK;
        let (key, route) = self.keys[turn]?;
        let candidate = self.candidates[turn].as_ref();
        Some(pinned.confirm(route, candidate, has_key(key)))
    }
}

impl<'p, K, V, S, Q: ?Sized, I: Iterator> GetMany<'p, '_, K, V, S, Q, I> {
    #[inline]
    pub(super) fn new(router: &'p Router<S>, pinned: &'p PinnedMap<'p, (K, V)>, keys: I) -> Self {
        // The lookup of a key like an integer is so short that the processor overlaps several by
        // itself. That hides the wait for an outer cache, though not for memory.
        let is_word = !needs_drop::<K>() && size_of::<K>() <= size_of::<u64>();
        let is_small = pinned.map().fits(if is_word { 8 * CACHE_BYTES } else { CACHE_BYTES });
        Self { router, pinned, keys: keys.fuse(), is_small, block: None }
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
        let entry = if self.is_small {
            let key = self.keys.next()?;
            self.pinned.find(self.router.route(key), has_key(key))
        } else {
            let block = self.block.get_or_insert_with(KeyBlock::new);
            if block.pending.is_empty() {
                block.load(self.router, self.pinned, &mut self.keys);
            }
            block.answer(self.pinned)?
        };
        Some(entry.map(|(_, value)| value))
    }

    /// Unlike calls of `next`, this lets a small map's loop keep its state in registers.
    #[inline(always)]
    fn fold<B, F: FnMut(B, Self::Item) -> B>(self, mut total: B, mut add: F) -> B {
        let Self { router, pinned, mut keys, is_small, block } = self;
        let value = |entry: Option<&'p (K, V)>| entry.map(|(_, value)| value);
        if is_small {
            // Each key is hashed a turn early, so that its lookup can start at once.
            let Some(mut ahead) = keys.next().map(|key| (key, router.route(key))) else {
                return total;
            };
            for key in keys {
                let (key, route) = mem::replace(&mut ahead, (key, router.route(key)));
                total = add(total, value(pinned.find(route, has_key(key))));
            }
            let (key, route) = ahead;
            return add(total, value(pinned.find(route, has_key(key))));
        }
        let mut block = block.unwrap_or_else(KeyBlock::new);
        loop {
            while let Some(entry) = block.answer(pinned) {
                total = add(total, value(entry));
            }
            block.load(router, pinned, &mut keys);
            if block.pending.is_empty() {
                return total;
            }
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let (least, most) = self.keys.size_hint();
        let pending = self.block.as_ref().map_or(0, |block| block.pending.len());
        (least.saturating_add(pending), most.and_then(|most| most.checked_add(pending)))
    }
}

/// A hasher that starts loading the bytes that it is given, and does not read them. It is how the
/// text of a `String` is found without knowing the key's type. For an integer it compiles away.
struct Prefetcher;

macro_rules! ignore {
    ($($method:ident($type:ty)),*) => {$(
        #[inline(always)]
        fn $method(&mut self, _: $type) {}
    )*};
}

impl Hasher for Prefetcher {
    ignore! {
        write_u8(u8), write_u16(u16), write_u32(u32), write_u64(u64), write_u128(u128),
        write_usize(usize)
    }

    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        prefetch(bytes.as_ptr());
        // Short keys often straddle two cache lines.
        prefetch(bytes.as_ptr().wrapping_add(bytes.len().saturating_sub(1)));
    }

    fn finish(&self) -> u64 {
        0
    }
}

//! Walking the entries, in an order that all walks under way agree on.
//!
//! A caller may keep one entry's guard while it waits for the next, so two walks in different
//! orders could deadlock. Each shard is therefore walked in the order of its slots, and the shards
//! in a circle from one start. A walk that is alone chooses that start: the fullest shard, so that
//! a cache which evicts its first item keeps the shards level. No entry moves while a walk is under
//! way.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::mem::{ManuallyDrop, needs_drop};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::found::Found;
use super::guards::Guard;
use super::lockable::Lockable;
use super::map::RawRwMap;
use super::word::{Manner, Share};
use crate::hash::Route;
use crate::raw::reclaim::Destroyer;
use crate::raw::{IntoIter, ProtectedIter, Visited};
use crate::sync::AtomicU64;

/// One walk, in a word whose lower bits name the shard at which they all start.
const WALK: u64 = Route::MAX_SHARDS as u64;

/// The walks that are under way in a map.
pub(super) struct Walks(Arc<AtomicU64>);

/// Counts as a walk until it is dropped. It borrows nothing, so an iterator that is no longer used
/// may outlast its map.
pub(crate) struct Walking(Arc<AtomicU64>);

impl Walks {
    pub(super) const HEAP_BYTES: usize = size_of::<(usize, usize, AtomicU64)>();

    pub(super) fn new() -> Self {
        Self(Arc::new(AtomicU64::new(0)))
    }

    /// Under a shard's lock, this is true if any walk has yet to finish with a snapshot of that
    /// shard.
    pub(super) fn are_under_way(&self) -> bool {
        // Pairs with `Walking::drop`.
        self.0.load(Acquire) >= WALK
    }
}

impl Drop for Walking {
    fn drop(&mut self) {
        // Pairs with `are_under_way`: the walk has locked all that it was going to.
        self.0.fetch_sub(WALK, Release);
    }
}

/// Every entry that was linked when its shard was reached.
pub(crate) struct Walk<'m, K, V> {
    map: &'m RawRwMap<K, V>,
    entries: ProtectedIter<'m, Lockable<K, V>>,
    /// `None` at the end.
    walking: Option<Walking>,
}

/// A walk that locks its entries, and can be shared out among threads. It keeps to no order.
#[cfg(feature = "rayon")]
pub(crate) struct SharedWalk<'m, K, V, const WRITES: bool> {
    map: &'m RawRwMap<K, V>,
    pinned: crate::raw::PinnedMap<'m, Lockable<K, V>>,
    _walking: Walking,
}

/// The pairs of a map that has been consumed.
pub(crate) struct IntoPairs<K, V>(IntoIter<Lockable<K, V>>);

impl<K, V> RawRwMap<K, V> {
    /// Counts one more walk, and returns the shard at which it must start.
    pub(crate) fn begin_walk(&self) -> (Walking, usize) {
        let mut start = 0;
        // Relaxed: the word is all that two walks share, and a shard's lock carries it to packing.
        let _ = self.walks.0.fetch_update(Relaxed, Relaxed, |old| {
            let shared = if old < WALK { self.entries().fullest_shard() as u64 } else { old };
            start = (shared % WALK) as usize;
            Some(shared + WALK)
        });
        (Walking(Arc::clone(&self.walks.0)), start)
    }

    pub(crate) fn walk(&self) -> Walk<'_, K, V> {
        self.forbid_reentry();
        let (walking, start) = self.begin_walk();
        let entries = self.entries().iter_in_order(start..start + self.shard_count());
        Walk { map: self, entries, walking: Some(walking) }
    }

    /// As [`Found::visit`], but it takes a hazard slot only if it has to wait.
    ///
    /// # Safety
    ///
    /// The entry must be this map's.
    #[inline(always)]
    pub(super) unsafe fn visit<'m, const WRITES: bool>(
        &'m self,
        entry: Visited<'_, 'm, Lockable<K, V>>,
    ) -> Option<Guard<'m, K, V, WRITES>> {
        #[cold]
        #[inline(never)]
        fn wait<'m, K, V, const WRITES: bool>(
            map: &'m RawRwMap<K, V>,
            entry: Visited<'_, 'm, Lockable<K, V>>,
        ) -> Option<Guard<'m, K, V, WRITES>> {
            Found { entry: entry.protect(), map }.visit()
        }

        let word = &entry.get().word;
        match word.try_lock(word.peek(), Share::of(WRITES), Manner::Polite) {
            // SAFETY: the share has just been granted, so the entry is present (invariant 1). The
            // caller promises that the queue is its own map's.
            Ok(()) => Some(unsafe { Guard::new(entry.get().into(), &self.queue) }),
            Err(_) => wait(self, entry),
        }
    }

    #[cfg(feature = "rayon")]
    pub(crate) fn shared_walk<const WRITES: bool>(&self) -> SharedWalk<'_, K, V, WRITES> {
        // The workers cannot tell that their caller holds a lock, and would wait for it for ever.
        self.forbid_reentry();
        SharedWalk { map: self, _walking: self.begin_walk().0, pinned: self.entries().pin() }
    }

    pub(crate) fn into_pairs(self) -> IntoPairs<K, V> {
        let entries = ManuallyDrop::new(self.entries);
        // SAFETY: it is read once and never dropped. `IntoPairs` takes over its duty.
        IntoPairs(unsafe { ptr::read(&entries.0) }.into_entries())
    }
}

impl<'m, K, V> Walk<'m, K, V> {
    /// Locks the next entry that has a value. It never waits for a loader.
    #[inline]
    pub(crate) fn lock_next<const WRITES: bool>(&mut self) -> Option<Guard<'m, K, V, WRITES>> {
        // SAFETY: the walk is of this map's entries.
        while let Some(visited) = self.entries.next_with(|entry| unsafe { self.map.visit(entry) }) {
            if visited.is_some() {
                return visited;
            }
        }
        self.walking = None;
        None
    }
}

impl<'m, K, V> Iterator for Walk<'m, K, V> {
    type Item = Found<'m, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let entry = self.entries.next();
        if entry.is_none() {
            self.walking = None;
        }
        Some(Found { entry: entry?, map: self.map })
    }
}

#[cfg(feature = "rayon")]
impl<'m, K, V, const WRITES: bool> SharedWalk<'m, K, V, WRITES> {
    pub(crate) fn shard_count(&self) -> usize {
        self.map.shard_count()
    }

    /// The entries of one shard, in pieces.
    pub(crate) fn pieces(
        &self,
        shard: usize,
    ) -> Vec<impl Iterator<Item = Guard<'m, K, V, WRITES>>> {
        let (map, pieces) = (self.map, self.pinned.pieces(shard).into_iter());
        pieces.map(|piece| piece.filter_map(move |entry| Found { entry, map }.visit())).collect()
    }
}

impl<K, V> IntoPairs<K, V> {
    /// The entries that are left. A leaked vacancy leaves one that has no value.
    pub(crate) fn most_left(&self) -> usize {
        self.0.size_hint().0
    }
}

impl<K, V> Iterator for IntoPairs<K, V> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        self.0.find_map(|entry| {
            let state = entry.word.peek();
            // SAFETY: the entry is ours and has no destructor. Its word says which cells are full.
            unsafe {
                let key = state.has_key().then(|| entry.key().read())?;
                state.has_value().then(|| (key, entry.value().read()))
            }
        })
    }
}

impl<K, V> Drop for IntoPairs<K, V> {
    fn drop(&mut self) {
        if needs_drop::<(K, V)>() {
            let mut destroyer = Destroyer::default();
            // SAFETY: each entry that has not been yielded is met once, and none is used again.
            self.0.for_each_left(|entry| unsafe { entry.destroy_pair(&mut destroyer) });
            destroyer.finish();
        }
    }
}

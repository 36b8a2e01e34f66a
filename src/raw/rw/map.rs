//! The map of locked entries: what it is made of, its size and its end.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::mem::needs_drop;

use super::found::Found;
use super::lockable::Lockable;
use super::queue::Queue;
use super::tally::Tally;
use super::walk::Walks;
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::RawMap;
use crate::raw::reclaim::Destroyer;

pub(crate) struct RawRwMap<K, V> {
    pub(super) entries: Entries<K, V>,
    pub(super) queue: Queue,
    pub(super) walks: Walks,
}

/// The entries, and the duty to drop the pairs in those that are linked (invariant 5).
pub(super) struct Entries<K, V>(pub(super) RawMap<Lockable<K, V>>);

impl<K, V> RawRwMap<K, V> {
    pub(crate) fn new(shards: usize) -> Self {
        Self::over(Entries(RawMap::new(shards)))
    }

    pub(super) fn over(entries: Entries<K, V>) -> Self {
        Self { entries, queue: Queue::default(), walks: Walks::new() }
    }

    #[inline(always)]
    pub(super) fn entries(&self) -> &RawMap<Lockable<K, V>> {
        &self.entries.0
    }

    /// The count of values that a key belongs to. The shards' own lengths would not do, since they
    /// include entries that have none. A key is counted before it appears and uncounted after it
    /// has gone, so `len` misses no key that was present throughout.
    #[inline(always)]
    pub(super) fn tally(&self, route: Route) -> Tally<'_> {
        let word = self.entries().spare_word(self.entries().shard_of(route));
        word.map_or_else(|| self.any_tally(), Tally)
    }

    /// For a key whose erratic `Hash` names a shard that is not open.
    #[cold]
    fn any_tally(&self) -> Tally<'_> {
        self.tallies().next().expect("the key's entry is in some shard")
    }

    fn tallies(&self) -> impl Iterator<Item = Tally<'_>> {
        (0..self.shard_count()).filter_map(|number| self.entries().spare_word(number)).map(Tally)
    }

    pub(crate) fn len(&self) -> usize {
        self.tallies().map(|tally| tally.get()).sum::<i64>().try_into().unwrap_or(0)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn capacity(&self) -> usize {
        self.entries().capacity()
    }

    pub(crate) fn shard_count(&self) -> usize {
        self.entries().shard_count()
    }

    /// Panics if this thread holds the lock of one of this map's shards.
    pub(crate) fn forbid_reentry(&self) {
        self.entries().forbid_reentry();
    }

    /// Any entry, each as likely as another. It may have no value.
    pub(crate) fn sample(&self) -> Option<Found<'_, K, V>> {
        Some(Found { entry: self.entries().sample()?, map: self })
    }

    pub(crate) fn reclaim(&self) -> bool {
        self.entries().reclaim()
    }

    /// Ends a call that may have left many slots or tables waiting, once its own holds are gone.
    pub(crate) fn after_bulk_write(&self) {
        self.entries().after_bulk_write();
    }

    pub(crate) fn try_reserve(
        &self,
        additional: usize,
        route: impl Fn(&K) -> Route,
    ) -> Result<(), TryReserveError> {
        // SAFETY: an index is rebuilt from its shard's live entries, under that shard's lock.
        self.entries().try_reserve(additional, unsafe { reroute(route) })
    }
}

/// Turns a key's route into an entry's.
///
/// # Safety
///
/// The result may be called only on an entry that is linked in a shard whose lock is held.
#[inline(always)]
pub(super) unsafe fn reroute<K, V>(
    route: impl Fn(&K) -> Route,
) -> impl Fn(&Lockable<K, V>) -> Route {
    move |entry| match entry.word.peek().has_key() {
        // SAFETY: the shard's lock, which the caller holds, keeps the key in its cell
        // (invariant 4).
        true => route(unsafe { &*entry.key() }),
        // An erratic `Hash` hid it from its remover. No search will stop at it, so any place will
        // do.
        false => Route(0),
    }
}

impl<K, V> Drop for Entries<K, V> {
    fn drop(&mut self) {
        if needs_drop::<(K, V)>() {
            let mut destroyer = Destroyer::default();
            // SAFETY: each linked entry is met once, and every guard borrowed the map.
            self.0.for_each_live(|entry| unsafe { entry.destroy_pair(&mut destroyer) });
            destroyer.finish();
        }
    }
}

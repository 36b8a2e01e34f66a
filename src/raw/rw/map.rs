//! The map of locked entries: what it is made of, its size and its end.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::mem::needs_drop;
use std::sync::atomic::Ordering::Relaxed;

use super::count::ValueCount;
use super::lockable::Lockable;
use super::order::{FixedOrder, LockOrder};
use super::wait_table::WaitTable;
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::RawMap;
use crate::raw::reclaim::Destroyer;
use crate::sync::AtomicBool;

pub(crate) struct RawRwMap<K, V> {
    pub(super) entries: OwnedEntries<K, V>,
    pub(super) waiters: WaitTable,
    pub(super) order: LockOrder,
    /// Whether some removed entry is still linked, because its key's hash had changed. Always
    /// Relaxed: it is set after each shard has been locked, and acted on under those locks.
    has_keyless_entries: AtomicBool,
}

/// The entries, and the duty to drop the pairs in those that are linked (invariant 5).
pub(super) struct OwnedEntries<K, V>(pub(super) RawMap<Lockable<K, V>>);

impl<K, V> RawRwMap<K, V> {
    pub(crate) fn new(shards: usize) -> Self {
        Self {
            entries: OwnedEntries(RawMap::new(shards)),
            waiters: WaitTable::default(),
            order: LockOrder::new(),
            has_keyless_entries: AtomicBool::new(false),
        }
    }

    #[inline(always)]
    pub(super) fn entries(&self) -> &RawMap<Lockable<K, V>> {
        &self.entries.0
    }

    /// The value count of a key that has an entry.
    #[inline(always)]
    pub(super) fn value_count(&self, route: Route) -> ValueCount<'_> {
        match self.entries().spare_word(self.entries().shard_of(route)) {
            Some(word) => ValueCount(word),
            None => self.any_value_count(),
        }
    }

    /// For a key whose hash has changed, and names a shard that has never been written.
    #[cold]
    #[inline(never)]
    fn any_value_count(&self) -> ValueCount<'_> {
        self.value_counts().next().expect("the key's entry is in some shard")
    }

    fn value_counts(&self) -> impl Iterator<Item = ValueCount<'_>> {
        (0..self.shard_count()).filter_map(|shard| self.entries().spare_word(shard)).map(ValueCount)
    }

    pub(crate) fn len(&self) -> usize {
        let total: i64 = self.value_counts().map(ValueCount::get).sum();
        total.try_into().unwrap_or(0)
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

    /// Fixes the order in which many entries are locked, and returns its first shard.
    pub(super) fn fix_order(&self) -> (FixedOrder, usize) {
        self.order.fix(&|| self.entries().fullest_shard())
    }

    pub(crate) fn reclaim(&self) -> bool {
        self.entries().reclaim()
    }

    /// Ends a call that may have left many slots or tables waiting, once its own hazards are gone.
    pub(crate) fn after_bulk_write(&self) {
        self.entries().after_bulk_write();
    }

    pub(super) fn note_keyless_entry(&self) {
        self.has_keyless_entries.store(true, Relaxed);
    }

    /// Unlinks the removed entries that no search can find. That takes a pass over every index, so
    /// it is left to calls that visit every entry anyway.
    pub(super) fn unlink_keyless_entries(&self) {
        if self.has_keyless_entries.swap(false, Relaxed) {
            for shard in 0..self.shard_count() {
                self.entries().remove_where(shard, &|entry| !entry.word.peek().has_key());
            }
        }
    }

    pub(crate) fn try_reserve(
        &self,
        additional: usize,
        route: impl Fn(&K) -> Route,
    ) -> Result<(), TryReserveError> {
        // SAFETY: a shard hashes only its own linked entries, under its lock.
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
    move |entry| {
        if entry.word.peek().has_key() {
            // SAFETY: the shard's lock, which the caller holds, keeps the key in its cell.
            unsafe { entry.with_key(&route) }
        } else {
            // It is only waiting to be unlinked. No search stops at it, so any place will do.
            Route(0)
        }
    }
}

impl<K, V> Drop for OwnedEntries<K, V> {
    fn drop(&mut self) {
        if needs_drop::<(K, V)>() {
            let mut destroyer = Destroyer::default();
            // SAFETY: each linked entry is met once, and every guard borrowed the map.
            self.0.for_each_live(|entry| unsafe { entry.destroy_pair(&mut destroyer) });
            destroyer.finish();
        }
    }
}

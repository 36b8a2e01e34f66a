//! Iterating over the entries, in the order that `order.rs` gives.
//!
//! An iteration ends because it lists each shard's entries once, when it reaches that shard, and
//! waits for each of them at most once.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::mem::{ManuallyDrop, needs_drop};
use std::ptr;

use super::found::FoundEntry;
use super::futures::{Yielder, cold, yield_now};
use super::guards::{EntryGuard, WriteGuard};
use super::lockable::Lockable;
use super::map::RawRwMap;
use super::order::FixedOrder;
use super::wait::Waiting;
use super::word::{Admission, LockMode};
use crate::raw::reclaim::Destroyer;
use crate::raw::{IntoIter, ProtectedIter, Visited};

/// Every entry that was linked when its shard was reached.
pub(crate) struct LockingIteration<'m, K, V> {
    map: &'m RawRwMap<K, V>,
    entries: ProtectedIter<'m, Lockable<K, V>>,
    /// `None` at the end.
    order: Option<FixedOrder>,
}

/// An iteration that can be shared out among threads, and so keeps to no order.
#[cfg(feature = "rayon")]
pub(crate) struct ParallelIteration<'m, K, V, const WRITES: bool> {
    map: &'m RawRwMap<K, V>,
    pinned: crate::raw::PinnedMap<'m, Lockable<K, V>>,
    /// It keeps compaction from moving an entry past the iteration.
    _order: FixedOrder,
}

/// The pairs of a map that has been consumed.
pub(crate) struct IntoPairs<K, V>(IntoIter<Lockable<K, V>>);

impl<K, V> RawRwMap<K, V> {
    pub(crate) fn iterate(&self) -> LockingIteration<'_, K, V> {
        self.forbid_reentry();
        let (order, start) = self.fix_order();
        let entries = self.entries().iter_in_order(start..start + self.shard_count());
        LockingIteration { map: self, entries, order: Some(order) }
    }

    /// Gives `visit` a guard on each entry that has a value. It waits as a task, and also yields
    /// now and then, while it holds no guard.
    pub(crate) async fn for_each_async<'m, const WRITES: bool>(
        &'m self,
        mut visit: impl FnMut(EntryGuard<'m, K, V, WRITES>),
    ) {
        let mut iteration = self.iterate();
        let mut yielder = Yielder::new(true);
        while let Some(attempt) = iteration.try_next(Err) {
            let guard = match attempt {
                Ok(guard) => Ok(guard),
                Err(found) => found.visit(Waiting::AsTask).await,
            };
            if let Ok(guard) = guard {
                visit(guard);
            }
            if yielder.count_entry() {
                yield_now().await;
            }
        }
    }

    /// Gives `visit` a write guard on each entry that has a value, which it may remove.
    pub(crate) fn for_each_mut<'m>(&'m self, mut visit: impl FnMut(WriteGuard<'m, K, V>)) {
        let mut iteration = self.iterate();
        while let Some(guard) = iteration.lock_next() {
            visit(guard);
        }
        self.after_removals();
    }

    /// Ends an iteration that may have removed entries, whose slots it has kept from reuse.
    pub(crate) fn after_removals(&self) {
        self.unlink_keyless_entries();
        self.after_bulk_write();
    }

    #[cfg(feature = "rayon")]
    pub(crate) fn iterate_in_parallel<const WRITES: bool>(
        &self,
    ) -> ParallelIteration<'_, K, V, WRITES> {
        // The workers cannot tell that their caller holds a lock, and would wait for it for ever.
        self.forbid_reentry();
        ParallelIteration { map: self, _order: self.fix_order().0, pinned: self.entries().pin() }
    }

    pub(crate) fn into_pairs(self) -> IntoPairs<K, V> {
        let entries = ManuallyDrop::new(self.entries);
        // SAFETY: it is read once and never dropped. `IntoPairs` takes over its duty.
        IntoPairs(unsafe { ptr::read(&entries.0) }.into_entries())
    }
}

impl<'m, K, V> LockingIteration<'m, K, V> {
    /// Locks the next entry that has a value. It waits as a thread, but never for a loader.
    #[inline]
    pub(crate) fn lock_next<const WRITES: bool>(&mut self) -> Option<EntryGuard<'m, K, V, WRITES>> {
        loop {
            let wait =
                |found: FoundEntry<'m, K, V>| found.visit_blocking(Waiting::AsThread).map_err(drop);
            if let Ok(guard) = self.try_next(wait)? {
                return Some(guard);
            }
        }
    }

    /// The next entry, which may have no value. It is not locked.
    pub(super) fn find_next(&mut self) -> Option<FoundEntry<'m, K, V>> {
        let Some(entry) = self.entries.next() else {
            self.order = None;
            return None;
        };
        Some(FoundEntry { entry, map: self.map })
    }

    /// Locks the next entry if it is free. Otherwise the entry goes to `if_busy`, and only then
    /// does it need a hazard of its own.
    #[inline(always)]
    fn try_next<const WRITES: bool, E>(
        &mut self,
        if_busy: impl FnOnce(FoundEntry<'m, K, V>) -> Result<EntryGuard<'m, K, V, WRITES>, E>,
    ) -> Option<Result<EntryGuard<'m, K, V, WRITES>, E>> {
        let map = self.map;
        let attempt = self.entries.next_with(
            #[inline(always)]
            |entry: Visited<'_, 'm, _>| {
                let word = &entry.get().word;
                match word.try_lock(word.peek(), LockMode::of(WRITES), Admission::Fair) {
                    // SAFETY: the lock has just been granted, so the entry is present
                    // (invariant 1). It is this map's.
                    Ok(()) => Ok(unsafe { EntryGuard::new(entry.get().into(), &map.waiters) }),
                    Err(_) => cold(move || if_busy(FoundEntry { entry: entry.protect(), map })),
                }
            },
        );
        if attempt.is_none() {
            self.order = None;
        }
        attempt
    }
}

#[cfg(feature = "rayon")]
impl<'m, K, V, const WRITES: bool> ParallelIteration<'m, K, V, WRITES> {
    pub(crate) fn shard_count(&self) -> usize {
        self.map.shard_count()
    }

    /// The entries of one shard, in pieces.
    pub(crate) fn pieces(
        &self,
        shard: usize,
    ) -> Vec<impl Iterator<Item = EntryGuard<'m, K, V, WRITES>>> {
        let map = self.map;
        let lock = move |entry| FoundEntry { entry, map }.visit_blocking(Waiting::AsThread).ok();
        self.pinned.pieces(shard).into_iter().map(|piece| piece.filter_map(lock)).collect()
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
        for entry in &mut self.0 {
            let state = entry.word.peek();
            if !state.has_key() {
                continue;
            }
            // SAFETY: the entry is ours and has no destructor. Its word says that the cell is full.
            let key = unsafe { entry.key_mut().read() };
            if state.has_value() {
                // SAFETY: as for the key.
                return Some((key, unsafe { entry.value_mut().read() }));
            }
        }
        None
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

//! The guard that stands for an entry's lock.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use super::lockable::Lockable;
use super::wait_table::{WaitTable, address};
use super::word::{LockMode, LockState};

/// A present entry's lock: the write lock if `WRITES`, and otherwise a read lock.
///
/// It only ever reads the key, so it is covariant in `K`. It is invariant in `V`.
pub(crate) struct EntryGuard<'m, K, V, const WRITES: bool> {
    /// A `Lockable<K, V>`, which as a type would be invariant in both.
    entry: NonNull<()>,
    waiters: &'m WaitTable,
    pair: PhantomData<(&'m K, &'m UnsafeCell<V>)>,
}

/// Shared access to a value.
pub(crate) type ReadGuard<'m, K, V> = EntryGuard<'m, K, V, false>;

/// Exclusive access to a value.
pub(crate) type WriteGuard<'m, K, V> = EntryGuard<'m, K, V, true>;

// SAFETY: it lends `&K`, and `&V` or `&mut V`. Any thread may unlock.
unsafe impl<K: Sync, V: Send + Sync, const WRITES: bool> Send for EntryGuard<'_, K, V, WRITES> {}
// SAFETY: shared, it lends only `&K` and `&V`.
unsafe impl<K: Sync, V: Send + Sync, const WRITES: bool> Sync for EntryGuard<'_, K, V, WRITES> {}

impl<'m, K, V, const WRITES: bool> EntryGuard<'m, K, V, WRITES> {
    const MODE: LockMode = LockMode::of(WRITES);

    /// # Safety
    ///
    /// The entry must be present, in the map that has these `waiters`. The caller must hold its
    /// lock in the guard's mode, and gives that to the guard.
    #[inline(always)]
    pub(super) unsafe fn new(entry: NonNull<Lockable<K, V>>, waiters: &'m WaitTable) -> Self {
        Self { entry: entry.cast(), waiters, pair: PhantomData }
    }

    #[inline(always)]
    pub(super) fn entry(&self) -> &Lockable<K, V> {
        // SAFETY: a locked entry stays in its slot (invariant 3), and its map is borrowed.
        unsafe { self.entry.cast().as_ref() }
    }

    /// Ends the guard, and leaves its lock to the caller.
    #[inline(always)]
    pub(super) fn into_entry(self) -> NonNull<Lockable<K, V>> {
        self.entry().end_loans(Self::MODE);
        ManuallyDrop::new(self).entry.cast()
    }

    #[inline(always)]
    pub(super) fn belongs_to(&self, waiters: &WaitTable) -> bool {
        ptr::eq(self.waiters, waiters)
    }

    /// Serves the entry's queue, if it had one in the `state` from which this guard was made.
    #[inline(always)]
    pub(super) fn serve_after_write(&self, state: LockState) {
        if state.is_queued() {
            self.waiters.serve(address(&self.entry().word), state, true);
        }
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the lock keeps the key in its cell (invariant 4).
        unsafe { &*self.entry().key() }
    }

    #[inline(always)]
    pub(crate) fn pair(&self) -> (&K, &V) {
        // SAFETY: the entry is present, and the lock keeps other writers out.
        (self.key(), unsafe { &*self.entry().value() })
    }
}

impl<'m, K, V> WriteGuard<'m, K, V> {
    #[inline(always)]
    pub(crate) fn pair_mut(&mut self) -> (&K, &mut V) {
        // SAFETY: the entry is present, the lock keeps others out, and `self` is borrowed
        // exclusively.
        (self.key(), unsafe { &mut *self.entry().value_mut() })
    }

    #[inline]
    pub(crate) fn downgrade(self) -> ReadGuard<'m, K, V> {
        let waiters = self.waiters;
        let entry = self.into_entry();
        // SAFETY: the write lock keeps the entry.
        let state = unsafe { entry.as_ref() }.word.downgrade();
        // SAFETY: the write lock has just become a read lock.
        let guard = unsafe { ReadGuard::new(entry, waiters) };
        guard.serve_after_write(state);
        guard
    }
}

impl<K, V, const WRITES: bool> Drop for EntryGuard<'_, K, V, WRITES> {
    #[inline(always)]
    fn drop(&mut self) {
        self.entry().end_loans(Self::MODE);
        // SAFETY: the guard holds the lock in this mode, of an entry in the table's map.
        unsafe { self.waiters.unlock(NonNull::from(&self.entry().word), Self::MODE) };
    }
}

//! The guard that stands for a share of an entry's lock.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use super::lockable::Lockable;
use super::queue::Queue;
use super::word::Share;

/// A share of a present entry's lock: the write lock if `WRITES`, and otherwise a read lock.
///
/// It only ever reads the key, so it is covariant in `K`. It is invariant in `V`.
pub(crate) struct Guard<'m, K, V, const WRITES: bool> {
    /// A `Lockable<K, V>`, which as a type would be invariant in both.
    entry: NonNull<()>,
    queue: &'m Queue,
    pair: PhantomData<(&'m K, &'m UnsafeCell<V>)>,
}

/// Shared access to a value.
pub(crate) type ReadGuard<'m, K, V> = Guard<'m, K, V, false>;

/// Exclusive access to a value.
pub(crate) type WriteGuard<'m, K, V> = Guard<'m, K, V, true>;

// SAFETY: it lends `&K`, and `&V` or `&mut V`. Any thread may unlock.
unsafe impl<K: Sync, V: Send + Sync, const WRITES: bool> Send for Guard<'_, K, V, WRITES> {}
// SAFETY: shared, it lends only `&K` and `&V`.
unsafe impl<K: Sync, V: Send + Sync, const WRITES: bool> Sync for Guard<'_, K, V, WRITES> {}

impl<'m, K, V, const WRITES: bool> Guard<'m, K, V, WRITES> {
    pub(super) const SHARE: Share = Share::of(WRITES);

    /// # Safety
    ///
    /// The entry must be present, in the map that has this queue. The caller must hold `SHARE` of
    /// its lock, and gives that to the guard.
    #[inline(always)]
    pub(super) unsafe fn new(entry: NonNull<Lockable<K, V>>, queue: &'m Queue) -> Self {
        Self { entry: entry.cast(), queue, pair: PhantomData }
    }

    #[inline(always)]
    pub(super) fn entry(&self) -> &Lockable<K, V> {
        // SAFETY: a locked entry stays in its slot (invariant 3), and its map is borrowed.
        unsafe { self.entry.cast().as_ref() }
    }

    /// Ends the guard, and leaves its share to the caller.
    #[inline(always)]
    pub(super) fn into_entry(self) -> NonNull<Lockable<K, V>> {
        ManuallyDrop::new(self).entry.cast()
    }

    #[inline(always)]
    pub(super) fn belongs_to(&self, queue: &Queue) -> bool {
        ptr::eq(self.queue, queue)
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

    /// Whether someone seems to be waiting for this lock.
    #[cfg(feature = "serde")]
    pub(crate) fn is_wanted(&self) -> bool {
        self.entry().word.peek().is_queued()
    }
}

impl<'m, K, V> WriteGuard<'m, K, V> {
    #[inline(always)]
    pub(crate) fn pair_mut(&mut self) -> (&K, &mut V) {
        // SAFETY: the entry is present, the lock keeps others out, and `self` is borrowed
        // exclusively.
        (self.key(), unsafe { &mut *self.entry().value() })
    }

    #[inline]
    pub(crate) fn downgrade(self) -> ReadGuard<'m, K, V> {
        let (state, queue) = (self.entry().word.downgrade(), self.queue);
        // SAFETY: the write lock has just become a read lock.
        let guard = unsafe { ReadGuard::new(self.into_entry(), queue) };
        if state.is_queued() {
            queue.serve(NonNull::from(&guard.entry().word), state, true);
        }
        guard
    }
}

impl<K, V, const WRITES: bool> Drop for Guard<'_, K, V, WRITES> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the guard holds this share, of an entry in the queue's map.
        unsafe { self.queue.unlock(NonNull::from(&self.entry().word), Self::SHARE) };
    }
}

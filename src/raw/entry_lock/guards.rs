//! One guard for each way of holding an entry's lock.
//!
//! They are as `Send` and `Sync` as a shared reference to the entry, and invariant in `V`.

use super::word::{Share, Word};
use super::{Lockable, Refusal, Wait};
use crate::raw::Held;

/// An entry and a share of its lock. Unlike `Held` it uses the entry when dropped, so it has a
/// `Drop` of its own that keeps the map borrowed until then.
struct Holder<'m, K, V> {
    entry: Held<'m, Lockable<K, V>>,
    share: Share,
}

/// Shared access to a value.
pub(crate) struct ReadGuard<'m, K, V>(Holder<'m, K, V>);

/// Exclusive access to a value.
pub(crate) struct WriteGuard<'m, K, V>(Holder<'m, K, V>);

/// The lock of an entry that has no value yet. Dropping it leaves the entry removed.
pub(crate) struct Vacancy<'m, K, V>(Holder<'m, K, V>);

/// An entry whose lock was not granted, and the reason.
type Refused<'m, K, V> = (Refusal, Held<'m, Lockable<K, V>>);

/// A read guard or a write guard.
pub(crate) trait Guard<'m, K, V>: Sized {
    /// Locks an entry. To wait, the caller should hold no shard's lock.
    fn lock(entry: Held<'m, Lockable<K, V>>, wait: Wait) -> Result<Self, Refused<'m, K, V>>;
}

impl<'m, K, V> Holder<'m, K, V> {
    #[inline(always)]
    fn lock(
        entry: Held<'m, Lockable<K, V>>,
        share: Share,
        wait: Wait,
    ) -> Result<Self, Refused<'m, K, V>> {
        match entry.get().1.word.lock(share, wait) {
            Ok(()) => Ok(Self { entry, share }),
            Err(refusal) => Err((refusal, entry)),
        }
    }

    #[inline(always)]
    fn word(&self) -> &Word {
        &self.entry.get().1.word
    }

    #[inline(always)]
    fn cell(&self) -> *mut V {
        self.entry.get().1.cell()
    }
}

impl<K, V> Drop for Holder<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        self.word().unlock(self.share);
    }
}

impl<'m, K, V> Guard<'m, K, V> for ReadGuard<'m, K, V> {
    #[inline(always)]
    fn lock(entry: Held<'m, Lockable<K, V>>, wait: Wait) -> Result<Self, Refused<'m, K, V>> {
        Holder::lock(entry, Share::READ, wait).map(Self)
    }
}

impl<'m, K, V> Guard<'m, K, V> for WriteGuard<'m, K, V> {
    #[inline(always)]
    fn lock(entry: Held<'m, Lockable<K, V>>, wait: Wait) -> Result<Self, Refused<'m, K, V>> {
        Holder::lock(entry, Share::WRITE, wait).map(Self)
    }
}

impl<K, V> ReadGuard<'_, K, V> {
    #[inline(always)]
    pub(crate) fn pair(&self) -> (&K, &V) {
        // SAFETY: the lock keeps writers out, and was granted with a value (invariant 2).
        (&self.0.entry.get().0, unsafe { &*self.0.cell() })
    }

    /// Whether a writer seems to be waiting for this lock.
    #[cfg(feature = "serde")]
    pub(crate) fn is_wanted(&self) -> bool {
        self.0.word().has_sleepers()
    }
}

impl<'m, K, V> WriteGuard<'m, K, V> {
    #[inline(always)]
    pub(crate) fn entry(&self) -> &Lockable<K, V> {
        self.0.entry.get()
    }

    #[inline(always)]
    pub(crate) fn pair(&self) -> (&K, &V) {
        // SAFETY: the lock keeps others out, and was granted with a value (invariant 2).
        (&self.entry().0, unsafe { &*self.0.cell() })
    }

    #[inline(always)]
    pub(crate) fn pair_mut(&mut self) -> (&K, &mut V) {
        // SAFETY: as for `pair`, and the guard is borrowed exclusively.
        (&self.entry().0, unsafe { &mut *self.0.cell() })
    }

    #[inline]
    pub(crate) fn downgrade(mut self) -> ReadGuard<'m, K, V> {
        self.0.word().downgrade();
        self.0.share = Share::READ;
        ReadGuard(self.0)
    }

    /// Takes the value, leaves the entry removed, and unlocks.
    #[inline]
    pub(crate) fn remove(mut self) -> V {
        self.0.share = Share::REMOVE;
        // SAFETY: the cell is full, and the unlock marks it empty.
        unsafe { self.0.cell().read() }
    }

    /// Takes the value, runs `link_successor`, leaves the entry replaced, and unlocks.
    pub(crate) fn replace(self, link_successor: impl FnOnce()) -> V {
        // Declared first, so that a panic drops it after the unlock.
        let value;
        let mut holder = self.0;
        holder.share = Share::RETIRE;
        // SAFETY: the cell is full, and the unlock marks it empty, even in a panic.
        value = unsafe { holder.cell().read() };
        link_successor();
        drop(holder);
        value
    }

    /// Passes the value through `change` and unlocks. A panic leaves the entry removed.
    #[inline]
    pub(crate) fn alter(mut self, change: impl FnOnce(&K, V) -> V) {
        self.0.share = Share::REMOVE;
        // SAFETY: the cell is full. Either it is filled again, or the unlock marks it empty.
        unsafe { self.0.cell().write(change(&self.entry().0, self.0.cell().read())) };
        self.0.share = Share::WRITE;
    }
}

impl<'m, K, V> Vacancy<'m, K, V> {
    /// # Safety
    ///
    /// The entry must be vacant, and have no other `Vacancy`.
    #[inline(always)]
    pub(super) unsafe fn new(entry: Held<'m, Lockable<K, V>>) -> Self {
        Self(Holder { entry, share: Share::RETIRE })
    }

    #[inline(always)]
    pub(crate) fn entry(&self) -> &Lockable<K, V> {
        self.0.entry.get()
    }

    #[inline]
    pub(crate) fn fill(self, value: V) -> WriteGuard<'m, K, V> {
        let holder = self.store(value, Share::WRITE);
        holder.word().fill();
        WriteGuard(holder)
    }

    #[inline(always)]
    pub(crate) fn fill_and_unlock(self, value: V) {
        drop(self.store(value, Share::FILL));
    }

    #[inline(always)]
    fn store(mut self, value: V, share: Share) -> Holder<'m, K, V> {
        // SAFETY: a vacant entry is locked by its one `Vacancy`, and its cell is empty.
        unsafe { self.0.cell().write(value) };
        self.0.share = share;
        self.0
    }
}

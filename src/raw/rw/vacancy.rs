//! The lock of an entry that has a key and no value, and its two ends: the entry is filled, or it
//! is given up. A removal ends in the second way too, once it has taken the value out.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::Arc;

use super::guards::EntryGuard;
use super::lockable::Lockable;
use super::map::RawRwMap;
use super::waiter::{Offer, Purpose, SharedError, VacancyCause};
use super::word::{LockMode, LockState};
use crate::hash::Route;
use crate::sync::fence_after_unlock;

/// Dropping it gives the entry up.
pub(crate) struct Vacancy<'m, K, V> {
    entry: NonNull<Lockable<K, V>>,
    pub(super) map: &'m RawRwMap<K, V>,
    pub(super) route: Route,
}

/// A vacancy whose value a future is loading. Dropping it counts as a dropped loader.
pub(crate) struct Loading<'m, K, V>(ManuallyDrop<Vacancy<'m, K, V>>);

// SAFETY: it stands for a shared reference to the map, and a lock that any thread may give back.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Vacancy<'_, K, V> {}
// SAFETY: shared, it lends only `&K`.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Vacancy<'_, K, V> {}

impl<'m, K, V> Vacancy<'m, K, V> {
    /// # Safety
    ///
    /// The entry must be this map's, and its value's cell must be empty. The caller must hold its
    /// write lock, and gives that up. Unless the entry is vacant, it must not be filled.
    #[inline(always)]
    pub(super) unsafe fn new(
        entry: NonNull<Lockable<K, V>>,
        map: &'m RawRwMap<K, V>,
        route: Route,
    ) -> Self {
        Self { entry, map, route }
    }

    #[inline(always)]
    fn entry(&self) -> &Lockable<K, V> {
        // SAFETY: the lock keeps the entry in its slot (invariant 3).
        unsafe { self.entry.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the lock keeps the key in its cell (invariant 4).
        unsafe { &*self.entry().key() }
    }

    /// Stores a value, and keeps the write lock or a read lock.
    #[inline(always)]
    pub(crate) fn fill<const WRITES: bool>(self, value: V) -> EntryGuard<'m, K, V, WRITES> {
        let this = ManuallyDrop::new(self);
        // SAFETY: the write lock is held, and the cell is empty.
        unsafe { this.entry().value_mut().write(value) };
        let state = this.map.make_present(this.entry(), this.route, LockMode::of(WRITES));
        // SAFETY: the entry is now present, and the guard takes the lock that was kept.
        let guard = unsafe { EntryGuard::new(this.entry, &this.map.waiters) };
        guard.serve_after_write(state);
        guard
    }

    /// Gives the entry up, and returns its key.
    #[inline]
    pub(crate) fn into_key(self) -> K {
        self.map.forbid_reentry();
        let this = ManuallyDrop::new(self);
        // SAFETY: it holds the entry's lock and no shard's, has no value, and is not used again.
        unsafe { this.map.vacate(this.entry, this.route, VacancyCause::Ordinary) }
    }

    /// Gives the entry up, and sends a loader's error to the waiters that accept its type.
    #[cold]
    pub(crate) fn fail<E: Send + Sync + 'static>(self, error: E) -> Arc<E> {
        let error = Arc::new(error);
        let shared: SharedError = Arc::<E>::clone(&error);
        self.give_up(VacancyCause::LoaderFailed(&shared));
        error
    }

    /// Marks the time in which a future loads the value.
    #[inline(always)]
    pub(crate) fn begin_loading(self) -> Loading<'m, K, V> {
        Loading(ManuallyDrop::new(self))
    }

    pub(super) fn give_up(self, cause: VacancyCause<'_>) {
        // SAFETY: it is not used again, or dropped.
        unsafe { ManuallyDrop::new(self).release(cause) };
    }

    /// # Safety
    ///
    /// The vacancy must not be used afterwards.
    unsafe fn release(&mut self, cause: VacancyCause<'_>) {
        if self.map.entries().is_locked_by_this_thread() {
            self.abandon(cause);
        } else {
            // SAFETY: it holds the entry's lock and no shard's, and has no value.
            drop(unsafe { self.map.vacate(self.entry, self.route, cause) });
        }
    }

    /// Gives the entry up from within a key's `Hash` or `Eq`, where no shard can be locked. Its
    /// waiters find the key absent. It stays linked, and its key is dropped with the map.
    #[cold]
    fn abandon(&self, cause: VacancyCause<'_>) {
        if self.map.make_absent(self.entry(), self.route).is_queued() {
            drop(self.map.waiters.pass_vacancy(&self.entry().word, cause, &|_| false));
        }
    }
}

impl<K, V> Drop for Vacancy<'_, K, V> {
    fn drop(&mut self) {
        // SAFETY: this is its last use.
        unsafe { self.release(VacancyCause::Ordinary) };
    }
}

impl<'m, K, V> Loading<'m, K, V> {
    /// The future has ended, with a value or an error.
    #[inline(always)]
    pub(crate) fn end(self) -> Vacancy<'m, K, V> {
        // SAFETY: the vacancy is taken once, since `self` is never dropped.
        unsafe { ManuallyDrop::take(&mut ManuallyDrop::new(self).0) }
    }
}

impl<K, V> Drop for Loading<'_, K, V> {
    fn drop(&mut self) {
        // SAFETY: this is the vacancy's last use, and it is never dropped.
        unsafe { self.0.release(VacancyCause::of_drop(Purpose::Load)) };
    }
}

impl<K, V> RawRwMap<K, V> {
    /// Makes a key absent and takes it out of its entry. The entry is unlinked, unless a waiter
    /// takes it over.
    ///
    /// # Safety
    ///
    /// The caller must hold the write lock of the entry, which must be this map's, and gives that
    /// up. It must have taken any value out, and hold no lock of this map's shards.
    #[inline(never)]
    pub(super) unsafe fn vacate(
        &self,
        entry: NonNull<Lockable<K, V>>,
        route: Route,
        cause: VacancyCause<'_>,
    ) -> K {
        // SAFETY: the lock keeps the entry until it is unlinked or taken over, after its last use.
        let entry = unsafe { entry.as_ref() };
        let state = self.make_absent(entry, route);
        entry.word.wait_for_key_readers(state);
        let Some(place) = self.entries().occupied(route, entry.identity()) else {
            // SAFETY: the entry has just been emptied, and its key readers have left.
            return unsafe { self.vacate_in_place(entry.into(), state, cause) };
        };
        // SAFETY: the entry is write-locked and closed, and its shard is locked (invariant 4). The
        // cell is filled again or unlinked before that changes.
        let key = unsafe { entry.key_mut().read() };

        let mut is_taken_over = false;
        let mut wakeups = None;
        if state.is_queued() {
            // SAFETY: the key's cell is empty, and the entry and its shard are still locked. The
            // offer is from this map's queue, whose lock is held during the call.
            let install = |offer| unsafe { install_key(entry, offer) };
            let (has_taker, to_wake) = self.waiters.pass_vacancy(&entry.word, cause, &install);
            is_taken_over = has_taker;
            wakeups = Some(to_wake);
        }
        if is_taken_over {
            place.leave();
        } else {
            place.discard();
        }
        // This runs wakers, now that the shard is unlocked.
        drop(wakeups);
        key
    }

    /// Makes a vacant entry present, and keeps its lock in this mode. Returns the state before.
    #[inline(always)]
    fn make_present(&self, entry: &Lockable<K, V>, route: Route, keep: LockMode) -> LockState {
        let count = self.value_count(route);
        count.begin_change();
        let state = entry.word.fill(keep);
        // Of two threads that each add a key and then look for the other's, one must find it. This
        // pairs with the same call in the other, which a shard's unlock makes too.
        fence_after_unlock();
        count.end_change(1);
        state
    }

    /// Makes a write-locked entry's key absent, and closes it. Returns the state before.
    #[inline(always)]
    fn make_absent(&self, entry: &Lockable<K, V>, route: Route) -> LockState {
        if !entry.word.peek().is_present() {
            return entry.word.empty();
        }
        let count = self.value_count(route);
        count.begin_change();
        let state = entry.word.empty();
        count.end_change(-1);
        state
    }

    /// Takes the key of an entry that no search finds, because the key's hash has changed. The
    /// entry stays linked until `unlink_keyless_entries`.
    ///
    /// # Safety
    ///
    /// The caller must have emptied the entry, which had this `state`, and have waited for its key
    /// readers.
    #[cold]
    #[inline(never)]
    unsafe fn vacate_in_place(
        &self,
        entry: NonNull<Lockable<K, V>>,
        state: LockState,
        cause: VacancyCause<'_>,
    ) -> K {
        // SAFETY: the entry stays until `pinned` is dropped, after its last use. It is no reference
        // in the signature, which would have to stay valid for the whole call.
        let entry = unsafe { entry.as_ref() };
        let mut wakeups = None;
        if state.is_queued() {
            wakeups = Some(self.waiters.pass_vacancy(&entry.word, cause, &|_| false));
        }
        // Another thread may unlink the entry as soon as it is marked as having no key.
        let pinned = self.entries().pin();
        entry.word.disown_key();
        // Whichever shard has the entry, its next holder will see that the key is gone.
        for shard in 0..self.shard_count() {
            self.entries().with_shard_locked(shard, || ());
        }
        // SAFETY: the entry is removed and closed, its key readers have left, and whoever locks a
        // shard from now on sees that it has no key. `pinned` keeps it in its slot.
        let key = unsafe { entry.key_mut().read() };
        drop(pinned);
        self.note_keyless_entry();
        drop(wakeups);
        key
    }
}

/// Moves a waiter's key into an entry. Returns whether there was one.
///
/// # Safety
///
/// The key's cell must be empty, with nobody to read it (invariant 4). The offer must be of a
/// waiter in this entry's queue, whose lock must be held.
unsafe fn install_key<K, V>(entry: &Lockable<K, V>, offer: Offer) -> bool {
    // SAFETY: a waiter in this map's queues offers an `Option<K>`, which the queue's lock guards.
    let offered = unsafe { offer.key.cast::<Option<K>>().as_mut() };
    let Some(key) = offered.take() else { return false };
    // SAFETY: the caller promises that the cell is empty, and its own.
    unsafe { entry.key_mut().write(key) };
    true
}

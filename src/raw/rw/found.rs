//! Locking an entry that has been found: the end of a [`Wait`] becomes a guard or a vacancy.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::mem;
use std::ptr::NonNull;

use super::futures::run_blocking;
use super::guards::EntryGuard;
use super::lockable::Lockable;
use super::map::RawRwMap;
use super::vacancy::Vacancy;
use super::wait::{Refusal, Seniority, Wait, WaitOutcome, Waiting};
use super::waiter::{IfVacant, Offer, Purpose, SharedError, VacancyCause};
use super::word::{LockMode, LockWord};
use crate::hash::Route;
use crate::raw::Protected;

/// An entry that is not locked. It may be removed, but its slot is not used again while this lives.
pub(super) struct FoundEntry<'m, K, V> {
    pub(super) entry: Protected<'m, Lockable<K, V>>,
    pub(super) map: &'m RawRwMap<K, V>,
}

/// A key that is locked, whether or not it has a value.
pub(crate) enum Claimed<'m, K, V, const WRITES: bool> {
    /// The key has a value, so the caller has its own copy of the key back.
    Present(EntryGuard<'m, K, V, WRITES>, K),
    /// The entry has no value, and has the caller's key.
    Vacant(Vacancy<'m, K, V>),
}

/// Why a caller with a key to store got no lock.
pub(super) enum Unclaimed {
    Refused(Refusal),
    Failed(SharedError),
}

/// A wait that offers a key. Dropping it gives up an entry that it has taken over and not
/// collected.
struct OfferingWait<'f, 'm, K, V> {
    wait: Wait<'f>,
    found: &'f FoundEntry<'m, K, V>,
    /// It comes after `wait`, which is therefore dropped first.
    key: BoxedKey<K>,
    route: Route,
    purpose: Purpose,
}

/// A key on the heap, where it stays valid for the queue even if its wait is leaked.
struct BoxedKey<K>(NonNull<Option<K>>);

// SAFETY: it owns the key that it points to.
unsafe impl<K: Send> Send for BoxedKey<K> {}

impl<'m, K, V> FoundEntry<'m, K, V> {
    /// Locks the entry if it has a value once those ahead in its queue have had their turns.
    pub(super) fn lock<const WRITES: bool>(
        &self,
        waiting: Waiting,
    ) -> impl Future<Output = Result<EntryGuard<'m, K, V, WRITES>, Refusal>> {
        self.lock_without_offer(IfVacant::Wait, waiting)
    }

    /// Locks the entry if it has a value. It never waits for a loader.
    pub(super) fn visit<const WRITES: bool>(
        &self,
        waiting: Waiting,
    ) -> impl Future<Output = Result<EntryGuard<'m, K, V, WRITES>, Refusal>> {
        self.lock_without_offer(IfVacant::Skip, waiting)
    }

    /// As `visit`, for a caller that is no task.
    #[inline(never)]
    pub(super) fn visit_blocking<const WRITES: bool>(
        &self,
        waiting: Waiting,
    ) -> Result<EntryGuard<'m, K, V, WRITES>, Refusal> {
        run_blocking(self.visit(waiting))
    }

    /// If the entry is vacant, waits until it is filled or given up.
    pub(super) async fn wait_for_loader(&self, waiting: Waiting) {
        let refused = self.lock_without_offer::<false>(IfVacant::Watch, waiting).await;
        debug_assert!(refused.is_err(), "a watcher takes no lock");
        // The answer may rest on a relaxed load. This one shows what the loader did.
        self.word().state();
    }

    /// Locks the entry, or takes it over if it is left without a value. `key` is equal to the
    /// entry's, and has this route.
    pub(super) async fn claim<const WRITES: bool>(
        &self,
        route: Route,
        key: K,
        purpose: Purpose,
        waiting: Waiting,
        seniority: &mut Seniority,
    ) -> Result<Claimed<'m, K, V, WRITES>, (Unclaimed, K)> {
        let mut offering = OfferingWait::new(self, LockMode::of(WRITES), route, key, purpose);
        let outcome = offering.wait.finish(waiting, seniority).await;
        // SAFETY: a wait that has an outcome has left the queue, which has let go of the key.
        let key = unsafe { offering.key.0.as_mut() }.take();
        let Some(key) = key else {
            // SAFETY: the key is taken only for a waiter that takes the entry over.
            return Ok(Claimed::Vacant(unsafe { offering.vacancy() }));
        };
        match outcome {
            // SAFETY: the lock has just been granted, in this mode.
            WaitOutcome::Granted => Ok(Claimed::Present(unsafe { self.guard() }, key)),
            WaitOutcome::Refused(refusal) => Err((Unclaimed::Refused(refusal), key)),
            WaitOutcome::Failed(error) => Err((Unclaimed::Failed(error), key)),
            WaitOutcome::TookOver => unreachable!("the key would be in the entry"),
        }
    }

    /// `if_vacant` must offer no key.
    async fn lock_without_offer<const WRITES: bool>(
        &self,
        if_vacant: IfVacant,
        waiting: Waiting,
    ) -> Result<EntryGuard<'m, K, V, WRITES>, Refusal> {
        let mode = LockMode::of(WRITES);
        // SAFETY: the entry is this map's. Its hazard outlasts the wait, or is leaked with it.
        let mut wait = unsafe { Wait::new(self.word(), &self.map.waiters, mode, if_vacant) };
        match wait.finish(waiting, &mut Seniority::new()).await {
            // SAFETY: the lock has just been granted, in this mode.
            WaitOutcome::Granted => Ok(unsafe { self.guard() }),
            WaitOutcome::Refused(refusal) => Err(refusal),
            WaitOutcome::TookOver | WaitOutcome::Failed(_) => unreachable!("it offered no key"),
        }
    }

    #[inline(always)]
    pub(super) fn word(&self) -> &LockWord {
        &self.entry.get().word
    }

    /// # Safety
    ///
    /// The caller must have been granted the entry's lock in the guard's mode, and gives it up.
    #[inline(always)]
    unsafe fn guard<const WRITES: bool>(&self) -> EntryGuard<'m, K, V, WRITES> {
        // SAFETY: the caller has the lock, and only a present entry grants it (invariant 1).
        unsafe { EntryGuard::new(self.entry.get().into(), &self.map.waiters) }
    }
}

impl<K, V> Claimed<'_, K, V, true> {
    /// Sets the value, unlocks, and returns the old one.
    #[inline(always)]
    pub(crate) fn set(self, value: V) -> Option<V> {
        match self {
            Self::Present(mut guard, key) => {
                let old = mem::replace(guard.pair_mut().1, value);
                // Rust would leak the result if either drop panicked after it was built.
                drop(guard);
                drop(key);
                Some(old)
            }
            Self::Vacant(vacancy) => {
                drop(vacancy.fill::<true>(value));
                None
            }
        }
    }
}

impl<'f, 'm, K, V> OfferingWait<'f, 'm, K, V> {
    fn new(
        found: &'f FoundEntry<'m, K, V>,
        mode: LockMode,
        route: Route,
        key: K,
        purpose: Purpose,
    ) -> Self {
        let key = BoxedKey(NonNull::from(Box::leak(Box::new(Some(key)))));
        let if_vacant = IfVacant::TakeOver(Offer { key: key.0.cast(), purpose });
        // SAFETY: the entry is this map's, and the key is of its type. The drop ends the wait
        // before either goes, and a leak leaks both.
        let wait = unsafe { Wait::new(found.word(), &found.map.waiters, mode, if_vacant) };
        Self { wait, found, key, route, purpose }
    }

    /// # Safety
    ///
    /// The wait must have taken the entry over, and this must be called only once.
    unsafe fn vacancy(&self) -> Vacancy<'m, K, V> {
        // SAFETY: the waiter was handed the lock of a vacant entry, which the caller passes on.
        unsafe { Vacancy::new(self.found.entry.get().into(), self.found.map, self.route) }
    }
}

impl<K, V> Drop for OfferingWait<'_, '_, K, V> {
    fn drop(&mut self) {
        if self.wait.cancel() {
            // SAFETY: an entry that `cancel` reports has not been collected.
            unsafe { self.vacancy() }.give_up(VacancyCause::of_drop(self.purpose));
        }
    }
}

impl<K> Drop for BoxedKey<K> {
    fn drop(&mut self) {
        // SAFETY: it was made from a box. Its wait has left the queue, even if a waker panicked.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use futures_util::FutureExt;

    use super::*;
    use crate::hash::{DefaultHashBuilder, Router};

    #[test]
    fn one_reader_too_many_panics_outside_the_queue_or_waits_in_it() {
        let map = RawRwMap::new(1);
        let router = Router::new(DefaultHashBuilder::default());
        let route = router.route(&'k');
        assert!(map.insert(route, 'k', 'v', &router).is_none());
        let found = map.find(route, &'k').unwrap();
        let try_read = || run_blocking(found.lock::<false>(Waiting::Never));
        let first = try_read().ok().unwrap();
        let mut writer = Box::pin(found.lock::<true>(Waiting::AsTask));
        let mut reader = Box::pin(found.lock::<false>(Waiting::AsTask));
        assert!((&mut writer).now_or_never().is_none());
        assert!((&mut reader).now_or_never().is_none());

        // So many real guards would take gigabytes.
        let undo = found.word().fill_with_readers();
        assert!(catch_unwind(AssertUnwindSafe(|| try_read().is_ok())).is_err());
        drop(writer);
        assert!((&mut reader).now_or_never().is_none());

        undo();
        drop(first);
        assert_eq!(reader.now_or_never().unwrap().ok().unwrap().pair(), (&'k', &'v'));
    }
}

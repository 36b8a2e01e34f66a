//! Locking an entry that has been found, and turning the end of a [`Wait`] into a guard.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::future::poll_fn;
use std::ptr::NonNull;
use std::time::Duration;

use super::guards::Guard;
use super::life::Vacancy;
use super::line::IfVacant;
use super::lockable::Lockable;
use super::map::RawRwMap;
use super::waiting::{Outcome, Refusal, Wait, attempt};
use super::word::{Manner, Share, Word};
use crate::hash::Route;
use crate::raw::Protected;

/// An entry that is not locked. It may die, but its slot is not used again while this lives.
pub(crate) struct Found<'m, K, V> {
    pub(super) entry: Protected<'m, Lockable<K, V>>,
    pub(super) map: &'m RawRwMap<K, V>,
}

/// How a wait by a caller with a key to store ended.
pub(crate) enum Claim<'m, K, V, const WRITES: bool> {
    /// The key is present, so the caller has its own copy back.
    Occupied(Guard<'m, K, V, WRITES>, K),
    /// The entry has no value, and has the caller's key.
    Vacant(Vacancy<'m, K, V>),
    /// The entry is dead, so the caller should search again.
    Gone(K),
}

/// A wait that offers a key. Dropping it gives up any entry that it has inherited and not
/// collected.
struct Bid<'f, 'm, K, V> {
    wait: Wait<'f>,
    found: &'f Found<'m, K, V>,
    /// It comes after `wait`, which is therefore dropped first.
    offer: Offer<K>,
    route: Route,
}

/// A key on the heap, where it stays valid for the queue even if its bid is leaked.
struct Offer<K>(NonNull<Option<K>>);

// SAFETY: it stands for a shared reference to the map, and owns the key that it points to.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Bid<'_, '_, K, V> {}

impl<'m, K, V> Found<'m, K, V> {
    /// Locks the entry unless a holder is in the way. It overtakes any who are queued.
    #[inline]
    pub(crate) fn try_lock<const WRITES: bool>(&self) -> Result<Guard<'m, K, V, WRITES>, Refusal> {
        let outcome =
            match attempt(self.word(), Share::of(WRITES), Manner::Entitled, IfVacant::Wait) {
                Ok(outcome) => outcome,
                Err(_) => Outcome::Refused(Refusal::Busy),
            };
        // SAFETY: the outcome is of this attempt, for this share.
        unsafe { self.guard(outcome) }
    }

    /// Locks the entry. If there is a `limit`, it gives up once it has slept that long at a
    /// stretch.
    pub(crate) fn lock<const WRITES: bool>(
        &self,
        limit: Option<Duration>,
    ) -> Result<Guard<'m, K, V, WRITES>, Refusal> {
        // SAFETY: the outcome is of this wait, for this share.
        unsafe { self.guard(self.wait(WRITES, IfVacant::Wait).block(limit)) }
    }

    /// As `lock`, for a task.
    pub(crate) async fn lock_async<const WRITES: bool>(
        &self,
    ) -> Result<Guard<'m, K, V, WRITES>, Refusal> {
        let mut wait = self.wait(WRITES, IfVacant::Wait);
        let outcome = poll_fn(|context| wait.poll(context)).await;
        // SAFETY: the outcome is of this wait, for this share.
        unsafe { self.guard(outcome) }
    }

    /// Locks the entry if it has a value. It never waits for a loader.
    #[inline]
    pub(crate) fn visit<const WRITES: bool>(&self) -> Option<Guard<'m, K, V, WRITES>> {
        let outcome = attempt(self.word(), Share::of(WRITES), Manner::Polite, IfVacant::Skip);
        let outcome = outcome.unwrap_or_else(|_| self.wait(WRITES, IfVacant::Skip).block(None));
        // SAFETY: the outcome is of this attempt or wait, for this share.
        unsafe { self.guard(outcome) }.ok()
    }

    /// As `visit`, for a task.
    pub(crate) async fn visit_async<const WRITES: bool>(&self) -> Option<Guard<'m, K, V, WRITES>> {
        let mut wait = self.wait(WRITES, IfVacant::Skip);
        let outcome = poll_fn(|context| wait.poll(context)).await;
        // SAFETY: the outcome is of this wait, for this share.
        unsafe { self.guard(outcome) }.ok()
    }

    /// Locks the entry, or inherits it if it is left without a value. `key` is equal to the
    /// entry's, and has this route.
    pub(crate) fn claim<const WRITES: bool>(
        &self,
        route: Route,
        key: K,
    ) -> Claim<'m, K, V, WRITES> {
        let mut bid = Bid::new(self, WRITES, route, key);
        let outcome = bid.wait.block(None);
        // SAFETY: the outcome is of this wait, for this share.
        unsafe { bid.into_claim(outcome) }
    }

    /// As `claim`, for a task.
    pub(crate) async fn claim_async<const WRITES: bool>(
        &self,
        route: Route,
        key: K,
    ) -> Claim<'m, K, V, WRITES> {
        let mut bid = Bid::new(self, WRITES, route, key);
        let outcome = poll_fn(|context| bid.wait.poll(context)).await;
        // SAFETY: the outcome is of this wait, for this share.
        unsafe { bid.into_claim(outcome) }
    }

    #[inline]
    pub(crate) fn is_vacant(&self) -> bool {
        self.word().state().is_vacant()
    }

    /// If the entry is vacant, waits until it is filled or given up.
    pub(super) fn outwait_loader(&self) {
        if self.is_vacant() {
            self.wait(false, IfVacant::Wait).watch();
            // The answer may rest on a relaxed load. This one shows what the loader did.
            self.word().state();
        }
    }

    #[inline(always)]
    fn word(&self) -> &Word {
        &self.entry.get().word
    }

    /// A wait that offers no key.
    #[inline]
    fn wait(&self, writes: bool, if_vacant: IfVacant) -> Wait<'_> {
        // SAFETY: the entry is this map's. Its hazard outlasts the wait, or is leaked with it.
        unsafe { Wait::new(self.word(), &self.map.queue, Share::of(writes), if_vacant) }
    }

    /// # Safety
    ///
    /// If the outcome is a grant, the caller must hold that share of this entry, and gives it up.
    #[inline(always)]
    unsafe fn guard<const WRITES: bool>(
        &self,
        outcome: Outcome,
    ) -> Result<Guard<'m, K, V, WRITES>, Refusal> {
        match outcome {
            // SAFETY: the caller has the share, and only a present entry grants one (invariant 1).
            Outcome::Granted => Ok(unsafe { Guard::new(self.entry.get().into(), &self.map.queue) }),
            Outcome::Refused(refusal) => Err(refusal),
            Outcome::Inherited => unreachable!("only a waiter that offers a key inherits"),
        }
    }
}

impl<'f, 'm, K, V> Bid<'f, 'm, K, V> {
    fn new(found: &'f Found<'m, K, V>, writes: bool, route: Route, key: K) -> Self {
        let offer = Offer(NonNull::from(Box::leak(Box::new(Some(key)))));
        let (share, if_vacant) = (Share::of(writes), IfVacant::Inherit(offer.0.cast()));
        // SAFETY: the entry is this map's, and the offer is of its type. The drop ends the wait
        // before either goes, and a leak leaks both.
        let wait = unsafe { Wait::new(found.word(), &found.map.queue, share, if_vacant) };
        Self { wait, found, offer, route }
    }

    /// # Safety
    ///
    /// The outcome must be this bid's, and not be used again. `WRITES` must match its share.
    unsafe fn into_claim<const WRITES: bool>(
        mut self,
        outcome: Outcome,
    ) -> Claim<'m, K, V, WRITES> {
        // SAFETY: a wait that has an outcome has left the queue, which has let go of the offer. If
        // the key is gone it was stored, and the entry inherited. Otherwise the caller holds
        // whatever share the outcome grants.
        unsafe {
            let Some(key) = self.offer.0.as_mut().take() else {
                return Claim::Vacant(self.vacancy());
            };
            match self.found.guard(outcome) {
                Ok(guard) => Claim::Occupied(guard, key),
                Err(_) => Claim::Gone(key),
            }
        }
    }

    /// # Safety
    ///
    /// The bid must have inherited the entry, and this must be called only once.
    unsafe fn vacancy(&self) -> Vacancy<'m, K, V> {
        // SAFETY: an heir is given the lock of a vacant entry, which the caller passes on here.
        unsafe { Vacancy::new(self.found.entry.get().into(), self.found.map, self.route) }
    }
}

impl<K, V> Drop for Bid<'_, '_, K, V> {
    fn drop(&mut self) {
        if self.wait.cancel() {
            // SAFETY: an inheritance that `cancel` reports has not been collected.
            drop(unsafe { self.vacancy() });
        }
    }
}

impl<K> Drop for Offer<K> {
    fn drop(&mut self) {
        // SAFETY: `Bid::new` made the box. Its wait has left the queue, even if a waker panicked.
        drop(unsafe { Box::from_raw(self.0.as_ptr()) });
    }
}

//! Locking an entry that has been found: at once, by putting the thread to sleep, or as a task.

use std::future::poll_fn;
use std::ptr::NonNull;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::guards::Guard;
use super::life::Vacancy;
use super::line::{Answer, IfVacant, Lane, Waiter};
use super::queue::Ticket;
use super::search::Found;
use super::word::{Manner, Share, State, Word};
use crate::hash::Route;
use crate::sync::now;
use crate::sync::parking::{Bell, SpinWait};

/// A thread that has waited this long, and has been overtaken, asks to be handed the lock.
const OVERTAKING_TIME: Duration = Duration::from_millis(1);

/// Why a lock was not granted.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Refusal {
    /// It is held, and the caller would wait no longer.
    Busy,
    /// The key had no value at some moment during the call.
    Absent,
    /// The pair is in another entry now.
    Moved,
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

/// How a wait ended. Its caller now holds whatever lock this names.
#[derive(Clone, Copy)]
enum Outcome {
    Granted,
    Inherited,
    Refused(Refusal),
}

/// One caller's wait for one entry. Dropping it leaves the line, and gives back whatever it was
/// handed and has not collected.
struct Wait<'f, 'm, K, V> {
    found: &'f Found<'m, K, V>,
    share: Share,
    if_vacant: IfVacant,
    /// The route of the key that is offered, if one is.
    route: Route,
    /// Its place, while it is in the line or has an answer to collect.
    ticket: Option<Ticket>,
}

// SAFETY: it stands for a shared reference to the map, and owns any key that it points to.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Wait<'_, '_, K, V> {}

impl<'m, K, V> Found<'m, K, V> {
    /// Locks the entry unless a holder is in the way. It overtakes any who are queued.
    #[inline]
    pub(crate) fn try_lock<const WRITES: bool>(&self) -> Result<Guard<'m, K, V, WRITES>, Refusal> {
        let outcome = match self.attempt(Share::of(WRITES), Manner::Entitled, IfVacant::Wait) {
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
        unsafe { self.guard(Wait::new(self, WRITES, IfVacant::Wait).block(limit)) }
    }

    /// As `lock`, for a task.
    pub(crate) async fn lock_async<const WRITES: bool>(
        &self,
    ) -> Result<Guard<'m, K, V, WRITES>, Refusal> {
        let mut wait = Wait::new(self, WRITES, IfVacant::Wait);
        let outcome = poll_fn(|context| wait.poll(context)).await;
        // SAFETY: the outcome is of this wait, for this share.
        unsafe { self.guard(outcome) }
    }

    /// Locks the entry if it has a value. It never waits for a loader.
    #[inline]
    pub(crate) fn visit<const WRITES: bool>(&self) -> Option<Guard<'m, K, V, WRITES>> {
        let outcome = self.attempt(Share::of(WRITES), Manner::Polite, IfVacant::Skip);
        let outcome =
            outcome.unwrap_or_else(|_| Wait::new(self, WRITES, IfVacant::Skip).block(None));
        // SAFETY: the outcome is of this attempt or wait, for this share.
        unsafe { self.guard(outcome) }.ok()
    }

    /// As `visit`, for a task.
    pub(crate) async fn visit_async<const WRITES: bool>(&self) -> Option<Guard<'m, K, V, WRITES>> {
        let mut wait = Wait::new(self, WRITES, IfVacant::Skip);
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
        let mut wait = Wait::offering(self, WRITES, route, key);
        let outcome = wait.block(None);
        // SAFETY: the outcome is of this wait, for this share.
        unsafe { wait.into_claim(outcome) }
    }

    /// As `claim`, for a task.
    pub(crate) async fn claim_async<const WRITES: bool>(
        &self,
        route: Route,
        key: K,
    ) -> Claim<'m, K, V, WRITES> {
        let mut wait = Wait::offering(self, WRITES, route, key);
        let outcome = poll_fn(|context| wait.poll(context)).await;
        // SAFETY: the outcome is of this wait, for this share.
        unsafe { wait.into_claim(outcome) }
    }

    #[inline]
    pub(crate) fn is_vacant(&self) -> bool {
        self.word().state().is_vacant()
    }

    /// If the entry is vacant, waits until it is filled or given up.
    pub(super) fn outwait_loader(&self) {
        if self.is_vacant() {
            Wait::new(self, false, IfVacant::Wait).sleep(Lane::Watching, false, &mut None, None);
            // The answer may rest on a relaxed load. This one shows what the loader did.
            self.word().state();
        }
    }

    #[inline(always)]
    fn word(&self) -> &Word {
        &self.entry.get().word
    }

    /// Tries the lock once. The error is the state of an entry that is worth waiting for.
    #[inline(always)]
    fn attempt(&self, share: Share, manner: Manner, if_vacant: IfVacant) -> Result<Outcome, State> {
        let refusal = match self.word().try_lock(self.word().state(), share, manner) {
            Ok(()) => return Ok(Outcome::Granted),
            Err(state) if state.is_dead() && state.is_present() => Refusal::Moved,
            Err(state) if state.is_dead() => Refusal::Absent,
            Err(state) if state.is_vacant() && if_vacant == IfVacant::Skip => Refusal::Absent,
            Err(state) => return Err(state),
        };
        Ok(Outcome::Refused(refusal))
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

impl<'f, 'm, K, V> Wait<'f, 'm, K, V> {
    /// A wait that offers no key.
    #[inline]
    fn new(found: &'f Found<'m, K, V>, writes: bool, if_vacant: IfVacant) -> Self {
        Self { found, share: Share::of(writes), if_vacant, route: Route(0), ticket: None }
    }

    /// The key goes to the heap, where it stays valid for the queue even if this is leaked.
    fn offering(found: &'f Found<'m, K, V>, writes: bool, route: Route, key: K) -> Self {
        let if_vacant = IfVacant::Inherit(NonNull::from(Box::leak(Box::new(Some(key)))).cast());
        Self { found, share: Share::of(writes), if_vacant, route, ticket: None }
    }

    /// Waits as a thread.
    #[cold]
    #[inline(never)]
    fn block(&mut self, limit: Option<Duration>) -> Outcome {
        let (mut manner, mut spinner) = (Manner::Polite, SpinWait::new());
        let (mut earlier, mut first_sleep) = (None, None);
        loop {
            let state = match self.found.attempt(self.share, manner, self.if_vacant) {
                Ok(outcome) => return outcome,
                Err(state) => state,
            };
            if !state.is_queued() && spinner.spin() {
                continue;
            }
            manner = Manner::Entitled;
            let (lane, limit) = match self.share {
                Share::Write => (Lane::InTurn, limit),
                Share::Read if state.has_writer() => (Lane::Blocked, limit),
                Share::Read => match self.found.map.queue.standing_time(self.found.word()) {
                    Duration::ZERO => continue,
                    time => (Lane::StandingBack, Some(time)),
                },
            };
            let waited = now().map(|now| now - *first_sleep.get_or_insert(now));
            let is_promised = earlier.is_some() && waited.is_none_or(|it| it >= OVERTAKING_TIME);
            match self.sleep(lane, is_promised, &mut earlier, limit).map(Outcome::of) {
                Some(Some(outcome)) => return outcome,
                None if lane != Lane::StandingBack => return Outcome::Refused(Refusal::Busy),
                Some(None) | None => spinner = SpinWait::new(),
            }
        }
    }

    /// Sleeps in the line until it is answered or the `limit` has passed. `earlier` remembers the
    /// waiter's place from one sleep to the next.
    fn sleep(
        &mut self,
        lane: Lane,
        is_promised: bool,
        earlier: &mut Option<Ticket>,
        limit: Option<Duration>,
    ) -> Option<Answer> {
        let bell = Arc::new(Bell::default());
        self.join(lane, is_promised, *earlier, Waker::from(Arc::clone(&bell)));
        *earlier = self.ticket;
        bell.wait(limit);
        self.leave()
    }

    /// Waits as a task.
    fn poll(&mut self, context: &Context<'_>) -> Poll<Outcome> {
        if let Some(ticket) = self.ticket {
            let mut waker = context.waker().clone();
            let Some(answer) = self.found.map.queue.poll(self.found.word(), ticket, &mut waker)
            else {
                return Poll::Pending;
            };
            self.ticket = None;
            if let Some(outcome) = Outcome::of(answer) {
                return Poll::Ready(outcome);
            }
        }
        if let Ok(outcome) = self.found.attempt(self.share, Manner::Polite, self.if_vacant) {
            return Poll::Ready(outcome);
        }
        self.join(Lane::InTurn, true, None, context.waker().clone());
        Poll::Pending
    }

    fn join(&mut self, lane: Lane, is_promised: bool, earlier: Option<Ticket>, waker: Waker) {
        let waiter = Waiter { share: self.share, is_promised, if_vacant: self.if_vacant, waker };
        // SAFETY: `found` holds an entry of this map, and any offer is a `K` that nothing else
        // uses. The drop ends the ticket before either goes, and a leak leaks both.
        let (ticket, wakeups) =
            unsafe { self.found.map.queue.join(self.found.word(), lane, earlier, waiter) };
        self.ticket = Some(ticket);
        drop(wakeups);
    }

    fn leave(&mut self) -> Option<Answer> {
        self.found.map.queue.leave(self.found.word(), self.ticket.take()?)
    }

    /// Takes back the key that was offered, unless it has been stored. The ticket must have ended.
    fn withdraw(&mut self) -> Option<K> {
        assert!(self.ticket.is_none());
        let IfVacant::Inherit(offer) = std::mem::replace(&mut self.if_vacant, IfVacant::Wait)
        else {
            return None;
        };
        // SAFETY: `offering` made the box, the queue has let go of it, and it is taken only once.
        *unsafe { Box::from_raw(offer.cast::<Option<K>>().as_ptr()) }
    }

    /// # Safety
    ///
    /// The outcome must be this wait's, and not be used again. `WRITES` must match its share.
    unsafe fn into_claim<const WRITES: bool>(
        mut self,
        outcome: Outcome,
    ) -> Claim<'m, K, V, WRITES> {
        let Found { entry, map } = self.found;
        match self.withdraw() {
            // SAFETY: the key was stored, so the waiter has inherited the vacant entry and its
            // lock.
            None => Claim::Vacant(unsafe { Vacancy::new(entry.get().into(), map, self.route) }),
            // SAFETY: the caller holds whatever share the outcome grants.
            Some(key) => match unsafe { self.found.guard(outcome) } {
                Ok(guard) => Claim::Occupied(guard, key),
                Err(_) => Claim::Gone(key),
            },
        }
    }
}

impl<K, V> Drop for Wait<'_, '_, K, V> {
    fn drop(&mut self) {
        let Found { entry, map } = self.found;
        let answer = self.leave();
        // It is dropped after the lock has been given back.
        let _key = self.withdraw();
        // SAFETY: the answer gave this waiter that lock, and nobody has collected it.
        unsafe {
            match answer {
                Some(Answer::Granted) => map.queue.unlock(self.found.word().into(), self.share),
                Some(Answer::Inherited) => drop(Vacancy::new(entry.get().into(), map, self.route)),
                Some(Answer::Absent | Answer::Retry) | None => {}
            }
        }
    }
}

impl Outcome {
    /// The outcome that an answer settles, if it settles one.
    fn of(answer: Answer) -> Option<Self> {
        match answer {
            Answer::Granted => Some(Self::Granted),
            Answer::Inherited => Some(Self::Inherited),
            Answer::Absent => Some(Self::Refused(Refusal::Absent)),
            Answer::Retry => None,
        }
    }
}

//! How a thread comes by a participant.
//!
//! A thread *borrows* one from the pool for each call, trying first the one that it had last. That
//! costs a compare-and-swap, so a thread that makes many calls comes to *own* its participant, if
//! that is among the pool's first few. It then keeps it until it exits.
//!
//! The numbered invariants are in `raw/reclaim/mod.rs`.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr;

use super::domain::{Domain, DomainRef};
use super::pool::{Participant, Taker};
use super::reentry::Activity;
use super::registration::Registration;
use crate::sizes::calls_before_owning;
use crate::sync::domain::Arc;
use crate::sync::thread_local;

/// How soon a thread asks again to own a participant, after it asked from inside a map. It is
/// prime, so that a loop of several calls does not ask at the same call each time.
const CALLS_BEFORE_ASKING_AGAIN: u32 = 61;

/// A participant and the domain that it is in, with which it lasts. Both or neither are null.
#[derive(Clone, Copy)]
struct KnownParticipant {
    domain: *const Arc<Domain>,
    participant: *const Participant,
}

impl KnownParticipant {
    const NONE: Self = Self { domain: ptr::null(), participant: ptr::null() };

    #[inline(always)]
    fn if_in(self, domain: DomainRef) -> Option<&'static Participant> {
        if !ptr::eq(self.domain, domain) {
            return None;
        }
        // SAFETY: it was stored together with this domain, and lives as long as that does.
        Some(unsafe { &*self.participant })
    }

    fn in_any_domain(self) -> Option<&'static Participant> {
        // SAFETY: it is null or to a participant, whose domain is never freed outside a model.
        unsafe { self.participant.as_ref() }
    }
}

struct ThreadState {
    owned: Cell<KnownParticipant>,
    /// A borrowing that begins inside another, from a key's `Eq`, does not change this.
    last_borrowed: Cell<KnownParticipant>,
    /// Borrowings since the thread last asked to own a participant.
    calls: Cell<u32>,
    /// The same for writes that retired an entry.
    retirements: Cell<u32>,
}

thread_local! {
    /// It needs no destructor, so it is one load away and serves until the thread's very end.
    static THREAD: ThreadState = const {
        ThreadState {
            owned: Cell::new(KnownParticipant::NONE),
            last_borrowed: Cell::new(KnownParticipant::NONE),
            calls: Cell::new(0),
            retirements: Cell::new(0),
        }
    };
}

thread_local! {
    /// The first use of this registers a destructor, which takes the dynamic loader's lock.
    static OWNERSHIP: Cell<Option<Ownership>> = const { Cell::new(None) };
}

/// Gives an owned participant back when its thread exits.
struct Ownership {
    participant: &'static Participant,
    /// In a loom model a thread can outlive the static that has the domain.
    _domain: Arc<Domain>,
}

impl Drop for Ownership {
    fn drop(&mut self) {
        let _ = THREAD.try_with(|thread| thread.owned.set(KnownParticipant::NONE));
        self.participant.is_owned.set(false);
        // SAFETY: the thread is between calls, and has just forgotten that it has the participant.
        unsafe { self.participant.give_back() };
    }
}

/// This thread's use of a participant, borrowed or owned, for part of one call.
///
/// Nothing may sleep while it lives, but for a user's `Eq` or `Clone`: each sleeper would keep a
/// participant, and so add to every sweep.
pub(super) struct ParticipantGuard {
    participant: &'static Participant,
    not_send: PhantomData<*const ()>,
}

impl ParticipantGuard {
    #[inline(always)]
    pub(super) fn new(domain: DomainRef) -> Self {
        let participant = match owned_in(domain) {
            Some(owned) => owned,
            None => {
                rarely();
                borrow(domain)
            }
        };
        Self { participant, not_send: PhantomData }
    }

    #[inline(always)]
    pub(super) fn registration(&self) -> &Registration {
        // SAFETY: this thread has the participant until the guard is dropped.
        unsafe { self.participant.registration() }
    }
}

impl Drop for ParticipantGuard {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.participant.is_owned.get() {
            rarely();
            // SAFETY: a borrowed participant has one guard, and all that used it borrowed that.
            unsafe { self.participant.give_back() };
        }
    }
}

/// Tells the compiler to keep a branch out of an owner's straight path.
#[cold]
#[inline(always)]
fn rarely() {}

#[inline(always)]
fn owned_in(domain: DomainRef) -> Option<&'static Participant> {
    THREAD.try_with(|thread| thread.owned.get()).ok()?.if_in(domain)
}

#[inline(always)]
fn borrow(domain: DomainRef) -> &'static Participant {
    match THREAD.try_with(|thread| thread.borrow_again(domain)) {
        Ok(Some(participant)) => participant,
        _ => take_from_pool(domain),
    }
}

#[cold]
#[inline(never)]
fn take_from_pool(domain: DomainRef) -> &'static Participant {
    // The thread's state can be gone only in a loom model.
    let taken = THREAD.try_with(|thread| thread.take_from_pool(domain));
    taken.unwrap_or_else(|_| domain.take_participant(Taker::of(domain)))
}

impl ThreadState {
    /// Counts a call, and takes the participant that the thread had last, if that is free and it is
    /// not yet time to ask to own one.
    #[inline(always)]
    fn borrow_again(&self, domain: DomainRef) -> Option<&'static Participant> {
        let earlier_calls = self.calls.get();
        self.calls.set(earlier_calls + 1);
        let participant = self.last_borrowed.get().if_in(domain)?;
        if earlier_calls >= calls_before_owning() {
            return None;
        }
        let is_taken = participant.try_take_again(Taker::of(self));
        is_taken.then_some(participant)
    }

    /// Takes the first free participant, and comes to own it if the thread has been busy and may.
    fn take_from_pool(&self, domain: DomainRef) -> &'static Participant {
        let is_nested = self.is_borrowing();
        let is_busy = self.calls.get() > calls_before_owning();
        if is_busy {
            self.calls.set(0);
        }
        let participant = domain.take_participant(Taker::of(self));
        if is_nested {
            return participant;
        }
        if is_busy {
            self.try_to_own(participant, domain);
        }
        let known = KnownParticipant { domain, participant };
        if participant.is_owned.get() {
            self.owned.set(known);
            self.last_borrowed.set(KnownParticipant::NONE);
        } else {
            self.last_borrowed.set(known);
        }
        participant
    }

    /// Marks a participant that the thread has just taken as owned, unless something forbids that.
    fn try_to_own(&self, participant: &'static Participant, domain: DomainRef) {
        // Owning gives up the participant that the thread owns in another domain, such as that of
        // the process before a fork. So that one must not be in use.
        if participant.number >= domain.pool.ownable || self.has_pinned_owned() {
            return;
        }
        // The thread may hold a shard's lock, under which it must not touch `OWNERSHIP` (invariant
        // 7).
        if Activity::is_any_under_way() {
            self.calls.set(calls_before_owning().saturating_sub(CALLS_BEFORE_ASKING_AGAIN - 1));
            return;
        }
        // This fails once the thread's locals are being destroyed.
        let _ = OWNERSHIP.try_with(|ownership| {
            ownership.set(Some(Ownership { participant, _domain: Arc::clone(domain) }));
            participant.is_owned.set(true);
        });
    }

    /// Counts a retirement. Returns whether it is time to ask to own a participant, in which case
    /// the next borrowing will.
    fn count_retirement(&self) -> bool {
        let earlier = self.retirements.get();
        let is_busy = earlier >= calls_before_owning();
        if is_busy {
            self.retirements.set(0);
            self.calls.set(calls_before_owning());
        } else {
            self.retirements.set(earlier + 1);
        }
        is_busy
    }

    fn is_borrowing(&self) -> bool {
        let last_borrowed = self.last_borrowed.get().in_any_domain();
        last_borrowed.is_some_and(|participant| participant.is_taken_by(Taker::of(self)))
    }

    fn has_pinned_owned(&self) -> bool {
        let Some(owned) = self.owned.get().in_any_domain() else { return false };
        // SAFETY: this thread has the participant, as its owner.
        unsafe { owned.registration() }.handle.is_pinned()
    }
}

/// Lets a thread that only writes come to own a participant, which it needs in order to have a
/// buffer. Such a thread borrows only under a shard's lock, if at all, and cannot become an owner
/// there. So each write that retires an entry calls this after it has unlocked.
pub(super) fn count_retirement(domain: DomainRef) {
    if owned_in(domain).is_some() {
        return;
    }
    let is_busy = THREAD.try_with(ThreadState::count_retirement).unwrap_or(false);
    if is_busy {
        drop(ParticipantGuard::new(domain));
    }
}

/// Whether this thread is inside a lookup, as it is in a key's `Eq`.
pub(super) fn is_in_lookup() -> bool {
    THREAD.try_with(|thread| thread.is_borrowing() || thread.has_pinned_owned()).unwrap_or(false)
}

/// The number of a participant that this thread owns. No other running thread can get the same.
pub(super) struct OwnedNumber(usize);

impl OwnedNumber {
    #[inline(always)]
    pub(super) fn of_this_thread(domain: DomainRef) -> Option<Self> {
        Some(Self(owned_in(domain)?.number))
    }

    #[inline(always)]
    pub(super) fn get(&self) -> usize {
        self.0
    }
}

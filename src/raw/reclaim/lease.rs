//! How a thread comes by a participant.
//!
//! A thread *borrows* a seat for each call, trying first the one that it had last. One that makes
//! many calls comes to *own* its seat, if that is among the pool's first few, and then keeps it
//! until it exits.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr;

use super::domain::{Domain, DomainRef};
use super::participant::Participant;
use super::pool::{Seat, Taker};
use crate::sizes::calls_before_owning;
use crate::sync::domain::Arc;
use crate::sync::thread_local;

/// A seat and the domain that it is in, with which it lasts. With a null domain there is no seat.
type Known = (*const Arc<Domain>, *const Seat);
const NONE: Known = (ptr::null(), ptr::null());

struct Thread {
    owned: Cell<Known>,
    /// A borrowing that begins inside another, from a key's `Eq`, does not change this.
    last_borrowed: Cell<Known>,
    /// Borrowings since the thread last tried to own a seat.
    calls: Cell<u32>,
}

thread_local! {
    /// It needs no destructor, so it is one load away and serves until the thread's very end.
    static THREAD: Thread = const {
        Thread { owned: Cell::new(NONE), last_borrowed: Cell::new(NONE), calls: Cell::new(0) }
    };
}

thread_local! {
    static OWNERSHIP: Cell<Option<Ownership>> = const { Cell::new(None) };
}

/// Gives an owned seat back when its thread exits, and keeps its domain until then.
struct Ownership(&'static Seat, #[expect(dead_code)] Arc<Domain>);

impl Drop for Ownership {
    fn drop(&mut self) {
        let _ = THREAD.try_with(|thread| thread.owned.set(NONE));
        self.0.is_owned.set(false);
        // SAFETY: the thread is between calls, and has just forgotten that it has the seat.
        unsafe { self.0.give_back() };
    }
}

/// This thread's use of a seat, for part of one call. Nothing may sleep while it lives, but for a
/// user's `Eq` or `Clone`: each sleeper would keep a participant, and add to every sweep.
pub(super) struct Lease(&'static Seat, PhantomData<*const ()>);

impl Lease {
    #[inline(always)]
    pub(super) fn new(domain: DomainRef) -> Self {
        let (home, seat) = THREAD.try_with(|thread| thread.owned.get()).unwrap_or(NONE);
        if !ptr::eq(home, domain) {
            rarely();
            return Self(borrow(domain), PhantomData);
        }
        // SAFETY: the seat was stored together with this domain, and lives as long as it does.
        Self(unsafe { &*seat }, PhantomData)
    }

    #[inline(always)]
    pub(super) fn participant(&self) -> &Participant {
        // SAFETY: this thread has the seat until the lease is dropped.
        unsafe { self.0.participant() }
    }
}

impl Drop for Lease {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.0.is_owned.get() {
            rarely();
            // SAFETY: a borrowed seat has one lease, and all that used it borrowed that lease.
            unsafe { self.0.give_back() };
        }
    }
}

/// Keeps a branch out of an owner's straight path.
#[cold]
#[inline(always)]
fn rarely() {}

#[inline(always)]
fn borrow(domain: DomainRef) -> &'static Seat {
    let again = |thread: &Thread| {
        let (home, seat) = thread.last_borrowed.get();
        let is_early = thread.calls.replace(thread.calls.get() + 1) < calls_before_owning();
        // SAFETY: the seat was stored together with this domain, and lives as long as it does.
        let seat = (ptr::eq(home, domain) && is_early).then(|| unsafe { &*seat });
        seat.filter(|seat| seat.try_take_again(Taker::of(thread)))
    };
    THREAD.try_with(again).ok().flatten().unwrap_or_else(|| choose_seat(domain))
}

/// Takes the first free seat, and keeps it if the thread has been busy and it is one to be owned.
#[cold]
#[inline(never)]
fn choose_seat(domain: DomainRef) -> &'static Seat {
    let choose = |thread: &Thread| {
        let (is_nested, is_busy) =
            (thread.is_borrowing(), thread.calls.get() > calls_before_owning());
        let seat = domain.pool.take(domain, Taker::of(thread));
        thread.calls.set(if is_busy { 0 } else { thread.calls.get() });
        if !is_nested {
            // This gives up a seat in another domain, such as that of the process before a fork. It
            // fails once the thread's locals are being destroyed.
            let own = |place: &Cell<_>| place.set(Some(Ownership(seat, Arc::clone(domain))));
            let may_own = is_busy && seat.number < domain.pool.ownable && !thread.is_pinning();
            seat.is_owned.set(may_own && OWNERSHIP.try_with(own).is_ok());
            thread.last_borrowed.set(NONE);
            let place = if seat.is_owned.get() { &thread.owned } else { &thread.last_borrowed };
            place.set((domain, seat));
        }
        seat
    };
    THREAD.try_with(choose).unwrap_or_else(|_| domain.pool.take(domain, Taker::of(domain)))
}

impl Thread {
    fn is_borrowing(&self) -> bool {
        // SAFETY: the pointer is null or to a seat, whose domain is never freed outside a model.
        unsafe { self.last_borrowed.get().1.as_ref() }.is_some_and(|it| it.is_with(Taker::of(self)))
    }

    /// Whether the thread has pinned the participant that it owns.
    fn is_pinning(&self) -> bool {
        // SAFETY: the pointer is null or to a seat that this thread has, as its owner.
        unsafe { self.owned.get().1.as_ref().is_some_and(|it| it.participant().handle.is_pinned()) }
    }
}

/// Whether this thread is inside a lookup, as it is in a key's `Eq`.
pub(super) fn is_in_lookup() -> bool {
    THREAD.try_with(|thread| thread.is_borrowing() || thread.is_pinning()).unwrap_or(false)
}

/// The number of a seat that this thread owns.
pub(super) struct OwnSeat(pub(super) usize);

#[inline(always)]
pub(super) fn own_seat(domain: DomainRef) -> Option<OwnSeat> {
    let (home, seat) = THREAD.try_with(|thread| thread.owned.get()).ok()?;
    // SAFETY: the seat was stored together with this domain, and lives as long as it does.
    ptr::eq(home, domain).then(|| OwnSeat(unsafe { &*seat }.number))
}

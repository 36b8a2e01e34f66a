//! A domain's participants, each in a *seat* that one thread at a time can take.
//!
//! Every sweep visits every participant, so the pool keeps them few. A thread takes the first free
//! seat, and one is added only when all are taken, as by threads that are stopped in lookups.
//! Sweeps later retire the surplus participants. Their seats stay, since threads remember them.

use std::cell::Cell;
use std::iter::successors;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::domain::Domain;
use super::epoch::Epochs;
use super::participant::Participant;
use crate::sizes::{kept_seats, owned_seats};
use crate::sync::domain::{AtomicPtr, AtomicUsize, UnsafeCell, cores};

/// A free seat that a thread has used since a sweep last looked. It has a participant.
const USED: usize = 0;
/// Any other free seat.
const UNUSED: usize = 1;

/// Who has taken a seat: an address of theirs, with a bit set so it is never `USED` or `UNUSED`.
pub(super) struct Taker(usize);

impl Taker {
    #[inline(always)]
    pub(super) fn of<T>(own: &T) -> Self {
        Self(ptr::from_ref(own).addr() | 2)
    }
}

pub(super) struct Pool {
    first: AtomicPtr<Seat>,
    /// How many of the first seats can be owned, and how many keep their participants for good.
    pub(super) ownable: usize,
    kept: usize,
    /// The participants in later seats. Always Relaxed: it affects only speed.
    surplus: AtomicUsize,
}

/// Aligned so that no two share a cache line. The cells belong to the thread that has taken it.
#[repr(align(128))]
pub(super) struct Seat {
    /// `USED`, `UNUSED` or a `Taker`.
    state: AtomicUsize,
    participant: UnsafeCell<Option<Participant>>,
    /// Whether its thread keeps it between calls.
    pub(super) is_owned: Cell<bool>,
    /// Its place in the list.
    pub(super) number: usize,
    next: AtomicPtr<Seat>,
}

// SAFETY: `state` is a lock over the cells. It moves a participant between threads, but only while
// its handle has no guard. crossbeam ties a handle to a thread only for the unsynchronised counters
// and bag that it shares with its guards, and keeps nothing in thread-locals.
unsafe impl Sync for Seat {}

impl Seat {
    /// Takes the seat if it is free and sure to have a participant.
    #[inline(always)]
    pub(super) fn try_take_again(&self, taker: Taker) -> bool {
        // Acquire: pairs with `give_back`.
        self.state.compare_exchange(USED, taker.0, Acquire, Relaxed).is_ok()
    }

    /// Takes the seat if it is free, and returns the state that it had.
    fn try_take(&self, taker: &Taker) -> Option<usize> {
        // Acquire: pairs with `give_back` and `retire_unused`.
        self.state.fetch_update(Acquire, Relaxed, |old| (old <= UNUSED).then_some(taker.0)).ok()
    }

    /// Whether this thread, which is `taker`, has the seat.
    pub(super) fn is_with(&self, taker: Taker) -> bool {
        // Relaxed: only this thread stores that value, or replaces it.
        self.state.load(Relaxed) == taker.0
    }

    /// # Safety
    ///
    /// This thread must have the seat, from `Pool::take` or `try_take_again`, for all of `'s`.
    #[inline(always)]
    pub(super) unsafe fn participant<'s>(&self) -> &'s Participant {
        // SAFETY: both of those leave a participant in it, and only a seat's taker removes one.
        // Its cells are about to be written, which is what `with_mut` tells loom.
        self.participant.with_mut(|it| unsafe { (*it).as_ref().unwrap_unchecked() })
    }

    /// # Safety
    ///
    /// This thread must have the seat in the same way, and no longer use or pin its participant.
    #[inline(always)]
    pub(super) unsafe fn give_back(&self) {
        // Release: pairs with `try_take` and `try_take_again`.
        self.state.store(USED, Release);
    }
}

impl Pool {
    pub(super) fn new() -> Self {
        let (first, surplus) = (AtomicPtr::new(ptr::null_mut()), AtomicUsize::new(0));
        Self { first, ownable: owned_seats(cores()), kept: kept_seats(cores()), surplus }
    }

    fn follow(&self, link: &AtomicPtr<Seat>) -> Option<&Seat> {
        // SAFETY: a seat is freed only with its pool.
        // Acquire: pairs with the exchange in `append`.
        unsafe { link.load(Acquire).as_ref() }
    }

    /// Takes the first free seat or a new one, and sees that it has a participant. It never waits.
    pub(super) fn take(&self, domain: &Domain, taker: Taker) -> &Seat {
        let (mut link, mut number) = (&self.first, 0);
        let seat = loop {
            match self.follow(link) {
                Some(seat) if seat.try_take(&taker).is_some() => break seat,
                Some(seat) => (link, number) = (&seat.next, number + 1),
                None => Self::append(link, number),
            }
        };
        let make = || {
            self.surplus.fetch_add(usize::from(number >= self.kept), Relaxed);
            Participant::new(domain)
        };
        // SAFETY: this thread has just taken the seat, so this is the only reference.
        seat.participant.with_mut(|place| _ = unsafe { &mut *place }.get_or_insert_with(make));
        seat
    }

    /// Adds an empty seat at the end of the list, unless another thread does so first.
    fn append(link: &AtomicPtr<Seat>, number: usize) {
        let (state, participant) = (AtomicUsize::new(UNUSED), UnsafeCell::new(None));
        let (is_owned, next) = (Cell::new(false), AtomicPtr::new(ptr::null_mut()));
        let seat = Box::into_raw(Box::new(Seat { state, participant, is_owned, number, next }));
        // Release: pairs with `follow`. Relaxed: a failure's value is not used.
        if link.compare_exchange(ptr::null_mut(), seat, Release, Relaxed).is_err() {
            // SAFETY: it came from a box, and no other thread has seen it.
            drop(unsafe { Box::from_raw(seat) });
        }
    }

    /// Retires each surplus participant that nobody has used since the last call.
    pub(super) fn retire_unused(&self, epochs: &Epochs) {
        let seats = successors(Some(&self.first), |link| Some(&self.follow(link)?.next));
        let seats = seats.take_while(|_| self.surplus.load(Relaxed) > 0).skip(self.kept);
        for seat in seats.filter_map(|link| self.follow(link)) {
            let Some(state) = seat.try_take(&Taker::of(self)) else { continue };
            // SAFETY: this thread has just taken the seat, so this is the only reference.
            let take = |place: *mut Option<_>| unsafe { &mut *place }.take_if(|_| state == UNUSED);
            if let Some(unused) = seat.participant.with_mut(take) {
                epochs.depart(unused.handle.pin());
                self.surplus.fetch_sub(1, Relaxed);
            }
            // Release: pairs with `try_take`.
            seat.state.store(UNUSED, Release);
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // Relaxed: nobody else has the pool.
        let mut next = self.first.load(Relaxed);
        while !next.is_null() {
            // SAFETY: `append` made it from a box, and it is in the list once.
            next = unsafe { Box::from_raw(next) }.next.load(Relaxed);
        }
    }
}

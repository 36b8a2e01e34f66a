//! A domain's participants. A thread must take one before it can pin or set a hazard.
//!
//! Every sweep visits every registered participant, so threads share a few and do not get one each.
//! A thread takes the first that is free, and one is added only when all are taken, as by threads
//! that are stopped in lookups. Sweeps later deregister the surplus. A deregistered participant
//! stays on the list, since threads remember its address, and registers again when it is taken.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::epoch::Epochs;
use super::registration::Registration;
use crate::sizes::{ownable_participants, permanent_participants};
use crate::sync::domain::{AtomicPtr, AtomicUsize, UnsafeCell, cores};

/// The state of a free participant that has been used since a sweep last looked. It is registered.
const USED: usize = 0;
/// The state of any other free participant.
const UNUSED: usize = 1;

/// The state of a participant that is taken, which says by whom.
#[derive(Clone, Copy)]
pub(super) struct Taker(usize);

impl Taker {
    /// Names the taker by an address of its own, with a bit set so that it is no free state.
    #[inline(always)]
    pub(super) fn of<T>(own: &T) -> Self {
        Self(ptr::from_ref(own).addr() | 2)
    }
}

/// Aligned so that no two share a cache line. The cells belong to the thread that has taken it.
#[repr(align(128))]
pub(super) struct Participant {
    /// `USED`, `UNUSED` or a `Taker`.
    state: AtomicUsize,
    registration: UnsafeCell<Option<Registration>>,
    /// Whether its thread keeps it between calls.
    pub(super) is_owned: Cell<bool>,
    /// Its place in the list, from zero.
    pub(super) number: usize,
    next: AtomicPtr<Participant>,
}

// SAFETY: `state` is a lock over the cells. It moves a registration between threads, but only while
// its handle has no guard. crossbeam ties a handle to a thread only for the unsynchronised counters
// and bag that it shares with its guards, and keeps nothing in thread-locals.
unsafe impl Sync for Participant {}

impl Participant {
    /// Takes it if it is free and sure to be registered.
    #[inline(always)]
    pub(super) fn try_take_again(&self, taker: Taker) -> bool {
        // Acquire: pairs with `give_back`.
        self.state.compare_exchange(USED, taker.0, Acquire, Relaxed).is_ok()
    }

    /// Takes it if it is free, and returns the state that it had.
    fn try_take(&self, taker: Taker) -> Option<usize> {
        let state = self.state.load(Relaxed);
        if state != USED && state != UNUSED {
            return None;
        }
        // Acquire: pairs with `give_back` and `deregister_if_unused`.
        self.state.compare_exchange(state, taker.0, Acquire, Relaxed).ok()
    }

    /// Whether the current thread, which is `taker`, has it.
    pub(super) fn is_taken_by(&self, taker: Taker) -> bool {
        // Relaxed: only this thread stores that value, or replaces it.
        self.state.load(Relaxed) == taker.0
    }

    /// # Safety
    ///
    /// This thread must have it, from `Pool::take` or `try_take_again`, for all of `'s`.
    #[inline(always)]
    pub(super) unsafe fn registration<'s>(&self) -> &'s Registration {
        // SAFETY: both of those leave it registered, and only its taker can change that.
        // The registration's cells are about to be written, which is what `with_mut` tells loom.
        self.registration.with_mut(|place| unsafe { (*place).as_ref().unwrap_unchecked() })
    }

    /// # Safety
    ///
    /// This thread must have it in the same way, and no longer use or pin its registration.
    #[inline(always)]
    pub(super) unsafe fn give_back(&self) {
        self.note_last_use();
        // Release: pairs with `try_take` and `try_take_again`.
        self.state.store(USED, Release);
    }

    /// Deregisters it if nobody has used it since the last call. Returns whether it did.
    fn deregister_if_unused(&self, epochs: &Epochs) -> bool {
        let Some(state) = self.try_take(Taker::of(epochs)) else { return false };
        let mut has_deregistered = false;
        if state == UNUSED {
            // SAFETY: this thread has just taken it, so this is the only reference.
            let registration = self.registration.with_mut(|place| unsafe { (*place).take() });
            if let Some(registration) = registration {
                epochs.depart(registration.handle.pin());
                has_deregistered = true;
            }
        }
        self.note_last_use();
        // Release: pairs with `try_take`.
        self.state.store(UNUSED, Release);
        has_deregistered
    }

    /// Tells loom that the registration has been in use until now. It would otherwise see only the
    /// start of that use, which the fence before a pin happens to order.
    #[inline(always)]
    fn note_last_use(&self) {
        self.registration.with_mut(|_| ());
    }
}

/// A linked list of participants, which grows at its end and never shrinks.
pub(super) struct Pool {
    first: AtomicPtr<Participant>,
    /// How many of the first participants can be owned by a thread.
    pub(super) ownable: usize,
    /// How many of the first participants are never deregistered.
    permanent: usize,
    /// How many later ones are registered. Always Relaxed: it affects only speed.
    surplus: AtomicUsize,
}

impl Pool {
    pub(super) fn new() -> Self {
        Self {
            first: AtomicPtr::new(ptr::null_mut()),
            ownable: ownable_participants(cores()),
            permanent: permanent_participants(cores()),
            surplus: AtomicUsize::new(0),
        }
    }

    /// Takes the first free participant or a new one, and sees that it is registered. It never
    /// waits.
    pub(super) fn take(&self, taker: Taker, register: impl Fn() -> Registration) -> &Participant {
        let participant = self.take_first_free(taker);
        participant.registration.with_mut(|place| {
            // SAFETY: this thread has just taken it, so this is the only reference.
            let place = unsafe { &mut *place };
            if place.is_none() {
                if participant.number >= self.permanent {
                    self.surplus.fetch_add(1, Relaxed);
                }
                *place = Some(register());
            }
        });
        participant
    }

    fn take_first_free(&self, taker: Taker) -> &Participant {
        let mut link = &self.first;
        let mut number = 0;
        // Each participant is tried once, and one that this thread adds is its own from the start.
        // So it goes on only past those that others have, and the list grows only when all are
        // taken: the calls in flight bound the turns, however many more follow them.
        loop {
            match self.follow(link) {
                Some(participant) => {
                    if participant.try_take(taker).is_some() {
                        return participant;
                    }
                    link = &participant.next;
                    number += 1;
                }
                None => {
                    if let Some(added) = self.try_append(link, number, taker) {
                        return added;
                    }
                }
            }
        }
    }

    fn follow(&self, link: &AtomicPtr<Participant>) -> Option<&Participant> {
        // SAFETY: a participant is freed only with its pool.
        // Acquire: pairs with `try_append`.
        unsafe { link.load(Acquire).as_ref() }
    }

    /// Adds a participant that `taker` has, unless another thread fills this last link first.
    fn try_append(
        &self,
        link: &AtomicPtr<Participant>,
        number: usize,
        taker: Taker,
    ) -> Option<&Participant> {
        let added = Box::into_raw(Box::new(Participant {
            state: AtomicUsize::new(taker.0),
            registration: UnsafeCell::new(None),
            is_owned: Cell::new(false),
            number,
            next: AtomicPtr::new(ptr::null_mut()),
        }));
        // Release: pairs with `follow`. Relaxed: a failure's value is not used.
        if link.compare_exchange(ptr::null_mut(), added, Release, Relaxed).is_err() {
            // SAFETY: it came from a box, and no other thread has seen it.
            drop(unsafe { Box::from_raw(added) });
            return None;
        }
        // SAFETY: it is on the list now, and is freed only with the pool.
        Some(unsafe { &*added })
    }

    /// Deregisters each surplus participant that nobody has used since the last call.
    pub(super) fn deregister_surplus(&self, epochs: &Epochs) {
        // This is one pass over the list, whose length the calls in flight bound.
        let mut link = &self.first;
        while self.surplus.load(Relaxed) > 0 {
            let Some(participant) = self.follow(link) else { return };
            if participant.number >= self.permanent {
                let has_deregistered = participant.deregister_if_unused(epochs);
                if has_deregistered {
                    self.surplus.fetch_sub(1, Relaxed);
                }
            }
            link = &participant.next;
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // Relaxed: nobody else has the pool.
        let mut next = self.first.load(Relaxed);
        while !next.is_null() {
            // SAFETY: `try_append` made it from a box, and it is on the list once.
            let participant = unsafe { Box::from_raw(next) };
            next = participant.next.load(Relaxed);
        }
    }
}

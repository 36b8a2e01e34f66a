//! One map's wait queues: one for each entry that has waiters, behind a few locks.
//!
//! A waiter joins a queue and gets a [`QueuePlace`]. Whoever takes it out of the queue leaves an
//! [`Answer`] for it and wakes it. Collecting the answer and giving up both take the same lock, so
//! a waiter that gives up always learns of a lock that it was handed.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::collections::BTreeMap;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::{self, NonNull};
use std::sync::OnceLock;
use std::task::Waker;
use std::time::Duration;
use std::{mem, vec};

use crossbeam_utils::CachePadded;

use super::wait_queue::WaitQueue;
use super::waiter::{Answer, Cause, Offer, QueuePlace, Served, Waiter, WaiterClass};
use super::word::{LockMode, LockState, LockWord};
use crate::sync::parking::has_failed;
use crate::sync::{Mutex, MutexGuard, now};

/// Keys are spread over this many locks, so that waiters for two keys seldom meet.
const STRIPES: usize = 16;

/// It is allocated when the map first has a waiter.
#[derive(Default)]
pub(super) struct WaitTable(OnceLock<Box<[CachePadded<Mutex<Stripe>>]>>);

// No user code runs under its locks, so a panic leaves it whole.
impl UnwindSafe for WaitTable {}
impl RefUnwindSafe for WaitTable {}

#[derive(Default)]
struct Stripe {
    /// By the address of the entry's word, with the pointer to it that the first waiter brought.
    queues: BTreeMap<usize, (NonNull<LockWord>, WaitQueue)>,
    /// By the waiter's arrival.
    answers: BTreeMap<u64, Answer>,
    arrivals: u64,
}

// SAFETY: all is `Send` but the pointers to words, which any thread may use.
unsafe impl Send for Stripe {}

/// Wakes waiters when it is dropped, which must be under no lock and no pin.
#[must_use]
#[derive(Default)]
pub(super) struct Wakeups(Vec<Waker>);

impl Drop for Wakeups {
    fn drop(&mut self) {
        /// Goes on after a waker that panics.
        struct Rest<'w>(vec::Drain<'w, Waker>);

        impl Drop for Rest<'_> {
            fn drop(&mut self) {
                for waker in &mut self.0 {
                    waker.wake();
                }
            }
        }

        let mut rest = Rest(self.0.drain(..));
        for waker in &mut rest.0 {
            waker.wake();
        }
    }
}

impl WaitTable {
    /// Gives an entry's lock back, and serves its queue if that frees it.
    ///
    /// # Safety
    ///
    /// The caller must hold the word's lock in this mode, and the word must be of this table's map.
    #[inline(always)]
    pub(super) unsafe fn unlock(&self, word: NonNull<LockWord>, mode: LockMode) {
        // SAFETY: the lock keeps the entry until this step (invariant 3).
        let state = unsafe { word.as_ref() }.unlock(mode);
        if state.is_queued_and_free() {
            self.serve(word.addr().get(), state, mode == LockMode::Write);
        }
    }

    /// Lets in those whose turn it is, after a change to the word at `address`, which had this
    /// `state`.
    ///
    /// It is given no pointer, because the entry may have been freed since. If a new entry has the
    /// same address, its queue has a pointer of its own, and serving it does no harm.
    #[cold]
    #[inline(never)]
    pub(super) fn serve(&self, address: usize, state: LockState, follows_write: bool) {
        if has_failed() {
            return;
        }
        let mut stripe = self.stripe(state);
        let Some((word, _)) = stripe.queues.get(&address) else { return };
        // SAFETY: an entry that has a queue stays in its slot (invariant 6). Its waiters and its
        // loader all need the stripe's lock to let go of it.
        let word = unsafe { word.as_ref() };
        let wakeups = stripe.change(word, |queue, served| queue.serve(word, follows_write, served));
        drop(stripe);
        drop(wakeups);
    }

    /// Puts a waiter in an entry's queue. One that had an `earlier` place in it keeps its turn.
    ///
    /// # Safety
    ///
    /// The word must be of this table's map, and stay where it is until `poll` has given an answer
    /// or `leave` has been called. So must any key that the waiter offers, which must be of the
    /// map's type and not be used meanwhile.
    pub(super) unsafe fn join(
        &self,
        word: &LockWord,
        class: WaiterClass,
        earlier: Option<QueuePlace>,
        waiter: Waiter,
    ) -> (QueuePlace, Wakeups) {
        let mut stripe = self.stripe(word.peek());
        stripe.arrivals += 1;
        let arrival = earlier.map_or(stripe.arrivals, |place| place.arrival);
        let place = QueuePlace { class, arrival };
        let wakeups = stripe.change(word, |queue, served| {
            queue.add(place, waiter);
            // The holder may have gone before the word said that there is a queue.
            queue.serve(word, false, served);
        });
        (place, wakeups)
    }

    /// Collects a waiter's answer. If there is none yet, it exchanges its waker for this one.
    pub(super) fn poll(
        &self,
        word: &LockWord,
        place: QueuePlace,
        waker: &mut Waker,
    ) -> Option<Answer> {
        let mut stripe = self.stripe(word.peek());
        let answer = stripe.answers.remove(&place.arrival);
        if answer.is_none() {
            let (_, queue) = stripe.queues.get_mut(&address(word)).expect("the waiter is in it");
            mem::swap(queue.waker_mut(place), waker);
        }
        answer
    }

    /// Collects a waiter's answer. If there is none yet, it takes the waiter out of its queue.
    pub(super) fn leave(&self, word: &LockWord, place: QueuePlace) -> Option<Answer> {
        if has_failed() {
            return None;
        }
        let mut stripe = self.stripe(word.peek());
        if let Some(answer) = stripe.answers.remove(&place.arrival) {
            return Some(answer);
        }
        let mut waiter = None;
        let wakeups = stripe.change(word, |queue, served| {
            waiter = Some(queue.remove(place));
            queue.serve(word, false, served);
        });
        // No waker may be run or dropped under the lock.
        drop(stripe);
        drop(wakeups);
        drop(waiter);
        None
    }

    /// Hands an entry that `LockWord::empty` left vacant to a waiter that would store a key, or
    /// else marks it removed. Returns whether it was handed over. `install` is shown that waiter's
    /// offer, and may refuse it.
    pub(super) fn hand_over(
        &self,
        word: &LockWord,
        cause: Cause<'_>,
        install: &dyn Fn(Offer) -> bool,
    ) -> (bool, Wakeups) {
        let mut is_handed_over = false;
        let wakeups = self.stripe(word.peek()).change(word, |queue, served| {
            if let Some((place, offer)) = queue.next_holder(cause, served) {
                is_handed_over = install(offer);
                if is_handed_over {
                    word.open_key();
                    queue.answer(place, Answer::TookOver, served);
                    return;
                }
            }
            word.mark_removed();
            queue.serve(word, false, served);
        });
        (is_handed_over, wakeups)
    }

    /// How long a reading thread should defer to a writer in this entry's queue.
    pub(super) fn deferral_time(&self, word: &LockWord) -> Duration {
        let now = now();
        match self.stripe(word.peek()).queues.get_mut(&address(word)) {
            Some((_, queue)) => queue.deferral_time(now),
            None => Duration::ZERO,
        }
    }

    /// Without the queues, which last only while someone waits.
    pub(super) fn heap_bytes(&self) -> usize {
        self.0.get().map_or(0, |stripes| size_of_val(&**stripes))
    }

    fn stripe(&self, state: LockState) -> MutexGuard<'_, Stripe> {
        let new_stripe = |_| CachePadded::new(Mutex::new(Stripe::default()));
        let stripes = self.0.get_or_init(|| (0..STRIPES).map(new_stripe).collect());
        stripes[state.key_bits() % STRIPES].lock()
    }
}

impl Stripe {
    /// Has `work` change an entry's queue, and then tells the word and posts the answers.
    fn change(
        &mut self,
        word: &LockWord,
        work: impl FnOnce(&mut WaitQueue, &mut Vec<Served>),
    ) -> Wakeups {
        let mut served = Vec::new();
        work(self.queue_of(word), &mut served);
        self.publish(word, served)
    }

    fn queue_of(&mut self, word: &LockWord) -> &mut WaitQueue {
        let new_queue = || (NonNull::from(word), WaitQueue::default());
        &mut self.queues.entry(address(word)).or_insert_with(new_queue).1
    }

    fn publish(&mut self, word: &LockWord, served: Vec<Served>) -> Wakeups {
        let queue = self.queue_of(word);
        queue.announce(word);
        if !queue.is_needed() {
            self.queues.remove(&address(word));
        }
        let mut wakers = Vec::with_capacity(served.len());
        for Served { arrival, answer, waker } in served {
            self.answers.insert(arrival, answer);
            wakers.push(waker);
        }
        Wakeups(wakers)
    }
}

/// What [`WaitTable::serve`] knows a word by.
#[inline(always)]
pub(super) fn address(word: &LockWord) -> usize {
    ptr::from_ref(word).addr()
}

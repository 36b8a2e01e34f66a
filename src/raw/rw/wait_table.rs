//! One map's wait queues: one for each entry that has waiters, behind a few locks.
//!
//! A waiter joins a queue at a [`QueuePlace`]. Whoever takes it out of the queue leaves an
//! [`Answer`] for it and wakes it. Asking for the answer and giving up both take the same lock, so
//! a waiter that gives up always learns of a lock that it was handed.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::collections::BTreeMap;
use std::mem;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::{self, NonNull};
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::wait_queue::WaitQueue;
use super::waiter::{
    Answer, AnswerCell, Arrival, Offer, QueuePlace, VacancyCause, Waiter, Wakeups,
};
use super::word::{LockMode, LockState, LockWord};
use crate::sync::parking::has_failed;
use crate::sync::{InnerMutex, InnerMutexGuard, now};

/// Keys are spread over this many locks, so that waiters for two keys seldom meet.
const STRIPES: usize = 16;

/// It is allocated when the map first has a waiter.
#[derive(Default)]
pub(super) struct WaitTable(OnceLock<Box<Stripes>>);

struct Stripes {
    stripes: Box<[CachePadded<InnerMutex<Stripe>>]>,
    /// Always Relaxed, and hidden from loom: it only has to give each call a number of its own.
    arrivals: CachePadded<AtomicU64>,
}

// No user code runs under its locks, so a panic leaves it whole.
impl UnwindSafe for WaitTable {}
impl RefUnwindSafe for WaitTable {}

#[derive(Default)]
struct Stripe {
    /// By the address of the entry's word, with the pointer to it that the first waiter brought.
    queues: BTreeMap<usize, Box<(NonNull<LockWord>, WaitQueue)>>,
}

// SAFETY: all is `Send` but the pointers to words, which any thread may use.
unsafe impl Send for Stripe {}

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
        let Some((word, _)) = stripe.queues.get(&address).map(Box::as_ref) else { return };
        // SAFETY: an entry that has a queue stays in its slot (invariant 6). Its waiters and its
        // loader all need the stripe's lock to let go of it.
        let word = unsafe { word.as_ref() };
        let wakeups =
            stripe.change(word, |queue, wakeups| queue.serve(word, follows_write, wakeups));
        drop(stripe);
        drop(wakeups);
    }

    pub(super) fn next_arrival(&self) -> Arrival {
        Arrival(self.stripes().arrivals.fetch_add(1, Relaxed))
    }

    /// Puts a waiter in an entry's queue, at a place that no other has.
    ///
    /// # Safety
    ///
    /// The word must be of this table's map, and stay where it is until `poll` has found an answer
    /// or `leave` has been called. So must any key that the waiter offers, which must be of the
    /// map's type and not be used meanwhile.
    pub(super) unsafe fn join(
        &self,
        word: &LockWord,
        place: QueuePlace,
        waiter: Waiter,
    ) -> Wakeups {
        self.stripe(word.peek()).change(word, |queue, wakeups| {
            queue.add(place, waiter);
            // The holder may have gone before the word said that there is a queue.
            queue.serve(word, false, wakeups);
        })
    }

    /// Whether a waiter has its answer. If not, it exchanges the waiter's waker for this one.
    pub(super) fn poll(
        &self,
        word: &LockWord,
        place: QueuePlace,
        cell: &AnswerCell,
        waker: &mut Waker,
    ) -> bool {
        let mut stripe = self.stripe(word.peek());
        let is_answered = cell.is_full();
        if !is_answered {
            mem::swap(stripe.queue_of(word).waker_mut(place), waker);
        }
        is_answered
    }

    /// Collects a waiter's answer. If there is none yet, it takes the waiter out of its queue.
    pub(super) fn leave(
        &self,
        word: &LockWord,
        place: QueuePlace,
        cell: &AnswerCell,
    ) -> Option<Answer> {
        if has_failed() {
            return None;
        }
        let mut stripe = self.stripe(word.peek());
        if let Some(answer) = cell.take() {
            return Some(answer);
        }
        let mut waiter = None;
        let wakeups = stripe.change(word, |queue, wakeups| {
            waiter = Some(queue.remove(place));
            queue.serve(word, false, wakeups);
        });
        // No waker may be run or dropped under the lock.
        drop(stripe);
        drop(wakeups);
        drop(waiter);
        None
    }

    /// Passes an entry that `LockWord::empty` left vacant to a waiter that would store a key, or
    /// else marks it removed. Returns whether it was taken over. `install` is shown that waiter's
    /// offer, and may refuse it.
    pub(super) fn pass_vacancy(
        &self,
        word: &LockWord,
        cause: VacancyCause<'_>,
        install: &dyn Fn(Offer) -> bool,
    ) -> (bool, Wakeups) {
        let mut is_taken_over = false;
        let wakeups = self.stripe(word.peek()).change(word, |queue, wakeups| {
            if let Some((place, offer)) = queue.next_holder(cause, wakeups) {
                is_taken_over = install(offer);
                if is_taken_over {
                    word.open_key();
                    queue.answer(place, Answer::TookOver, wakeups);
                    return;
                }
            }
            word.mark_removed();
            queue.serve(word, false, wakeups);
        });
        (is_taken_over, wakeups)
    }

    /// How long a reading thread should defer to a writer in this entry's queue.
    pub(super) fn deferral_time(&self, word: &LockWord) -> Duration {
        let now = now();
        match self.stripe(word.peek()).queues.get_mut(&address(word)) {
            Some(queue) => queue.1.deferral_time(now),
            None => Duration::ZERO,
        }
    }

    /// Without the queues, which last only while someone waits.
    pub(super) fn heap_bytes(&self) -> usize {
        self.0.get().map_or(0, |all| size_of::<Stripes>() + size_of_val(&*all.stripes))
    }

    fn stripe(&self, state: LockState) -> InnerMutexGuard<'_, Stripe> {
        self.stripes().stripes[state.key_bits() % STRIPES].lock()
    }

    fn stripes(&self) -> &Stripes {
        self.0.get_or_init(|| {
            let new_stripe = |_| CachePadded::new(InnerMutex::new(Stripe::default()));
            let stripes = (0..STRIPES).map(new_stripe).collect();
            Box::new(Stripes { stripes, arrivals: CachePadded::default() })
        })
    }
}

impl Stripe {
    /// Has `work` change an entry's queue, and then tells the word.
    fn change(
        &mut self,
        word: &LockWord,
        work: impl FnOnce(&mut WaitQueue, &mut Wakeups),
    ) -> Wakeups {
        let mut wakeups = Wakeups::default();
        work(self.queue_of(word), &mut wakeups);
        self.announce(word);
        wakeups
    }

    #[inline(never)]
    fn queue_of(&mut self, word: &LockWord) -> &mut WaitQueue {
        let new_queue = || Box::new((NonNull::from(word), WaitQueue::default()));
        &mut self.queues.entry(address(word)).or_insert_with(new_queue).1
    }

    #[inline(never)]
    fn announce(&mut self, word: &LockWord) {
        let queue = self.queue_of(word);
        queue.announce(word);
        if !queue.is_needed() {
            self.queues.remove(&address(word));
        }
    }
}

/// What [`WaitTable::serve`] knows a word by.
#[inline(always)]
pub(super) fn address(word: &LockWord) -> usize {
    ptr::from_ref(word).addr()
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::hash::Route;
    use crate::raw::rw::waiter::{IfVacant, WaiterClass};

    /// An unlock is overtaken by the freeing of its entry, and by a new entry at the same address.
    #[test]
    fn a_late_serve_finds_no_queue_or_serves_the_new_entrys_by_its_own_word() {
        let table = WaitTable::default();
        let vacant = LockState::vacant(Route(0), false);
        let mut word = LockWord::new(vacant.filled());
        let stale_address = address(&word);
        let stale_state = word.peek();
        table.serve(stale_address, stale_state, true);

        word = LockWord::new(vacant);
        assert_eq!(address(&word), stale_address);
        word.fill(LockMode::Write);
        let cell = AnswerCell::default();
        let place = QueuePlace { class: WaiterClass::InOrder, arrival: table.next_arrival() };
        let waiter = Waiter {
            mode: LockMode::Write,
            wants_hand_over: true,
            if_vacant: IfVacant::Wait,
            waker: Waker::noop().clone(),
            answer: cell.clone(),
        };
        // SAFETY: the word stays until the waiter has left, and no key is offered.
        drop(unsafe { table.join(&word, place, waiter) });
        table.serve(stale_address, stale_state, true);
        assert!(cell.take().is_none(), "the new entry is still locked");

        // SAFETY: `fill` kept the write lock.
        unsafe { table.unlock(NonNull::from(&word), LockMode::Write) };
        assert!(matches!(table.leave(&word, place, &cell), Some(Answer::Granted)));
    }
}

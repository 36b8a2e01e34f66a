//! One map's waiting threads and tasks, in a [`Line`] for each entry that has any.
//!
//! A waiter joins a line and gets a [`Ticket`]. Whoever takes it out of the line leaves an
//! [`Answer`] under that ticket and wakes it. Collecting the answer and giving up both take the
//! same lock, so a waiter that gives up always learns of a lock that it was handed.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::collections::BTreeMap;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::{self, NonNull};
use std::sync::OnceLock;
use std::task::Waker;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::line::{Answer, IfVacant, Lane, Line, Position, Served, Waiter};
use super::word::{Share, State, Word};
use crate::sync::parking::has_failed;
use crate::sync::{Mutex, MutexGuard, now};

/// Keys are spread over this many locks, so that waiters for two keys seldom meet.
const STRIPES: usize = 16;

/// It is allocated when the map first has a waiter.
#[derive(Default)]
pub(super) struct Queue(OnceLock<Box<[CachePadded<Mutex<Stripe>>]>>);

// No user code runs under its locks, so a panic leaves it whole.
impl UnwindSafe for Queue {}
impl RefUnwindSafe for Queue {}

#[derive(Default)]
struct Stripe {
    /// By the address of the entry's word. A line is removed as soon as it is empty.
    lines: BTreeMap<usize, Line>,
    /// By the number of the ticket.
    answers: BTreeMap<u64, Answer>,
    tickets_issued: u64,
}

// SAFETY: all but the heirs' pointers is `Send`. Only `bequeath` gives one out, to a thread that
// has the map, and a map that two threads have holds keys that are `Send`.
unsafe impl Send for Stripe {}

/// A place in a line. Its holder must end it by `poll` or `leave`.
#[derive(Clone, Copy)]
pub(super) struct Ticket(Position);

/// Wakes waiters when it is dropped, which must be under no lock and no pin.
#[must_use]
#[derive(Default)]
pub(super) struct Wakeups(Served);

impl Drop for Wakeups {
    fn drop(&mut self) {
        /// Goes on after a waker that panics.
        struct Rest<I: Iterator<Item = Waker>>(I);

        impl<I: Iterator<Item = Waker>> Drop for Rest<I> {
            fn drop(&mut self) {
                self.0.by_ref().for_each(Waker::wake);
            }
        }

        Rest(self.0.drain(..).map(|(_, _, waker)| waker)).0.by_ref().for_each(Waker::wake);
    }
}

impl Queue {
    /// Gives back a share of an entry's lock, and serves the line if that frees it.
    ///
    /// # Safety
    ///
    /// The caller must hold that share of the word, which must be of this queue's map.
    #[inline(always)]
    pub(super) unsafe fn unlock(&self, word: NonNull<Word>, share: Share) {
        // SAFETY: the share keeps the entry until this step (invariant 3).
        let state = unsafe { word.as_ref() }.unlock(share);
        if state.is_awaited_and_free() {
            self.serve(word, state, share == Share::Write);
        }
    }

    /// Lets in those whose turn it is, after a change to a word of this map that had this `state`.
    /// The entry may be gone. If another has its address, serving that one's line does no harm.
    #[cold]
    #[inline(never)]
    pub(super) fn serve(&self, word: NonNull<Word>, state: State, follows_write: bool) {
        if has_failed() {
            return;
        }
        let mut wakeups = Wakeups::default();
        let mut stripe = self.stripe(state);
        if stripe.lines.contains_key(&word.addr().get()) {
            // SAFETY: those in the line hold the entry, and cannot leave during this (invariant 6).
            let word = unsafe { word.as_ref() };
            stripe.change(word, &mut wakeups, |line, served| {
                line.serve(word, follows_write, served);
            });
        }
    }

    /// Puts a waiter in an entry's line. With its `earlier` ticket for this entry, it keeps its
    /// seniority.
    ///
    /// # Safety
    ///
    /// The word must be of this queue's map, and stay where it is until the ticket has ended. So
    /// must any key that the waiter offers, which must be of the map's type and not be used
    /// meanwhile.
    pub(super) unsafe fn join(
        &self,
        word: &Word,
        lane: Lane,
        earlier: Option<Ticket>,
        waiter: Waiter,
    ) -> (Ticket, Wakeups) {
        let mut wakeups = Wakeups::default();
        let mut stripe = self.stripe(word.peek());
        stripe.tickets_issued += 1;
        let at = (lane, earlier.map_or(stripe.tickets_issued, |Ticket((_, number))| number));
        stripe.change(word, &mut wakeups, |line, served| {
            let needs_value = waiter.if_vacant == IfVacant::Skip;
            line.add(at, waiter);
            if needs_value && line.announce(word).is_vacant() {
                line.answer(at, Answer::Absent, served);
            }
            line.serve(word, false, served);
        });
        (Ticket(at), wakeups)
    }

    /// Ends the ticket if it has an answer. Otherwise it exchanges the waiter's waker for this one.
    pub(super) fn poll(&self, word: &Word, ticket: Ticket, waker: &mut Waker) -> Option<Answer> {
        let mut stripe = self.stripe(word.peek());
        let answer = stripe.answers.remove(&ticket.0.1);
        if answer.is_none() {
            let line = stripe.lines.get_mut(&address(word)).expect("the waiter is in it");
            std::mem::swap(line.waker_mut(ticket.0), waker);
        }
        answer
    }

    /// Ends the ticket, and returns its answer if it has one.
    pub(super) fn leave(&self, word: &Word, ticket: Ticket) -> Option<Answer> {
        if has_failed() {
            return None;
        }
        // Declared first, so that no waker is run or dropped under the lock.
        let (mut wakeups, mut _departed) = (Wakeups::default(), None);
        let mut stripe = self.stripe(word.peek());
        let answer = stripe.answers.remove(&ticket.0.1);
        if answer.is_none() {
            stripe.change(word, &mut wakeups, |line, served| {
                _departed = Some(line.remove(ticket.0));
                line.serve(word, false, served);
            });
        }
        answer
    }

    /// Passes an entry that `Word::empty` left vacant to the first waiter that would store a key,
    /// or else kills it. Returns whether it was passed on. `install` is shown where that waiter's
    /// key is, and may refuse it.
    pub(super) fn bequeath(
        &self,
        word: &Word,
        install: &dyn Fn(NonNull<()>) -> bool,
    ) -> (bool, Wakeups) {
        let (mut wakeups, mut has_heir) = (Wakeups::default(), false);
        self.stripe(word.peek()).change(word, &mut wakeups, |line, served| {
            if let Some((at, _)) = line.find_heir(served).filter(|&(_, key)| install(key)) {
                word.reopen();
                line.answer(at, Answer::Inherited, served);
                has_heir = true;
            } else {
                word.kill();
                line.serve(word, false, served);
            }
        });
        (has_heir, wakeups)
    }

    /// How long a reading thread should stand back for a writer in this entry's line.
    pub(super) fn standing_time(&self, word: &Word) -> Duration {
        let now = now();
        let mut stripe = self.stripe(word.peek());
        stripe.lines.get_mut(&address(word)).map_or(Duration::ZERO, |line| line.standing_time(now))
    }

    /// Without the lines, which last only while someone waits.
    pub(super) fn heap_bytes(&self) -> usize {
        self.0.get().map_or(0, |stripes| size_of_val(&**stripes))
    }

    fn stripe(&self, state: State) -> MutexGuard<'_, Stripe> {
        let stripe = |_| CachePadded::new(Mutex::new(Stripe::default()));
        self.0.get_or_init(|| (0..STRIPES).map(stripe).collect())[state.spread() % STRIPES].lock()
    }
}

impl Stripe {
    /// Has `work` change an entry's line, and then tells the word and posts the answers.
    fn change(
        &mut self,
        word: &Word,
        wakeups: &mut Wakeups,
        work: impl FnOnce(&mut Line, &mut Served),
    ) {
        let line = self.lines.entry(address(word)).or_default();
        work(line, &mut wakeups.0);
        line.announce(word);
        if line.is_empty() {
            self.lines.remove(&address(word));
        }
        self.answers.extend(wakeups.0.iter().map(|&(number, answer, _)| (number, answer)));
    }
}

fn address(word: &Word) -> usize {
    ptr::from_ref(word).addr()
}

//! Waiting for an entry's lock, as a thread or as a task. It knows neither key nor value, and so is
//! compiled once.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::line::{Answer, IfVacant, Lane, Waiter};
use super::queue::{Queue, Ticket};
use super::word::{Manner, Share, State, Word};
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

/// How a wait ended. Its caller now holds whatever lock this names.
#[derive(Clone, Copy)]
pub(super) enum Outcome {
    Granted,
    Inherited,
    Refused(Refusal),
}

/// One caller's wait for one entry. Dropping it leaves the line, and gives back any share that it
/// was handed and has not collected.
pub(super) struct Wait<'f> {
    word: &'f Word,
    queue: &'f Queue,
    share: Share,
    if_vacant: IfVacant,
    /// Its place, while it is in the line or has an answer to collect.
    ticket: Option<Ticket>,
}

// SAFETY: all is `Send` but the address of an offered key, which a wait passes on and never
// follows.
unsafe impl Send for Wait<'_> {}

/// Tries the lock once. The error is the state of an entry that is worth waiting for.
#[inline(always)]
pub(super) fn attempt(
    word: &Word,
    share: Share,
    manner: Manner,
    if_vacant: IfVacant,
) -> Result<Outcome, State> {
    let refusal = match word.try_lock(word.state(), share, manner) {
        Ok(()) => return Ok(Outcome::Granted),
        Err(state) if state.is_dead() && state.is_present() => Refusal::Moved,
        Err(state) if state.is_dead() => Refusal::Absent,
        Err(state) if state.is_vacant() && if_vacant == IfVacant::Skip => Refusal::Absent,
        // The line only waits in this case, since a panic under the queue's lock would tear it.
        Err(state) if state.is_full() && share == Share::Read => {
            panic!("brentmap: too many guards on one key")
        }
        Err(state) => return Err(state),
    };
    Ok(Outcome::Refused(refusal))
}

impl<'f> Wait<'f> {
    /// # Safety
    ///
    /// The word must be of the queue's map, and any key that is offered must be of that map's type.
    /// Until the wait has had an outcome or been cancelled, even if it is leaked, both must stay
    /// where they are and the key must not be used.
    #[inline]
    pub(super) unsafe fn new(
        word: &'f Word,
        queue: &'f Queue,
        share: Share,
        if_vacant: IfVacant,
    ) -> Self {
        Self { word, queue, share, if_vacant, ticket: None }
    }

    /// Waits as a thread.
    pub(super) fn block(&mut self, limit: Option<Duration>) -> Outcome {
        let (mut manner, mut spinner) = (Manner::Polite, SpinWait::new());
        let (mut earlier, mut first_sleep) = (None, None);
        loop {
            let state = match attempt(self.word, self.share, manner, self.if_vacant) {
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
                Share::Read => match self.queue.standing_time(self.word) {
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

    /// Sleeps, wanting no lock, until the entry is not the vacant one that it was.
    pub(super) fn watch(&mut self) {
        self.sleep(Lane::Watching, false, &mut None, None);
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
    pub(super) fn poll(&mut self, context: &Context<'_>) -> Poll<Outcome> {
        if let Some(ticket) = self.ticket {
            let mut waker = context.waker().clone();
            let Some(answer) = self.queue.poll(self.word, ticket, &mut waker) else {
                return Poll::Pending;
            };
            self.ticket = None;
            if let Some(outcome) = Outcome::of(answer) {
                return Poll::Ready(outcome);
            }
        }
        if let Ok(outcome) = attempt(self.word, self.share, Manner::Polite, self.if_vacant) {
            return Poll::Ready(outcome);
        }
        self.join(Lane::InTurn, true, None, context.waker().clone());
        Poll::Pending
    }

    fn join(&mut self, lane: Lane, is_promised: bool, earlier: Option<Ticket>, waker: Waker) {
        let waiter = Waiter { share: self.share, is_promised, if_vacant: self.if_vacant, waker };
        // SAFETY: the caller of `new` has promised this for as long as there is a ticket.
        let (ticket, wakeups) = unsafe { self.queue.join(self.word, lane, earlier, waiter) };
        self.ticket = Some(ticket);
        drop(wakeups);
    }

    fn leave(&mut self) -> Option<Answer> {
        self.queue.leave(self.word, self.ticket.take()?)
    }

    /// Leaves the line, and gives back any share that it was handed. Returns whether it had
    /// inherited the entry, which the caller must then give up.
    pub(super) fn cancel(&mut self) -> bool {
        let answer = self.leave();
        if answer == Some(Answer::Granted) {
            // SAFETY: the answer gave this waiter that share, and nobody has collected it.
            unsafe { self.queue.unlock(self.word.into(), self.share) };
        }
        answer == Some(Answer::Inherited)
    }
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        self.cancel();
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

//! One caller's wait for one entry's lock. This is the only place where a thread and a task differ.
//! It knows neither key nor value, and so is compiled once.
//!
//! A task joins the wait queue at once, and asks for a hand-over. A thread first spins, and at
//! first asks only to be woken, since the lock would lie idle while it got going. Running threads
//! can then overtake it, so [`Seniority`] decides when it asks for a hand-over too. From then on it
//! stays in the queue, and its wait ends when those ahead of it have had their turns.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use super::wait_table::{WaitTable, address};
use super::waiter::{
    Answer, AnswerCell, Arrival, IfVacant, QueuePlace, SharedError, Waiter, WaiterClass,
};
use super::word::{Admission, LockMode, LockState, LockWord};
use crate::sync::now;
use crate::sync::parking::{Parker, SpinWait};

/// A thread that has waited this long, and has been overtaken, asks for a hand-over.
const MAX_OVERTAKING: Duration = Duration::from_millis(1);

/// How a caller waits for a lock that is busy.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Waiting {
    /// Not at all. A reader overtakes writers that are only queued.
    Never,
    /// For no longer than the fast path spins. It overtakes nobody whom it could starve.
    Briefly,
    /// It blocks the thread.
    AsThread,
    /// The same, for a call that has been waiting for other keys since this arrival. With a limit,
    /// it asks for a hand-over at once, and gives up after sleeping for so long. A reader's time
    /// spent deferring to a queued writer is not counted, since that ends by itself.
    Since { arrival: Arrival, limit: Option<Duration> },
    /// It yields the task. This is the only way that ever returns `Poll::Pending`.
    AsTask,
}

/// Why a lock was not granted.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Refusal {
    /// It is held, and the caller would wait no longer.
    Busy,
    /// The key had no value at some moment during the call. A wait for a loader always ends so.
    Absent,
    /// The pair is in another entry now.
    Moved,
}

/// How a wait ended. Its caller now holds whatever lock this names.
pub(super) enum WaitOutcome {
    Granted,
    TookOver,
    Refused(Refusal),
    Failed(SharedError),
}

/// How long a thread's call has been trying. It belongs to the call, and not to one wait, because
/// the key's entry can be removed and another added while the thread is out of the queue.
pub(super) struct Seniority {
    spinner: SpinWait,
    /// Set at its first sleep. It keeps its turn from one sleep to the next.
    arrival: Option<Arrival>,
    has_slept: bool,
    first_sleep: Option<Instant>,
    /// Whether it has slept for an entry, and then found that entry removed.
    has_lost_entry: bool,
}

/// Dropping it leaves the queue, and gives back any lock that it was handed and has not collected.
pub(super) struct Wait<'f> {
    word: &'f LockWord,
    table: &'f WaitTable,
    mode: LockMode,
    if_vacant: IfVacant,
    /// Set while it is in the queue or has an answer to collect.
    place: Option<(QueuePlace, AnswerCell)>,
}

impl Waiting {
    #[inline(always)]
    pub(super) fn may_spin(self) -> bool {
        !matches!(self, Self::Never)
    }
}

impl Seniority {
    pub(super) fn new() -> Self {
        Self {
            spinner: SpinWait::new(),
            arrival: None,
            has_slept: false,
            first_sleep: None,
            has_lost_entry: false,
        }
    }

    pub(super) fn note_lost_entry(&mut self) {
        self.has_lost_entry = self.has_slept;
    }

    /// Spins for one round. Returns false, without spinning, once it is time to sleep.
    fn spin(&mut self, may_yield: bool) -> bool {
        if self.has_lost_entry {
            false
        } else if may_yield {
            self.spinner.spin()
        } else {
            self.spinner.spin_without_yielding()
        }
    }

    /// Notes that the thread is about to sleep. Returns whether it should ask for a hand-over.
    fn note_sleep(&mut self) -> bool {
        let is_overdue = match now() {
            Some(now) => now - *self.first_sleep.get_or_insert(now) >= MAX_OVERTAKING,
            None => self.has_slept,
        };
        self.has_slept = true;
        self.spinner = SpinWait::new();
        is_overdue || self.has_lost_entry
    }
}

impl<'f> Wait<'f> {
    /// # Safety
    ///
    /// The word must be of the table's map, and any key that is offered must be of that map's type.
    /// Until the wait has had an outcome or been cancelled, even if it is leaked, both must stay
    /// where they are and the key must not be used.
    #[inline]
    pub(super) unsafe fn new(
        word: &'f LockWord,
        table: &'f WaitTable,
        mode: LockMode,
        if_vacant: IfVacant,
    ) -> Self {
        Self { word, table, mode, if_vacant, place: None }
    }

    /// Waits in the way that is given.
    #[inline]
    pub(super) fn finish(
        &mut self,
        waiting: Waiting,
        seniority: &mut Seniority,
    ) -> impl Future<Output = WaitOutcome> {
        poll_fn(move |context| self.poll(waiting, seniority, context))
    }

    fn poll(
        &mut self,
        waiting: Waiting,
        seniority: &mut Seniority,
        context: &Context<'_>,
    ) -> Poll<WaitOutcome> {
        let busy = WaitOutcome::Refused(Refusal::Busy);
        Poll::Ready(match waiting {
            Waiting::Never if self.mode == LockMode::Read => {
                self.attempt(Admission::Overtaking).unwrap_or(busy)
            }
            Waiting::Never | Waiting::Briefly => self.attempt(Admission::Fair).unwrap_or(busy),
            Waiting::AsThread => self.block(None, seniority),
            Waiting::Since { arrival, limit } => {
                seniority.arrival = Some(arrival);
                self.block(limit, seniority)
            }
            Waiting::AsTask => return self.poll_as_task(context),
        })
    }

    /// Tries the lock once. The error is the state of an entry that is worth waiting for.
    fn attempt(&self, admission: Admission) -> Result<WaitOutcome, LockState> {
        let state = self.word.state();
        if self.if_vacant == IfVacant::Watch {
            return if state.is_vacant() { Err(state) } else { Ok(WaitOutcome::DISMISSED) };
        }
        let refusal = match self.word.try_lock(state, self.mode, admission) {
            Ok(()) => return Ok(WaitOutcome::Granted),
            Err(state) if state.is_removed() && state.is_present() => Refusal::Moved,
            Err(state) if state.is_removed() => Refusal::Absent,
            Err(state) if state.is_vacant() && self.if_vacant == IfVacant::Skip => Refusal::Absent,
            // A reader that is in the queue just waits, since a panic would tear the queue.
            Err(state) if state.is_full() && self.mode == LockMode::Read => {
                panic!("brentmap: too many guards on one key")
            }
            Err(state) => return Err(state),
        };
        Ok(WaitOutcome::Refused(refusal))
    }

    /// Waits as a thread. It loops after a spin, of which it has a few for each sleep, and
    /// after a wake-up to try again, of which there are none once it has asked for a hand-over. A
    /// reader also loops after deferring to a writer, and then overtakes any that is queued.
    fn block(&mut self, limit: Option<Duration>, seniority: &mut Seniority) -> WaitOutcome {
        let mut admission = Admission::Fair;
        loop {
            let state = match self.attempt(admission) {
                Ok(outcome) => return outcome,
                Err(state) => state,
            };
            if self.is_worth_spinning(state) {
                // A caller with a limit holds other keys, and a yield can last a time slice.
                let has_spun = seniority.spin(limit.is_none());
                if has_spun {
                    continue;
                }
            }
            admission = Admission::Overtaking;

            let class = self.class_as_thread(state);
            let sleep_limit = match class {
                WaiterClass::DeferringReader => Some(self.table.deferral_time(self.word)),
                _ => limit,
            };
            if class == WaiterClass::DeferringReader && sleep_limit == Some(Duration::ZERO) {
                continue;
            }
            let is_overdue = seniority.note_sleep();
            let parker = Arc::new(Parker::default());
            let waker = Waker::from(Arc::clone(&parker));
            let arrival = *seniority.arrival.get_or_insert_with(|| self.table.next_arrival());
            self.join(QueuePlace { class, arrival }, is_overdue || limit.is_some(), waker);
            parker.park(sleep_limit);

            match self.leave().map(WaitOutcome::of) {
                Some(Some(outcome)) => return outcome,
                Some(None) => {}
                None if class == WaiterClass::DeferringReader => {}
                None => return WaitOutcome::Refused(Refusal::Busy),
            }
        }
    }

    /// Not if others are queued, who would be overtaken. Nor if the caller must hear how a load
    /// ends, which only those in the queue do.
    fn is_worth_spinning(&self, state: LockState) -> bool {
        let must_hear = state.is_vacant() && self.if_vacant.follows_the_load();
        !state.is_queued() && !must_hear
    }

    fn class_as_thread(&self, state: LockState) -> WaiterClass {
        match self.mode {
            _ if self.if_vacant == IfVacant::Watch => WaiterClass::Watcher,
            LockMode::Write => WaiterClass::InOrder,
            LockMode::Read if state.has_writer() => WaiterClass::BlockedReader,
            LockMode::Read => WaiterClass::DeferringReader,
        }
    }

    /// Waits as a task. It is told to try again only if the entry has been removed.
    fn poll_as_task(&mut self, context: &Context<'_>) -> Poll<WaitOutcome> {
        if let Some((place, cell)) = &self.place {
            let mut waker = context.waker().clone();
            let is_answered = self.table.poll(self.word, *place, cell, &mut waker);
            // Its drop may panic, so it comes while `cancel` would still find the answer.
            drop(waker);
            if !is_answered {
                return Poll::Pending;
            }
            let answer = cell.take();
            self.place = None;
            if let Some(outcome) = answer.and_then(WaitOutcome::of) {
                return Poll::Ready(outcome);
            }
        }
        if let Ok(outcome) = self.attempt(Admission::Fair) {
            return Poll::Ready(outcome);
        }
        let class = match self.if_vacant {
            IfVacant::Watch => WaiterClass::Watcher,
            _ => WaiterClass::InOrder,
        };
        let arrival = self.table.next_arrival();
        self.join(QueuePlace { class, arrival }, true, context.waker().clone());
        Poll::Pending
    }

    fn join(&mut self, place: QueuePlace, wants_hand_over: bool, waker: Waker) {
        let cell = AnswerCell::default();
        let waiter = Waiter {
            mode: self.mode,
            wants_hand_over,
            if_vacant: self.if_vacant,
            waker,
            answer: cell.clone(),
        };
        // SAFETY: the caller of `new` has promised this for as long as the wait has a place.
        let wakeups = unsafe { self.table.join(self.word, place, waiter) };
        // The place is recorded first, in case a waker panics.
        self.place = Some((place, cell));
        drop(wakeups);
    }

    fn leave(&mut self) -> Option<Answer> {
        let (place, cell) = self.place.take()?;
        self.table.leave(self.word, place, &cell)
    }

    /// Leaves the queue, and passes on any turn that it was given. Returns whether it had taken the
    /// entry over, which the caller must then give up.
    pub(super) fn cancel(&mut self) -> bool {
        match self.leave() {
            Some(Answer::Granted) => {
                // SAFETY: the answer gave this waiter the lock, and nobody has collected it.
                unsafe { self.table.unlock(self.word.into(), self.mode) };
            }
            // The queue was counting on this waiter to take the lock, and so to serve it again.
            Some(Answer::Retry) => self.table.serve(address(self.word), self.word.peek(), false),
            Some(Answer::TookOver) => return true,
            Some(Answer::Dismissed | Answer::Failed(_)) | None => {}
        }
        false
    }
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        self.cancel();
    }
}

impl WaitOutcome {
    const DISMISSED: Self = Self::Refused(Refusal::Absent);

    /// The outcome that an answer settles, if it settles one.
    fn of(answer: Answer) -> Option<Self> {
        match answer {
            Answer::Granted => Some(Self::Granted),
            Answer::TookOver => Some(Self::TookOver),
            Answer::Dismissed => Some(Self::DISMISSED),
            Answer::Failed(error) => Some(Self::Failed(error)),
            Answer::Retry => None,
        }
    }
}

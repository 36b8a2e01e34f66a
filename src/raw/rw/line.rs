//! Those who wait for one entry, and the rule for whose turn it is.
//!
//! Tasks and writing threads are served in the order of their arrival. Reading threads are not: a
//! thread may ask for a key that it is reading already, so it must never wait for good behind a
//! writer who is only queued. They all go in after each write, and between writes they stand back
//! for a limited time.
//!
//! A task is *handed* the lock. A thread is at first only woken to try again, since the lock would
//! lie idle while it got going. One that keeps losing asks to be handed it too.

use std::collections::{BTreeMap, BTreeSet};
use std::ptr::NonNull;
use std::task::Waker;
use std::time::{Duration, Instant};

use super::word::{Demand, Manner, Share, State, Word};

/// The longest that a reading thread stands back for a queued writer.
const STAND_BACK: Duration = Duration::from_millis(5);

/// If that does not get the writer in, readers pass freely for as long again. The interval doubles
/// up to this, so a guard that is held for long costs other readers little.
const MAX_RESPITE: Duration = Duration::from_millis(80);

/// The parts of a line, each in the order of arrival.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Lane {
    /// Tasks, and threads that want to write.
    InTurn,
    /// Reading threads that found the lock held by a writer.
    Blocked,
    /// Reading threads that found a writer queued. They leave by themselves when their time is up.
    StandingBack,
    /// Threads that want no lock, and wait for a vacant entry to be filled or given up.
    Watching,
}

/// A waiter's lane, and its number in the order of arrival.
pub(super) type Position = (Lane, u64);

/// What a waiter does about a key that has no value.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum IfVacant {
    /// It passes over the key.
    Skip,
    /// It waits to see whether the present loader gives it one.
    Wait,
    /// It waits, and takes the entry over if that is given up or removed. This points to an
    /// `Option` of the key that it would store, which the queue's lock guards while it is in the
    /// line.
    Inherit(NonNull<()>),
}

pub(super) struct Waiter {
    pub(super) share: Share,
    pub(super) is_promised: bool,
    pub(super) if_vacant: IfVacant,
    pub(super) waker: Waker,
}

/// What a waiter is told when it is taken out of the line.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Answer {
    /// It holds the share that it asked for.
    Granted,
    /// It holds the write lock of the entry, which is vacant and has its key.
    Inherited,
    /// The key had no value.
    Absent,
    /// It should look at the word again.
    Retry,
}

/// Waiters that have left a line: the number of each, its answer and its waker.
pub(super) type Served = Vec<(u64, Answer, Waker)>;

/// When readers last began to stand back, and how long they pass freely afterwards.
struct Pause {
    since: Instant,
    respite: Duration,
}

#[derive(Default)]
pub(super) struct Line {
    waiters: BTreeMap<Position, Waiter>,
    /// The waiters that would not inherit the entry.
    bystanders: BTreeSet<Position>,
    writers: usize,
    promises: usize,
    /// What the word was last told.
    announced: Demand,
    pause: Option<Pause>,
}

impl Line {
    pub(super) fn is_empty(&self) -> bool {
        self.waiters.is_empty()
    }

    pub(super) fn add(&mut self, at: Position, waiter: Waiter) {
        self.writers += usize::from(waiter.share == Share::Write);
        self.promises += usize::from(waiter.is_promised);
        if !matches!(waiter.if_vacant, IfVacant::Inherit(_)) {
            self.bystanders.insert(at);
        }
        self.waiters.insert(at, waiter);
    }

    pub(super) fn remove(&mut self, at: Position) -> Waiter {
        let waiter = self.waiters.remove(&at).expect("a waiter with no answer is in its line");
        self.writers -= usize::from(waiter.share == Share::Write);
        self.promises -= usize::from(waiter.is_promised);
        self.bystanders.remove(&at);
        waiter
    }

    pub(super) fn waker_mut(&mut self, at: Position) -> &mut Waker {
        &mut self.waiters.get_mut(&at).expect("a waiter with no answer is in its line").waker
    }

    pub(super) fn answer(&mut self, at: Position, answer: Answer, served: &mut Served) {
        served.push((at.1, answer, self.remove(at).waker));
    }

    /// Brings the word's flags up to date, and returns its state. Any later release sees them.
    pub(super) fn announce(&mut self, word: &Word) -> State {
        let demand = Demand {
            has_waiters: !self.is_empty(),
            has_writer: self.writers > 0,
            has_promise: self.promises > 0,
        };
        // The queue's lock orders this load after the last announcement, and after the release of
        // each holder that has served the line since. One that has yet to will do so after this.
        let is_news = std::mem::replace(&mut self.announced, demand) != demand;
        if is_news { word.announce(demand) } else { word.peek() }
    }

    /// Lets in those whose turn it is. Afterwards the line is empty, or the lock is held, or a
    /// thread is on its way to take it. So someone will always serve the line again.
    pub(super) fn serve(&mut self, word: &Word, follows_write: bool, served: &mut Served) {
        let state = self.announce(word);
        if state.is_dead() {
            while let Some(&at) = self.waiters.keys().next() {
                self.answer(at, Answer::Retry, served);
            }
        }
        while let Some(at) = self.first(Lane::Watching).filter(|_| state.is_present()) {
            self.answer(at, Answer::Retry, served);
        }

        let mut has_readers = self.admit_all(Lane::Blocked, word, served);
        if follows_write || self.writers == 0 {
            has_readers |= self.admit_all(Lane::StandingBack, word, served);
        }
        while let Some(at) = self.first(Lane::InTurn) {
            if self.waiters[&at].share == Share::Write {
                if !has_readers && self.admit(at, word, served) {
                    self.pause = None;
                }
                break;
            } else if !self.admit(at, word, served) {
                break;
            }
        }
    }

    /// Tells all who would not inherit the entry that its key is absent. Returns the first of the
    /// others, and where its key is.
    pub(super) fn find_heir(&mut self, served: &mut Served) -> Option<(Position, NonNull<()>)> {
        while let Some(&at) = self.bystanders.first() {
            self.answer(at, Answer::Absent, served);
        }
        let lanes = [Lane::InTurn, Lane::Blocked, Lane::StandingBack];
        let at = lanes.into_iter().filter_map(|lane| self.first(lane)).min_by_key(|at| at.1)?;
        let IfVacant::Inherit(key) = self.waiters[&at].if_vacant else {
            unreachable!("the bystanders have left")
        };
        Some((at, key))
    }

    /// How long a reading thread that arrives `now` should stand back.
    pub(super) fn standing_time(&mut self, now: Option<Instant>) -> Duration {
        let Some(now) = now else { return STAND_BACK };
        let pause = self.pause.get_or_insert(Pause { since: now, respite: STAND_BACK });
        if now.duration_since(pause.since) >= STAND_BACK + pause.respite {
            *pause = Pause { since: now, respite: MAX_RESPITE.min(2 * pause.respite) };
        }
        STAND_BACK.saturating_sub(now.duration_since(pause.since))
    }

    fn first(&self, lane: Lane) -> Option<Position> {
        self.waiters.range((lane, 0)..=(lane, u64::MAX)).next().map(|(&at, _)| at)
    }

    /// Lets a lane of readers in, unless a writer holds the lock. Returns whether any went.
    fn admit_all(&mut self, lane: Lane, word: &Word, served: &mut Served) -> bool {
        let before = served.len();
        while self.first(lane).is_some_and(|at| self.admit(at, word, served)) {}
        served.len() > before
    }

    /// Hands a waiter the lock or sends it to try, unless a holder is in its way.
    fn admit(&mut self, at: Position, word: &Word, served: &mut Served) -> bool {
        let (Waiter { share, is_promised, .. }, state) = (&self.waiters[&at], word.peek());
        let answer = match is_promised {
            true => word.try_lock(state, *share, Manner::Entitled).ok().map(|()| Answer::Granted),
            false => state.admits(*share, Manner::Entitled).then_some(Answer::Retry),
        };
        answer.map(|answer| self.answer(at, answer, served)).is_some()
    }
}

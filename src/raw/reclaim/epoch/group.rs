//! One collector, and the threads that pin it.
//!
//! # The keeper
//!
//! A pin's walk goes through the participants newest first, and stops at the first that is pinned
//! in an older epoch. The *keeper* is a participant of the crate's own that is kept newest and
//! pinned one epoch behind, so the walk ends at once and readers do not write the epoch. Writers
//! step the keeper when they want a grace period. Its place in the list affects speed only: to the
//! collector it is one more pinned participant.
//!
//! The keeper cannot be pinned in the past. If it is stepped while another pin is behind, it stays
//! level with the epoch, and walks run as far as that pin until it ends. That is why a group's size
//! has a bound.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_epoch::{Collector, Guard, LocalHandle};

use super::DetachedPin;
use super::ticket::{Ticket, Tickets};
use crate::sizes::{RECLAIM_PATIENCE, group_threads};
use crate::sync::{AtomicBool, AtomicU64, AtomicUsize, Mutex};

/// Set for good in `Group::members` once the group may have a pin that no member accounts for.
const UNCOUNTED: usize = 1 << (usize::BITS - 1);

pub(super) struct Group {
    collector: Collector,
    /// A lookup only ever tries this lock. No user code runs under it.
    keeper: Mutex<Keeper>,
    /// Whether a thread has joined since the keeper was registered.
    overtaken: AtomicBool,
    /// The number of threads, and `UNCOUNTED`. While it is zero, the group has no pin but the keeper's.
    members: AtomicUsize,
    signals: Arc<Signals>,
}

impl Group {
    /// A group that only members pin.
    pub(super) fn new() -> Self {
        let collector = Collector::new();
        let pin = DetachedPin(collector.register().pin());
        Self {
            collector,
            keeper: Mutex::new(Keeper { pin, signalled: [Ticket(0); 3] }),
            overtaken: AtomicBool::new(false),
            members: AtomicUsize::new(0),
            signals: Arc::new(Signals { passed: AtomicU64::new(0), count: AtomicUsize::new(0) }),
        }
    }

    /// A group that takes temporary participants too, and so is always in use.
    pub(super) fn fallback() -> Self {
        Self { members: AtomicUsize::new(UNCOUNTED), ..Self::new() }
    }

    pub(super) fn is_in_use(&self) -> bool {
        // Acquire: pairs with `dismiss`, which puts the members' reads before whatever is freed on
        // the strength of their absence.
        self.members.load(Acquire) != 0
    }

    /// The latest ticket to have passed in this group.
    pub(super) fn passed(&self) -> Ticket {
        self.signals.passed()
    }

    /// Makes this thread a member, unless the group is full. It waits for nothing, so threads that
    /// come at the same instant may all take the last place.
    pub(super) fn try_admit(&self, tickets: &Tickets) -> Option<LocalHandle> {
        // Relaxed: it decides only which group the thread joins, and how soon memory comes back.
        let members = self.members.load(Relaxed);
        if members & !UNCOUNTED >= group_threads() {
            return None;
        }
        // Nobody steps a group that is not in use, so it has tickets to catch up on.
        let missed = (members == 0).then(|| tickets.latest());
        // Acquire: pairs with `dismiss`, so that earlier members are done with what those tickets
        // cover. Release: pairs with this in later members, who then cannot reach any of it.
        let is_alone = self.members.fetch_add(1, AcqRel) == 0;
        if let Some(missed) = missed.filter(|_| is_alone) {
            // Release: pairs with `Signals::passed`.
            self.signals.passed.fetch_max(missed.0, Release);
        }

        let handle = self.register();
        // Relaxed: see `regain_the_lead`.
        self.overtaken.store(true, Relaxed);
        if let Some(mut keeper) = self.keeper.try_lock() {
            keeper.regain_the_lead(self);
            // Threads that joined meanwhile found the lock taken.
            keeper.regain_the_lead(self);
        }
        Some(handle)
    }

    /// Takes a member's handle back. Whoever else shares the handle must hold a pin of it.
    pub(super) fn dismiss(&self, handle: Rc<LocalHandle>, tickets: &Tickets) {
        if handle.is_pinned() {
            // The pin is in a thread-local that is destroyed later, or was leaked.
            // Relaxed: the count is not zero before the subtraction below, which comes after this.
            self.members.fetch_or(UNCOUNTED, Relaxed);
        }
        // A participant pins itself to leave. Under the lock, `reclaim` cannot take that for a
        // user's pin and give up.
        let mut keeper = self.keeper.lock();
        drop(handle);
        // Only a walk past the keeper unlinks a participant, and a process that only reads would
        // otherwise never make one.
        keeper.step(self, tickets);
        // Relaxed: members leave under the lock, and one that is joining will do this in its turn.
        if self.members.load(Relaxed) == 1 {
            keeper.drain(self, tickets);
        }
        // Release: pairs with `is_in_use` and `try_admit`.
        self.members.fetch_sub(1, Release);
    }

    /// A participant for one pin, in a fallback group. It first takes a step, which clears away
    /// earlier temporary participants.
    pub(super) fn temporary(&self, tickets: &Tickets) -> LocalHandle {
        if let Some(mut keeper) = self.keeper.try_lock() {
            keeper.step(self, tickets);
        }
        self.register()
    }

    /// Steps the epoch until `ticket` passes, or `patience` steps have brought no signal.
    pub(super) fn advance(&self, tickets: &Tickets, ticket: Ticket, patience: u32) {
        // While a pin holds one group back, writers come here often. The others need no more walks.
        if self.passed() < ticket {
            self.keeper.lock().advance(self, tickets, ticket, patience);
        }
    }

    /// As `advance`, but leaves the work to another thread that is already at it. It steps even if
    /// `ticket` has passed, which starts the grace period of later ones.
    pub(super) fn try_advance(&self, tickets: &Tickets, ticket: Ticket, patience: u32) {
        if let Some(mut keeper) = self.keeper.try_lock() {
            keeper.advance(self, tickets, ticket, patience);
        }
    }

    fn defer_signal(&self, guard: &Guard, ticket: Option<Ticket>) {
        let signals = Arc::clone(&self.signals);
        guard.defer(move || {
            if let Some(ticket) = ticket {
                // Release: pairs with `Signals::passed`.
                signals.passed.fetch_max(ticket.0, Release);
            }
            // Relaxed: see `Signals::count`.
            signals.count.fetch_add(1, Relaxed);
        });
    }

    /// Registers a participant. The bag that it leaves behind carries a signal, so that a queue
    /// of such bags shows as progress while it drains.
    fn register(&self) -> LocalHandle {
        let handle = self.collector.register();
        self.defer_signal(&handle.pin(), None);
        handle
    }
}

/// What the deferred functions write to.
struct Signals {
    /// The latest ticket to have passed.
    passed: AtomicU64,
    /// Signals run so far. One step runs at most eight of the collector's bags, so while this
    /// rises, more may be ready.
    count: AtomicUsize,
}

impl Signals {
    fn passed(&self) -> Ticket {
        // Acquire: pairs with the signal in `Group::defer_signal`, which the collector has put
        // after the end of every pin in question, and with the catching up in `Group::try_admit`.
        Ticket(self.passed.load(Acquire))
    }

    fn count(&self) -> usize {
        // Relaxed: it decides only how long to keep stepping.
        self.count.load(Relaxed)
    }
}

struct Keeper {
    pin: DetachedPin,
    /// The last tickets that were signalled, oldest first. No more than these are in flight at
    /// once, or a long-held pin would let the collector's queue grow with every step.
    signalled: [Ticket; 3],
}

impl Keeper {
    fn advance(&mut self, group: &Group, tickets: &Tickets, ticket: Ticket, mut patience: u32) {
        loop {
            let before = group.signals.count();
            self.step(group, tickets);
            let progress = group.signals.count() != before;
            patience -= u32::from(!progress);
            if patience == 0 || group.signals.passed() >= ticket {
                return;
            }
            if progress {
                // Running bags leaves garbage in the keeper's own. Draining a long queue would
                // otherwise build a new one that shows no progress.
                group.defer_signal(&self.pin.0, None);
            }
        }
    }

    /// Frees whatever a long-held pin has piled up in the collector, before the group falls out of
    /// use and nobody steps it. Emptying a long queue builds a much shorter one, so this repeats.
    fn drain(&mut self, group: &Group, tickets: &Tickets) {
        /// Well above the signals that a round causes by itself.
        const BACKLOG: usize = 16;
        loop {
            let before = group.signals.count();
            self.advance(group, tickets, tickets.take(), RECLAIM_PATIENCE);
            if group.signals.count().wrapping_sub(before) <= BACKLOG {
                return;
            }
        }
    }

    /// Asks for a signal for the tickets taken so far, and advances the epoch if no pin is
    /// behind. A signal runs two advances after it was asked for.
    fn step(&mut self, group: &Group, tickets: &Tickets) {
        self.regain_the_lead(group);
        // No fence is needed here: `flush` has one before each pointer that it follows.
        self.pin.0.repin();
        let latest = tickets.latest();
        let [oldest, middle, newest] = self.signalled;
        if latest > newest && group.signals.passed() >= oldest {
            group.defer_signal(&self.pin.0, Some(latest));
            self.signalled = [middle, newest, latest];
        }
        self.pin.0.flush();
    }

    /// Registers the keeper anew if a thread has joined ahead of it.
    fn regain_the_lead(&mut self, group: &Group) {
        // Relaxed: the order of the list matters only for speed.
        if group.overtaken.load(Relaxed) {
            group.overtaken.store(false, Relaxed);
            group.defer_signal(&self.pin.0, None);
            self.pin = DetachedPin(group.collector.register().pin());
        }
    }
}

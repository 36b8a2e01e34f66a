//! Grace periods, on a crossbeam-epoch collector that only this crate uses.
//!
//! All that the collector defers are signals, such as that a [`Ticket`] has passed, so whichever
//! thread runs one, a reader included, runs no user code.
//!
//! Every 128th pin of a handle walks the collector's participants, newest first, until it meets one
//! that is pinned in an older epoch. One participant, the *sentinel*, is kept newest and pinned an
//! epoch behind. The walk then ends at once however many threads there are, and readers never write
//! the epoch. Writers step the sentinel when they want a grace period. Its place in the list
//! affects speed only: to the collector it is one more pinned participant.

use std::mem::replace;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_epoch::Collector;
pub(super) use crossbeam_epoch::{Guard, LocalHandle};

pub(super) use super::ticket::Ticket;
use crate::sizes::GRACE_STEPS;
use crate::sync::briefly;
use crate::sync::domain::{AtomicBool, AtomicU64, Mutex};

/// Steps that see a ticket through when nothing is pinned: two, and one to spare.
const UNOPPOSED_STEPS: u32 = 3;

pub(super) struct Epochs {
    collector: Collector,
    /// The latest ticket taken.
    taken: AtomicU64,
    signals: Arc<Signals>,
    /// This lock is only ever tried. No user code runs under it.
    sentinel: Mutex<Sentinel>,
    /// Whether a participant is newer than the sentinel. Always Relaxed: it affects only speed.
    overtaken: AtomicBool,
}

/// What the collector's deferred calls write.
struct Signals {
    /// The latest ticket to have passed.
    passed: AtomicU64,
    /// Collected bags of participants that have left. Always Relaxed: it affects only speed.
    departures: AtomicU64,
}

struct Sentinel {
    pin: Guard,
    /// The last tickets that were signalled, oldest first. No more than these are in flight at
    /// once, or a stopped lookup would let the collector's queue grow with every step.
    signalled: [Ticket; 3],
    /// What had passed when a writer last gave up waiting.
    stalled_at: Option<Ticket>,
}

// SAFETY: a guard is tied to its thread only because it shares its participant's unsynchronised
// counters and bag with that participant's handle and other guards. The sentinel's handle is
// dropped at once, so this guard is the only way to them, and they move with it. Other threads read
// only the participant's atomics, and the collector keeps nothing in thread-locals.
unsafe impl Send for Sentinel {}

impl Epochs {
    pub(super) fn new() -> Self {
        let collector = Collector::new();
        let pin = collector.register().pin();
        Self {
            collector,
            taken: AtomicU64::new(0),
            signals: Arc::new(Signals { passed: AtomicU64::new(0), departures: AtomicU64::new(0) }),
            sentinel: Mutex::new(Sentinel { pin, signalled: [Ticket(0); 3], stalled_at: None }),
            overtaken: AtomicBool::new(false),
        }
    }

    pub(super) fn take_ticket(&self) -> Ticket {
        // Release: pairs with `latest`. It puts the unlinking before the fence that dates a signal,
        // and before the lookups of a map hold that begins after this ticket.
        Ticket(self.taken.fetch_add(1, Release) + 1)
    }

    #[inline]
    pub(super) fn latest(&self) -> Ticket {
        // Acquire: pairs with `take_ticket`, for this ticket and all before it.
        Ticket(self.taken.load(Acquire))
    }

    pub(super) fn passed(&self) -> Ticket {
        // Acquire: pairs with the signal in `step`, which the collector runs after the end of every
        // pin in question.
        Ticket(self.signals.passed.load(Acquire))
    }

    /// Tries for a few microseconds to see `ticket` pass. That is long enough for lookups in
    /// flight, and for another writer's steps, but not for a thread that has stopped in either.
    /// Returns whether it has passed.
    pub(super) fn advance_to(&self, ticket: Ticket) -> bool {
        let is_pending = || self.passed() < ticket;
        let turn = || if is_pending() { self.sentinel.try_lock().map(Some) } else { Some(None) };
        if let Some(mut sentinel) = briefly(turn).flatten() {
            // One full wait for each stopped lookup is enough.
            let is_stalled = sentinel.stalled_at == Some(self.passed());
            let steps = 0..if is_stalled { UNOPPOSED_STEPS } else { GRACE_STEPS };
            steps.take_while(|_| is_pending()).for_each(|_| self.step(&mut sentinel));
            sentinel.stalled_at = is_pending().then(|| self.passed());
        }
        !is_pending()
    }

    /// Adds a participant, without waiting.
    pub(super) fn register(&self) -> LocalHandle {
        let handle = self.collector.register();
        self.overtaken.store(true, Relaxed);
        if let Some(mut sentinel) = self.sentinel.try_lock() {
            self.regain_the_lead(&mut sentinel);
        }
        handle
    }

    /// Takes the last pin of a participant that is leaving. Its bag then joins the collector's
    /// queue, ahead of every later signal, and says when it has been collected.
    pub(super) fn depart(&self, pin: Guard) {
        let signals = Arc::clone(&self.signals);
        pin.defer(move || signals.departures.fetch_add(1, Relaxed));
    }

    /// Asks for a signal for the tickets taken so far, and advances the epoch if no pin is behind.
    /// A signal runs two advances after it was asked for.
    fn step(&self, sentinel: &mut Sentinel) {
        self.regain_the_lead(sentinel);
        // No fence is needed here: `flush` has one before each pointer that it follows.
        sentinel.pin.repin();
        let latest = self.latest();
        let [oldest, middle, newest] = sentinel.signalled;
        if latest > newest && self.passed() >= oldest {
            let signals = Arc::clone(&self.signals);
            sentinel.pin.defer(move || {
                // Release: pairs with `passed`. ThreadSanitizer would not see a `fetch_max`.
                signals.passed.fetch_update(Release, Relaxed, |old| Some(old.max(latest.0)))
            });
            sentinel.signalled = [middle, newest, latest];
        }
        // A flush collects only a few bags, and any number of departures may be ahead in the queue.
        let (departures, mut seen) = (|| Some(self.signals.departures.load(Relaxed)), None);
        while replace(&mut seen, departures()) != seen {
            sentinel.pin.flush();
        }
    }

    fn regain_the_lead(&self, sentinel: &mut Sentinel) {
        if self.overtaken.load(Relaxed) {
            self.overtaken.store(false, Relaxed);
            self.depart(replace(&mut sentinel.pin, self.collector.register().pin()));
        }
    }
}

//! Grace periods, on a crossbeam-epoch collector that only this crate uses.
//!
//! The collector is never given an entry to drop. All that it defers are *signals*: small calls
//! that record, for instance, that a [`Ticket`] has passed. So whichever thread runs one, a reader
//! included, runs no user code.
//!
//! # The sentinel
//!
//! Every 128th pin of a handle makes crossbeam visit the collector's participants, newest first,
//! until it meets one that is pinned in an older epoch. We keep one participant of our own, the
//! *sentinel*, newest and pinned an epoch behind. The visit then ends at once however many threads
//! there are, and readers seldom write the epoch. A writer that wants a grace period repins the
//! sentinel, which lets the epoch advance once. The sentinel's place in the list affects speed
//! only: to the collector it is one more pinned participant.
//!
//! A participant *departs* when it leaves the collector. Each departure queues a bag, and so delays
//! the signals behind it.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crossbeam_epoch::{Collector, LocalHandle};

use super::ticket::Ticket;
use super::try_lock::TryLock;
use crate::sizes::GRACE_ADVANCES;
use crate::sync::domain::{AtomicBool, AtomicU64};
use crate::sync::{briefly, fence};

/// Advances after which a ticket has passed if nothing is pinned: two, and one to spare.
const UNOPPOSED_ADVANCES: u32 = 3;

/// Ends a pin when it is dropped.
pub(super) type EpochGuard = crossbeam_epoch::Guard;

/// One participant's place in the collector.
pub(super) struct EpochHandle(LocalHandle);

impl EpochHandle {
    #[inline(always)]
    pub(super) fn pin(&self) -> EpochGuard {
        // Release: pairs with the fence by which crossbeam acquires the participants' epochs.
        //
        // A sweep may learn that this handle's last lookup has ended by seeing the store of this
        // pin, and not that of the last unpin. On all but x86 crossbeam makes that store Relaxed,
        // so without this fence the sweep's destructors would race with the last lookup. On x86 the
        // fence is no instruction.
        fence(Release);
        self.0.pin()
    }

    pub(super) fn is_pinned(&self) -> bool {
        self.0.is_pinned()
    }
}

/// The collector, and the tickets that it is asked to see through a grace period.
pub(super) struct Epochs {
    collector: Collector,
    /// The latest ticket taken.
    taken: AtomicU64,
    signals: Arc<Signals>,
    /// No user code runs under this lock.
    sentinel: TryLock<Sentinel>,
    /// Whether a participant is newer than the sentinel. Always Relaxed: it affects only speed.
    is_sentinel_overtaken: AtomicBool,
}

/// What the collector's deferred calls write.
struct Signals {
    /// The latest ticket to have passed.
    passed: AtomicU64,
    /// How many departed participants' bags have been collected. Always Relaxed: it affects only
    /// speed.
    departures: AtomicU64,
}

struct Sentinel {
    pin: EpochGuard,
    /// The last tickets for which a signal was deferred, oldest first. No more than these are in
    /// flight at once, or a stopped lookup would let the collector's queue grow with every attempt.
    signalled: [Ticket; 3],
    /// The ticket that had passed when a writer last gave up waiting for a later one.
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
        let sentinel = Sentinel {
            pin: collector.register().pin(),
            signalled: [Ticket(0); 3],
            stalled_at: None,
        };
        Self {
            collector,
            taken: AtomicU64::new(0),
            signals: Arc::new(Signals { passed: AtomicU64::new(0), departures: AtomicU64::new(0) }),
            sentinel: TryLock::new(sentinel),
            is_sentinel_overtaken: AtomicBool::new(false),
        }
    }

    pub(super) fn take_ticket(&self) -> Ticket {
        // Release: pairs with `latest`. It puts the unlinking before the fence that dates a signal,
        // and before the lookups under a map hazard that begins after this ticket.
        Ticket(self.taken.fetch_add(1, Release) + 1)
    }

    /// The latest ticket taken.
    #[inline]
    pub(super) fn latest(&self) -> Ticket {
        // Acquire: pairs with `take_ticket`, for this ticket and all before it.
        Ticket(self.taken.load(Acquire))
    }

    /// The latest ticket to have passed.
    pub(super) fn passed(&self) -> Ticket {
        // Acquire: pairs with `Signals::record_passed`, which the collector runs after the end of
        // every pin in question.
        Ticket(self.signals.passed.load(Acquire))
    }

    /// Tries for a few microseconds to see `ticket` pass. That is long enough for lookups in
    /// flight, and for another writer's advances, but not for a thread that has stopped in either.
    /// Returns whether it has passed.
    pub(super) fn advance_to(&self, ticket: Ticket) -> bool {
        briefly(|| {
            // The writer that has the sentinel may see this ticket through as well.
            if self.passed() >= ticket {
                return Some(());
            }
            self.sentinel.try_exclusive(|sentinel| self.advance_until_passed(ticket, sentinel))
        });
        self.passed() >= ticket
    }

    /// Adds a participant to the collector, without waiting.
    pub(super) fn register(&self) -> EpochHandle {
        let handle = EpochHandle(self.collector.register());
        self.is_sentinel_overtaken.store(true, Relaxed);
        // If another thread has the sentinel, the next advance does this.
        self.sentinel.try_exclusive(|sentinel| self.make_newest(sentinel));
        handle
    }

    /// Takes the last pin of a participant that is leaving. Its bag then joins the collector's
    /// queue, ahead of every later signal, and says when it has been collected.
    pub(super) fn depart(&self, pin: EpochGuard) {
        let signals = Arc::clone(&self.signals);
        pin.defer(move || signals.departures.fetch_add(1, Relaxed));
    }

    /// Advances the epoch until `ticket` has passed, or a lookup seems to have stopped.
    fn advance_until_passed(&self, ticket: Ticket, sentinel: &mut Sentinel) {
        // If nothing has passed since a writer last gave up, the same lookup is probably still
        // stopped, and is not worth another full wait.
        let mut is_stalled = sentinel.stalled_at == Some(self.passed());
        let mut advances_left = if is_stalled { UNOPPOSED_ADVANCES } else { GRACE_ADVANCES };
        let mut passed = self.passed();
        while passed < ticket && advances_left > 0 {
            self.try_advance(sentinel);
            advances_left -= 1;
            passed = self.passed();
            if is_stalled && sentinel.stalled_at != Some(passed) {
                // A ticket has passed, so that lookup has ended. This one may have no signal yet.
                is_stalled = false;
                advances_left = GRACE_ADVANCES;
            }
        }
        sentinel.stalled_at = (passed < ticket).then_some(passed);
    }

    /// Defers a signal for the tickets taken so far, and advances the epoch if no pin is behind.
    /// A signal runs two advances after it was deferred.
    fn try_advance(&self, sentinel: &mut Sentinel) {
        self.make_newest(sentinel);
        sentinel.pin.repin();
        // SeqCst: pairs with the fence by which crossbeam dates a bag or advances the epoch.
        //
        // Unlike `pin`, `repin` has no fence, and `flush` is about to follow the collector's own
        // pointers under it. We do not rely on the fence that `flush` happens to begin with.
        fence(SeqCst);

        let latest = self.latest();
        let [oldest, middle, newest] = sentinel.signalled;
        if latest > newest && self.passed() >= oldest {
            let signals = Arc::clone(&self.signals);
            sentinel.pin.defer(move || signals.record_passed(latest));
            sentinel.signalled = [middle, newest, latest];
        }
        self.collect(sentinel);
    }

    /// Tries to advance the epoch, and runs the signals that are due.
    fn collect(&self, sentinel: &Sentinel) {
        // A flush collects only a few bags, and any number of departures may be ahead of a signal
        // in the queue. This ends even if participants keep leaving: the sentinel's pin keeps every
        // bag that is queued from now on from expiring.
        let mut departures = self.signals.departures.load(Relaxed);
        loop {
            sentinel.pin.flush();
            let departures_now = self.signals.departures.load(Relaxed);
            if departures_now == departures {
                return;
            }
            departures = departures_now;
        }
    }

    /// Replaces the sentinel by a new participant, if it is no longer the newest.
    fn make_newest(&self, sentinel: &mut Sentinel) {
        if self.is_sentinel_overtaken.load(Relaxed) {
            self.is_sentinel_overtaken.store(false, Relaxed);
            // A new participant has made no lookup, so its pin needs no fence of ours.
            let new_pin = self.collector.register().pin();
            let old_pin = mem::replace(&mut sentinel.pin, new_pin);
            self.depart(old_pin);
        }
    }
}

impl Signals {
    fn record_passed(&self, ticket: Ticket) {
        // It retries only when another signal has raised the value, and stops once that is no lower
        // than this ticket. Only three signals are in flight at a time.
        let raise = |passed| (passed < ticket.0).then_some(ticket.0);
        // Release: pairs with `Epochs::passed`. ThreadSanitizer would not see a `fetch_max`.
        let _ = self.passed.fetch_update(Release, Relaxed, raise);
    }
}

//! Pins and grace periods, on a crossbeam-epoch collector that only this crate uses.
//!
//! The collector is never given a destructor. All that it defers is a signal that a [`Ticket`]
//! has passed, so whichever thread runs the signal, a reader included, runs no user code.
//!
//! # The keeper
//!
//! Every 128th pin of a thread walks the collector's participants, newest first, to see whether
//! the epoch can advance, and stops at the first that is pinned in an older epoch. The *keeper*
//! is a participant of the crate's own that is kept newest and pinned one epoch behind, so the
//! walk ends at once, however many threads there are. Writers step the keeper when they want a
//! grace period. Its place in the list affects speed only: to the collector it is one more
//! pinned participant.
//!
//! The keeper cannot be pinned in the past. If it is stepped while another pin is behind, it stays
//! level with the epoch, and walks run as far as that pin until it ends.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crossbeam_epoch::{Collector, Guard, LocalHandle};

use crate::sync::{AtomicBool, AtomicU64, AtomicUsize, Mutex, fence, global, thread_local};

global! {
    static CLOCK: Arc<Clock> = Arc::new(Clock::new());
}

thread_local! {
    static MEMBER: Member = Member::join();
}

thread_local! {
    /// The handle of `MEMBER` while that lives. It needs no destructor, so it is one load away.
    static HANDLE: Cell<Option<NonNull<LocalHandle>>> = const { Cell::new(None) };
}

/// Builds the collector if no map has yet, so that no lookup ever waits for that.
pub(super) fn start() {
    let _: &Clock = &CLOCK;
}

/// Whether this thread's own participant is unpinned. Pins made after its destruction do not count.
pub(super) fn is_unpinned() -> bool {
    MEMBER.try_with(|member| !member.handle.is_pinned()).unwrap_or(true)
}

/// While this lives, no ticket taken after its creation passes.
pub(crate) struct Pin(Guard);

impl Pin {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        match HANDLE.try_with(Cell::get) {
            // SAFETY: `Member` withdraws the pointer before it lets go of the handle.
            Ok(Some(handle)) => Self(unsafe { handle.as_ref() }.pin()),
            _ => Self(pin_slowly()),
        }
    }

    /// Lets go of what this pin protects, unless the thread holds another.
    pub(crate) fn renew(&mut self) {
        self.0.repin();
        // SeqCst: pairs with the fence with which the collector dates a signal, as the one in a new
        // pin does. `repin` has none, and `repin_after` fails once the handle is gone.
        fence(SeqCst);
    }
}

/// A thread's first pin, or one made after its own participant was destroyed.
#[cold]
#[inline(never)]
fn pin_slowly() -> Guard {
    // A guest's guard keeps its participant registered after the handle has gone.
    MEMBER.try_with(|member| member.handle.pin()).unwrap_or_else(|_| CLOCK.guest().pin())
}

/// A pin that can hand out more pins, each protecting all that it does.
///
/// A fresh [`Pin`] would not do. Once the thread's own participant is destroyed, it comes from a
/// new one, in a later epoch.
pub(super) struct SharedPin {
    _pin: Pin,
    handle: Rc<LocalHandle>,
}

impl SharedPin {
    pub(super) fn new() -> Self {
        let own = MEMBER.try_with(|member| Rc::clone(&member.handle));
        let handle = own.unwrap_or_else(|_| Rc::new(CLOCK.guest()));
        Self { _pin: Pin(handle.pin()), handle }
    }

    #[inline]
    pub(super) fn share(&self) -> Pin {
        Pin(self.handle.pin())
    }
}

/// A pin that belongs to no thread.
pub(super) struct DetachedPin(Guard);

impl DetachedPin {
    #[cfg(feature = "rayon")]
    pub(super) fn new() -> Self {
        Self(CLOCK.guest().pin())
    }
}

// SAFETY: a guard is tied to its thread only because it shares its participant's unsynchronised
// counters and bag with that participant's handle and other guards. Each `DetachedPin` is made
// from a new participant whose handle is dropped at once, so this guard is the only way to them,
// and they move with it. Other threads read only the participant's atomics, and the collector
// keeps nothing in thread-locals.
unsafe impl Send for DetachedPin {}
// SAFETY: the guard is used only through `&mut` or by value.
unsafe impl Sync for DetachedPin {}

/// A moment in time. It has *passed* when every pin that could have seen what was unlinked before
/// it is gone. Tickets pass in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(u64);

impl Ticket {
    pub(super) fn take() -> Self {
        // Release: pairs with the load in `Keeper::step`, which puts the unlinking before the
        // fence with which the collector dates the signal.
        Self(CLOCK.taken.fetch_add(1, Release) + 1)
    }

    pub(super) fn latest_passed() -> Self {
        CLOCK.signals.passed()
    }

    /// Steps the epoch until this ticket passes, or `patience` steps have brought no signal.
    pub(super) fn hasten(self, patience: u32) {
        CLOCK.keeper.lock().hasten(&CLOCK, self, patience);
    }

    /// As `hasten`, but leaves the work to another thread that is already at it.
    pub(super) fn try_hasten(self, patience: u32) {
        if let Some(mut keeper) = CLOCK.keeper.try_lock() {
            keeper.hasten(&CLOCK, self, patience);
        }
    }
}

struct Clock {
    collector: Collector,
    /// A lookup only ever tries this lock. No user code runs under it.
    keeper: Mutex<Keeper>,
    /// Whether a thread has joined since the keeper was registered.
    overtaken: AtomicBool,
    /// The latest ticket.
    taken: AtomicU64,
    signals: Arc<Signals>,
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
        // Acquire: pairs with the signal in `Clock::defer_signal`, which the collector has put
        // after the end of every pin in question.
        Ticket(self.passed.load(Acquire))
    }

    fn count(&self) -> usize {
        // Relaxed: it decides only how long to keep stepping.
        self.count.load(Relaxed)
    }
}

impl Clock {
    fn new() -> Self {
        let collector = Collector::new();
        let pin = DetachedPin(collector.register().pin());
        Self {
            collector,
            keeper: Mutex::new(Keeper { pin, signalled: [Ticket(0); 3] }),
            overtaken: AtomicBool::new(false),
            taken: AtomicU64::new(0),
            signals: Arc::new(Signals { passed: AtomicU64::new(0), count: AtomicUsize::new(0) }),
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

    /// A participant for one pin. It first takes a step, which clears away earlier guests.
    fn guest(&self) -> LocalHandle {
        if let Some(mut keeper) = self.keeper.try_lock() {
            keeper.step(self);
        }
        self.register()
    }
}

struct Keeper {
    pin: DetachedPin,
    /// The last tickets that were signalled, oldest first. No more than these are in flight at
    /// once, or a long-held pin would let the collector's queue grow with every step.
    signalled: [Ticket; 3],
}

impl Keeper {
    fn hasten(&mut self, clock: &Clock, ticket: Ticket, mut patience: u32) {
        loop {
            let before = clock.signals.count();
            self.step(clock);
            let progress = clock.signals.count() != before;
            patience -= u32::from(!progress);
            if patience == 0 || clock.signals.passed() >= ticket {
                return;
            }
            if progress {
                // Running bags leaves garbage in the keeper's own. Draining a long queue would
                // otherwise build a new one that shows no progress.
                clock.defer_signal(&self.pin.0, None);
            }
        }
    }

    /// Asks for a signal for the tickets taken so far, and advances the epoch if no pin is
    /// behind. A signal runs two advances after it was asked for.
    fn step(&mut self, clock: &Clock) {
        self.regain_the_lead(clock);
        // No fence is needed here: `flush` has one before each pointer that it follows.
        self.pin.0.repin();
        // Acquire: pairs with `Ticket::take`, for this ticket and all before it.
        let latest = Ticket(clock.taken.load(Acquire));
        let [oldest, middle, newest] = self.signalled;
        if latest > newest && clock.signals.passed() >= oldest {
            clock.defer_signal(&self.pin.0, Some(latest));
            self.signalled = [middle, newest, latest];
        }
        self.pin.0.flush();
    }

    /// Registers the keeper anew if a thread has joined ahead of it.
    fn regain_the_lead(&mut self, clock: &Clock) {
        // Relaxed: the order of the list matters only for speed.
        if clock.overtaken.load(Relaxed) {
            clock.overtaken.store(false, Relaxed);
            clock.defer_signal(&self.pin.0, None);
            self.pin = DetachedPin(clock.collector.register().pin());
        }
    }
}

/// A thread's own participant.
struct Member {
    handle: ManuallyDrop<Rc<LocalHandle>>,
    clock: Arc<Clock>,
}

impl Member {
    #[cold]
    fn join() -> Self {
        let clock = Arc::clone(&CLOCK);
        let handle = ManuallyDrop::new(Rc::new(clock.register()));
        // Relaxed: see `regain_the_lead`.
        clock.overtaken.store(true, Relaxed);
        if let Some(mut keeper) = clock.keeper.try_lock() {
            keeper.regain_the_lead(&clock);
            // Threads that joined meanwhile found the lock taken.
            keeper.regain_the_lead(&clock);
        }
        HANDLE.with(|current| current.set(Some(NonNull::from(&**handle))));
        Self { handle, clock }
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        let _ = HANDLE.try_with(|current| current.set(None));
        // A participant pins itself to leave. Under the lock, `reclaim` cannot take that for a
        // user's pin and give up.
        let mut keeper = self.clock.keeper.lock();
        // SAFETY: the field is not used again.
        unsafe { ManuallyDrop::drop(&mut self.handle) };
        // Only a walk past the keeper unlinks a participant, and a process that only reads would
        // otherwise never make one.
        keeper.step(&self.clock);
    }
}

//! Stands in for `epoch.rs` in a user's loom model, where grace periods should take no steps that
//! loom has to explore.
//!
//! A model's threads take turns on one real thread, and no other can use its maps. So a ticket has
//! passed as soon as none of that thread's pins is older, whatever other models are doing.

use std::cell::RefCell;
use std::sync::Weak;
use std::sync::atomic::Ordering::Relaxed;

use super::ticket::Ticket;
use crate::sync::before_release;
use crate::sync::domain::{Arc, AtomicU64};

/// The latest ticket taken. Always Relaxed: it is compared only with this thread's tickets.
static TAKEN: AtomicU64 = AtomicU64::new(0);

struct ModelPin {
    /// The address by which its handle is known.
    handle: *const (),
    /// Dangles once the model thread that made the pin has gone.
    thread: Weak<()>,
    /// The latest ticket when it began.
    since: Ticket,
}

std::thread_local! {
    /// Oldest first.
    static PINS: RefCell<Vec<ModelPin>> = const { RefCell::new(Vec::new()) };
}

crate::sync::thread_local! {
    /// A model that fails leaves its other threads where they were, and drops only their locals.
    static ALIVE: Arc<()> = Arc::new(());
}

/// When the oldest of the pins that `is_wanted` accepts began.
fn oldest_pin(is_wanted: impl Fn(&ModelPin) -> bool) -> Option<Ticket> {
    PINS.with_borrow_mut(|pins| {
        pins.retain(|pin| pin.thread.strong_count() > 0);
        pins.iter().find(|pin| is_wanted(pin)).map(|pin| pin.since)
    })
}

pub(super) struct Epochs;

impl Epochs {
    pub(super) fn new() -> Self {
        Self
    }

    pub(super) fn take_ticket(&self) -> Ticket {
        Ticket(TAKEN.fetch_add(1, Relaxed) + 1)
    }

    pub(super) fn latest(&self) -> Ticket {
        Ticket(TAKEN.load(Relaxed))
    }

    pub(super) fn passed(&self) -> Ticket {
        oldest_pin(|_| true).unwrap_or(self.latest())
    }

    pub(super) fn advance_to(&self, ticket: Ticket) -> bool {
        self.passed() >= ticket
    }

    pub(super) fn register(&self) -> EpochHandle {
        EpochHandle(Arc::new(()))
    }

    pub(super) fn depart(&self, _: EpochGuard) {}
}

/// It is known by the address of its allocation.
pub(super) struct EpochHandle(Arc<()>);

impl EpochHandle {
    pub(super) fn pin(&self) -> EpochGuard {
        let handle = Arc::as_ptr(&self.0);
        let thread = ALIVE.try_with(Arc::downgrade).unwrap_or_else(|_| Arc::downgrade(&self.0));
        PINS.with_borrow_mut(|pins| pins.push(ModelPin { handle, thread, since: Epochs.latest() }));
        EpochGuard { handle }
    }

    pub(super) fn is_pinned(&self) -> bool {
        oldest_pin(|pin| pin.handle == Arc::as_ptr(&self.0)).is_some()
    }
}

/// Ends its handle's newest pin when it is dropped.
pub(super) struct EpochGuard {
    handle: *const (),
}

impl Drop for EpochGuard {
    fn drop(&mut self) {
        before_release();
        PINS.with_borrow_mut(|pins| {
            if let Some(newest) = pins.iter().rposition(|pin| pin.handle == self.handle) {
                pins.remove(newest);
            }
        });
    }
}

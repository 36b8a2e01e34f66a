//! Grace periods in a user's loom model, where they take no steps that loom has to explore.
//!
//! A model's threads take turns on one real thread, and no other can use its maps. So a ticket has
//! passed as soon as none of that thread's pins is older, whatever other models are doing.

use std::cell::RefCell;
use std::sync::Weak;
use std::sync::atomic::Ordering::Relaxed;

pub(super) use super::ticket::Ticket;
use crate::sync::before_release;
use crate::sync::domain::{Arc, AtomicU64};

/// The latest ticket taken. Always Relaxed: it is compared only with this thread's tickets.
static TAKEN: AtomicU64 = AtomicU64::new(0);

std::thread_local! {
    /// For each pin, its handle, its model thread and the latest ticket when it began.
    static PINS: RefCell<Vec<(*const (), Weak<()>, Ticket)>> = const { RefCell::new(Vec::new()) };
}

crate::sync::thread_local! {
    /// A model that fails leaves its other threads where they were, and drops only their locals.
    static ALIVE: Arc<()> = Arc::new(());
}

/// The ticket of the oldest pin that `is_wanted` accepts by its handle.
fn oldest_pin(is_wanted: impl Fn(*const ()) -> bool) -> Option<Ticket> {
    PINS.with_borrow_mut(|pins| {
        pins.retain(|(_, thread, _)| thread.strong_count() > 0);
        pins.iter().find(|pin| is_wanted(pin.0)).map(|pin| pin.2)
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

    pub(super) fn register(&self) -> LocalHandle {
        LocalHandle(Arc::new(()))
    }

    pub(super) fn depart(&self, _: Guard) {}
}

/// It is known by its address.
pub(super) struct LocalHandle(Arc<()>);

impl LocalHandle {
    pub(super) fn pin(&self) -> Guard {
        let thread = ALIVE.try_with(Arc::downgrade).unwrap_or_else(|_| Arc::downgrade(&self.0));
        PINS.with_borrow_mut(|pins| pins.push((Arc::as_ptr(&self.0), thread, Epochs.latest())));
        Guard(Arc::as_ptr(&self.0))
    }

    pub(super) fn is_pinned(&self) -> bool {
        oldest_pin(|handle| handle == Arc::as_ptr(&self.0)).is_some()
    }
}

/// Ends its handle's newest pin.
pub(super) struct Guard(*const ());

impl Drop for Guard {
    fn drop(&mut self) {
        before_release();
        PINS.with_borrow_mut(|pins| {
            pins.iter().rposition(|pin| pin.0 == self.0).map(|newest| pins.remove(newest));
        });
    }
}

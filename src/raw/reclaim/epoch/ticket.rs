//! Points in the order of retirement.

use std::sync::atomic::Ordering::{Acquire, Release};

use crate::sync::AtomicU64;

/// A moment in time. It has *passed* when every pin that could have seen what was unlinked before
/// it is gone. Tickets pass in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::raw) struct Ticket(pub(super) u64);

/// Counts the tickets taken.
pub(super) struct Tickets(pub(super) AtomicU64);

impl Tickets {
    pub(super) fn take(&self) -> Ticket {
        // Release: pairs with `latest`, which puts the unlinking before the fence that dates a
        // signal, and before the lookups of a thread that catches its group up.
        Ticket(self.0.fetch_add(1, Release) + 1)
    }

    pub(super) fn latest(&self) -> Ticket {
        // Acquire: pairs with `take`, for this ticket and all before it.
        Ticket(self.0.load(Acquire))
    }
}

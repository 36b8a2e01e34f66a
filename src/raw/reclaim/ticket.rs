//! The order in which things are retired.

/// A point in the domain's order of retirement. It has *passed* when every pin that could have
/// seen what was unlinked before it has ended. Tickets pass in order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(pub(super) u64);

//! The order in which things are retired.

/// A number that a sweep gives to what has been unlinked, from one counter for all maps.
///
/// A ticket has *passed* when every pin that began before it was taken has ended, so that no lookup
/// can still reach what it covers. Tickets pass in order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(pub(super) u64);

impl Ticket {
    /// Later than any that is ever taken.
    pub(super) const NEVER: Self = Self(u64::MAX);
}

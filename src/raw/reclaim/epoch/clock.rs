//! The process's tickets, and its list of groups.

use std::iter::{once, successors};
use std::rc::Rc;

use crossbeam_epoch::LocalHandle;

use super::group::Group;
use super::ticket::{Ticket, Tickets};
use crate::sync::{Arc, AtomicU64, OnceBox, global};

global! {
    pub(super) static CLOCK: Arc<Clock> = Arc::new(Clock::new());
}

impl Ticket {
    pub(in crate::raw) fn take() -> Self {
        CLOCK.tickets.take()
    }

    pub(in crate::raw) fn latest_passed() -> Self {
        CLOCK.latest_passed()
    }

    /// Steps each group until this ticket passes there, or `patience` steps have brought no signal.
    pub(in crate::raw) fn advance(self, patience: u32) {
        CLOCK.groups_in_use().for_each(|group| group.advance(&CLOCK.tickets, self, patience));
    }

    /// As `advance`, but leaves a group to another thread that is already at it.
    pub(in crate::raw) fn try_advance(self, patience: u32) {
        CLOCK.groups_in_use().for_each(|group| group.try_advance(&CLOCK.tickets, self, patience));
    }
}

pub(super) struct Clock {
    tickets: Tickets,
    /// Its group is the one that takes temporary participants.
    first: Link,
}

/// Groups are added as threads need them, and are kept for later threads.
struct Link {
    group: Group,
    next: OnceBox<Link>,
}

impl Link {
    fn new(group: Group) -> Self {
        Self { group, next: OnceBox::new() }
    }
}

impl Clock {
    fn new() -> Self {
        Self { tickets: Tickets(AtomicU64::new(0)), first: Link::new(Group::fallback()) }
    }

    /// Makes this thread a member of the first group that has room, and gives that group's number.
    pub(super) fn admit(&self) -> (usize, LocalHandle) {
        let (mut link, mut number) = (&self.first, 0);
        loop {
            if let Some(handle) = link.group.try_admit(&self.tickets) {
                return (number, handle);
            }
            link = link.next.get_or_init(|| Box::new(Link::new(Group::new())));
            number += 1;
        }
    }

    pub(super) fn dismiss(&self, number: usize, handle: Rc<LocalHandle>) {
        let group = self.groups().nth(number).expect("groups are never removed");
        group.dismiss(handle, &self.tickets);
    }

    pub(super) fn temporary(&self) -> LocalHandle {
        self.first.group.temporary(&self.tickets)
    }

    /// The earliest of the groups' answers. It can fall for a moment when a group comes into use.
    ///
    /// The first group must be asked first. Its answer comes from a signal, which was dated by a
    /// SeqCst fence after the unlinking. A thread that joins a group has such a fence too, in its
    /// first pin. So either this sees that the group exists and is in use, or that thread cannot
    /// reach what was unlinked.
    fn latest_passed(&self) -> Ticket {
        let first = self.first.group.passed();
        self.later_groups_in_use().map(Group::passed).fold(first, Ticket::min)
    }

    fn groups_in_use(&self) -> impl Iterator<Item = &Group> {
        once(&self.first.group).chain(self.later_groups_in_use())
    }

    fn later_groups_in_use(&self) -> impl Iterator<Item = &Group> {
        self.groups().skip(1).filter(|group| group.is_in_use())
    }

    fn groups(&self) -> impl Iterator<Item = &Group> {
        successors(Some(&self.first), |link| link.next.get()).map(|link| &link.group)
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::sizes::group_threads;

    fn admit(clock: &Clock, members: usize) -> Vec<(usize, LocalHandle)> {
        (0..members).map(|_| clock.admit()).collect()
    }

    fn dismiss(clock: &Clock, members: Vec<(usize, LocalHandle)>) {
        members.into_iter().for_each(|(number, handle)| clock.dismiss(number, Rc::new(handle)));
    }

    /// Whether a new ticket passes.
    fn ticks(clock: &Clock) -> bool {
        let ticket = clock.tickets.take();
        clock.groups_in_use().for_each(|group| group.advance(&clock.tickets, ticket, 8));
        clock.latest_passed() >= ticket
    }

    #[test]
    fn groups_stay_within_their_size_and_are_used_again() {
        let clock = Clock::new();
        for _ in 0..3 {
            let members = admit(&clock, 4 * group_threads());
            assert!(members.iter().enumerate().all(|(n, member)| member.0 == n / group_threads()));
            assert_eq!((clock.groups().count(), clock.groups_in_use().count()), (4, 4));
            dismiss(&clock, members);
            assert_eq!(clock.groups_in_use().count(), 1);
        }
    }

    #[test]
    fn a_group_that_comes_into_use_holds_no_old_ticket_back() {
        let clock = Clock::new();
        let _first = admit(&clock, group_threads());
        for _ in 0..3 {
            assert!(ticks(&clock));
            let newcomer = admit(&clock, 1);
            assert_eq!(clock.latest_passed(), clock.tickets.latest());
            dismiss(&clock, newcomer);
        }
    }

    #[test]
    fn a_pin_in_a_later_group_counts_even_after_its_member_has_left() {
        let clock = Clock::new();
        let (_first, late) = (admit(&clock, group_threads()), admit(&clock, 1));
        let pin = late[0].1.pin();
        assert!(!ticks(&clock));
        dismiss(&clock, late);
        assert!(!ticks(&clock));
        // Nor may a newcomer take the group for empty.
        let _newcomer = admit(&clock, 1);
        assert!(!ticks(&clock) && clock.latest_passed() == Ticket(0));
        drop(pin);
        assert!(ticks(&clock));
    }
}

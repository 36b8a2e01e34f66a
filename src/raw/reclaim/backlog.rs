//! All that one map has retired and not yet dropped, but for what is in its buffers. It is used
//! under one lock, and runs no user code.
//!
//! An entry moves through these lists:
//!
//! | list | its entries | leave it by |
//! | --- | --- | --- |
//! | `unticketed` | have no ticket yet | `give_ticket` |
//! | `ticketed` | wait for their ticket to pass, and for map hazards | `find_unreachable` |
//! | `protected` | are named by entry hazards; most never come here | `find_unreachable` |
//! | `unreachable` | can be dropped | `begin_dropping` |
//! | `vacated` | have been dropped, and only their slots remain | the map's taking them back |

use std::collections::VecDeque;
use std::mem;
use std::time::{Duration, Instant};

use super::epoch::Epochs;
use super::retired::{Allocation, Retired, merge};
use super::scan::Scan;
use super::ticket::Ticket;
use crate::error::{TryReserveError, try_grow};
use crate::sizes::{SMALL_ALLOCATION_BYTES, STREAM_WRITES};
use crate::sync::now;

/// The ticket of an allocation that has none yet.
const NO_TICKET: Ticket = Ticket::NEVER;

/// Entries that come less than this apart make the lock worth avoiding, at the price of a buffer.
const STREAM_GAP: Duration = Duration::from_micros(4);

/// The most vacated slots that a write to one key looks at in one go. More than that wait only if a
/// shard was locked while a long backlog was dropped. As long as it stays locked its slots can fill
/// this window, and those that other shards miss then wait behind them.
const SLOTS_PER_WRITE: usize = 4096;

/// Entries that one sweep gave one ticket.
struct TicketedEntries {
    ticket: Ticket,
    entries: Vec<Retired>,
}

struct RetiredAllocation {
    ticket: Ticket,
    allocation: Allocation,
}

/// Entries that a sweep has taken out and is dropping, under no lock.
struct DropsInFlight {
    serial: u64,
    entries: usize,
}

#[derive(Default)]
pub(super) struct Backlog {
    /// Entries with no ticket yet.
    pub(super) unticketed: Vec<Retired>,
    /// Entries that wait for their ticket to pass, for a map hazard to end, or for a scan. Oldest
    /// first.
    ticketed: VecDeque<TicketedEntries>,
    /// How many entries those are.
    pub(super) ticketed_len: usize,
    /// Entries that only entry hazards keep. Every scan looks at them again.
    protected: Vec<Retired>,
    /// The latest ticket that any of those had.
    protected_until: Ticket,
    /// Entries that nobody can reach. They wait only if they are more than one write may drop.
    unreachable: Vec<Retired>,
    in_flight: Vec<DropsInFlight>,
    /// The serial number of the latest `DropsInFlight`.
    pub(super) last_serial: u64,
    /// The slots of entries that have been dropped, which their map has not taken back yet.
    vacated: Vec<Retired>,

    /// Oldest first, so those with no ticket come last.
    allocations: Vec<RetiredAllocation>,
    /// The size of the allocations with no ticket.
    unticketed_bytes: usize,

    /// Whether the next write should sweep, even over budget.
    pub(super) is_due: bool,
    /// Whether the last sweep found anything in a buffer, so that more may have been added.
    pub(super) are_buffers_in_use: bool,
    /// Counts the calls of `add_list`, by which a sweep notices what its destructors remove.
    pub(super) lists_added: u64,
    /// The latest ticket that a sweep has tried to see through, whether or not it could.
    pub(super) awaited_until: Option<Ticket>,

    /// How many sweeps go without a scan after each that has one. It is zero unless the last scan
    /// read a great many hazards.
    skips_per_scan: usize,
    skips_left: usize,

    /// The entries that have been added singly since `timed_since`.
    timed_additions: u32,
    timed_since: Option<Instant>,
}

impl Backlog {
    /// Returns whether entries are coming so fast that their writer should have a buffer.
    pub(super) fn add_entry(&mut self, retired: Retired) -> bool {
        self.unticketed.push(retired);
        self.timed_additions += 1;
        if self.timed_additions < STREAM_WRITES {
            return false;
        }
        self.timed_additions = 0;
        let end = now();
        let start = mem::replace(&mut self.timed_since, end);
        match (start, end) {
            (Some(start), Some(end)) => end - start < STREAM_GAP * STREAM_WRITES,
            _ => false,
        }
    }

    /// Adds entries, and makes a sweep due.
    pub(super) fn add_list(&mut self, entries: Vec<Retired>) {
        merge(&mut self.unticketed, entries);
        self.is_due = true;
        self.lists_added += 1;
    }

    /// Takes charge of what `unlink` returns. If this fails, `unlink` has not been called.
    pub(super) fn add_allocation(
        &mut self,
        unlink: impl FnOnce() -> Allocation,
    ) -> Result<(), TryReserveError> {
        try_grow(&mut self.allocations, 1)?;
        let allocation = unlink();
        // Filling a large table took as long as several sweeps' worth of writes, so it brings the
        // next scan as much nearer.
        let sweeps_worth = allocation.bytes / SMALL_ALLOCATION_BYTES.max(1);
        self.skips_left = self.skips_left.saturating_sub(sweeps_worth);
        self.unticketed_bytes += allocation.bytes;
        self.is_due |= self.unticketed_bytes > SMALL_ALLOCATION_BYTES;
        self.allocations.push(RetiredAllocation { ticket: NO_TICKET, allocation });
        Ok(())
    }

    /// Gives a ticket to all that has none.
    pub(super) fn give_ticket(&mut self, epochs: &Epochs) {
        let first_unticketed = self.allocations.partition_point(|it| it.ticket != NO_TICKET);
        let unticketed_allocations = &mut self.allocations[first_unticketed..];
        if self.unticketed.is_empty() && unticketed_allocations.is_empty() {
            return;
        }
        let ticket = epochs.take_ticket();
        for allocation in unticketed_allocations {
            allocation.ticket = ticket;
        }
        self.unticketed_bytes = 0;
        if !self.unticketed.is_empty() {
            let entries = mem::take(&mut self.unticketed);
            self.ticketed_len += entries.len();
            self.ticketed.push_back(TicketedEntries { ticket, entries });
        }
    }

    /// Counts a sweep that could do without a scan. Returns whether it should.
    ///
    /// A scan takes time in proportion to the references that are held, in all maps. Sharing it
    /// among as many more sweeps keeps its cost for each write constant.
    pub(super) fn skip_scan(&mut self) -> bool {
        if self.skips_left > 0 {
            self.skips_left -= 1;
            return true;
        }
        // Set now, so that other writers do not scan as well while this one does.
        self.skips_left = self.skips_per_scan;
        false
    }

    /// Marks the backlog as blocked if allocations wait, after a due sweep has skipped its scan.
    /// Later writes then try again even if they retire nothing, as in a map that only grows.
    pub(super) fn retry_for_allocations(&mut self) {
        let newest = self.allocations.last().map(|it| it.ticket);
        self.awaited_until = self.awaited_until.max(newest);
    }

    /// Sorts out what nobody can reach, given that `passed` had passed before `scan` began. It
    /// returns such allocations, and moves such entries to the unreachable list.
    ///
    /// It looks at every protected entry, which beside a great many references takes milliseconds.
    /// It looks at ticketed ones until it has found `limit` for each sweep that shares the scan.
    pub(super) fn find_unreachable(
        &mut self,
        passed: Ticket,
        scan: &Scan,
        limit: usize,
    ) -> Vec<Allocation> {
        self.skips_per_scan = scan.sweeps_per_scan() - 1;
        self.skips_left = self.skips_per_scan;

        let until = passed.min(scan.uncovered_until);
        // Since this scan, another sweep may have found a later entry protected, by a hazard that
        // was set after this scan read its slot.
        if self.protected_until <= until {
            self.recheck_protected(scan);
        }
        self.check_ticketed(until, scan, limit.saturating_mul(scan.sweeps_per_scan()));

        // A spike must not leave its lists behind.
        self.ticketed.shrink_to(self.ticketed.len().next_power_of_two() * 4);
        self.protected.shrink_to(self.protected.len().next_power_of_two() * 4);

        let freeable = self.allocations.partition_point(|it| it.ticket <= until);
        self.allocations.drain(..freeable).map(|it| it.allocation).collect()
    }

    fn recheck_protected(&mut self, scan: &Scan) {
        self.protected.retain(|retired| {
            let is_still_protected = scan.protects(retired);
            if !is_still_protected {
                self.unreachable.push(*retired);
            }
            is_still_protected
        });
    }

    fn check_ticketed(&mut self, until: Ticket, scan: &Scan, most_unreachable: usize) {
        while self.unreachable.len() < most_unreachable {
            let Some(group) = self.ticketed.front_mut() else { return };
            let ticket = group.ticket;
            if ticket > until {
                return;
            }
            let mut entries =
                take_up_to(&mut group.entries, most_unreachable - self.unreachable.len());
            if group.entries.is_empty() {
                self.ticketed.pop_front();
            }
            self.ticketed_len -= entries.len();
            entries.retain(|retired| {
                let is_protected = scan.protects(retired);
                if is_protected {
                    self.protected.push(*retired);
                    self.protected_until = ticket;
                }
                !is_protected
            });
            merge(&mut self.unreachable, entries);
        }
    }

    /// Takes out up to `limit` unreachable entries for the caller to drop, and gives it a serial
    /// number for `end_dropping`.
    pub(super) fn begin_dropping(&mut self, limit: usize) -> (Vec<Retired>, u64) {
        let entries = take_up_to(&mut self.unreachable, limit);
        // There may be more.
        self.is_due |= entries.len() == limit;
        self.last_serial += 1;
        if !entries.is_empty() {
            self.in_flight.push(DropsInFlight { serial: self.last_serial, entries: entries.len() });
        }
        (entries, self.last_serial)
    }

    /// Notes that the entries have been dropped, and takes the slots that were not given back.
    pub(super) fn end_dropping(&mut self, serial: u64, vacated: Vec<Retired>) {
        self.in_flight.retain(|drops| drops.serial != serial);
        merge(&mut self.vacated, vacated);
    }

    pub(super) fn vacated_len(&self) -> usize {
        self.vacated.len()
    }

    /// Takes out vacated slots for a sweep that may drop `limit` entries. It leaves some only if
    /// there are more than that, and more than one write should give back.
    pub(super) fn take_vacated(&mut self, limit: usize) -> Vec<Retired> {
        take_up_to(&mut self.vacated, limit.max(SLOTS_PER_WRITE))
    }

    /// Takes out those of the latest vacated slots that are `wanted`. If there are earlier ones, it
    /// makes a sweep due to give them back.
    pub(super) fn take_vacated_if(&mut self, wanted: &dyn Fn(&Retired) -> bool) -> Vec<Retired> {
        let earlier = self.vacated.len().saturating_sub(SLOTS_PER_WRITE);
        self.is_due |= earlier > 0;
        // The list keeps its allocation, which may be large, for a sweep to free under no lock.
        let (taken, left): (Vec<_>, Vec<_>) = self.vacated.drain(earlier..).partition(wanted);
        self.vacated.extend(left);
        taken
    }

    /// Whether the sweep with this serial number, or an earlier one, is still dropping entries.
    pub(super) fn is_dropping_up_to(&self, serial: u64) -> bool {
        self.in_flight.iter().any(|drops| drops.serial <= serial)
    }

    /// The oldest ticket that an entry or an allocation waits with.
    pub(super) fn oldest_ticket(&self) -> Option<Ticket> {
        let of_entries = self.ticketed.front().map_or(NO_TICKET, |group| group.ticket);
        let of_allocation = self.allocations.first().map_or(NO_TICKET, |it| it.ticket);
        let oldest = of_entries.min(of_allocation);
        (oldest != NO_TICKET).then_some(oldest)
    }

    /// The newest, to be asked straight after `give_ticket`.
    pub(super) fn newest_ticket(&self) -> Option<Ticket> {
        let of_entries = self.ticketed.back().map(|group| group.ticket);
        let of_allocation = self.allocations.last().map(|it| it.ticket);
        of_entries.max(of_allocation)
    }

    /// Whether a sweep has had to leave something to a lookup, a map hazard or a later scan.
    pub(super) fn is_blocked(&self) -> bool {
        match (self.oldest_ticket(), self.awaited_until) {
            (Some(oldest), Some(awaited)) => oldest <= awaited,
            _ => false,
        }
    }

    pub(super) fn has_protected(&self) -> bool {
        !self.protected.is_empty()
    }

    /// Whether a sweep might find an entry to drop, or a slot to give back.
    pub(super) fn may_have_work(&self) -> bool {
        let lists = [&self.unticketed, &self.protected, &self.unreachable, &self.vacated];
        self.are_buffers_in_use
            || self.ticketed_len > 0
            || lists.iter().any(|list| !list.is_empty())
    }

    /// Takes out every entry, when the map has no other user.
    pub(super) fn take_all(&mut self) -> Vec<Retired> {
        let mut all = mem::take(&mut self.unreachable);
        all.append(&mut self.protected);
        for mut group in self.ticketed.drain(..) {
            all.append(&mut group.entries);
        }
        all.append(&mut self.unticketed);
        self.ticketed_len = 0;
        all
    }

    /// Entries that have not been dropped yet.
    pub(super) fn len(&self) -> usize {
        let in_flight: usize = self.in_flight.iter().map(|drops| drops.entries).sum();
        let in_lists = self.unticketed.len() + self.protected.len() + self.unreachable.len();
        in_lists + self.ticketed_len + in_flight
    }

    pub(super) fn shrink(&mut self) {
        for list in
            [&mut self.unticketed, &mut self.protected, &mut self.unreachable, &mut self.vacated]
        {
            list.shrink_to_fit();
        }
        self.ticketed.shrink_to_fit();
        self.allocations.shrink_to_fit();
        self.in_flight.shrink_to_fit();
    }

    /// The bytes of its own lists, and of the allocations that it has taken over.
    pub(super) fn heap_bytes(&self) -> usize {
        let lists = [&self.unticketed, &self.protected, &self.unreachable, &self.vacated];
        let in_lists: usize = lists.iter().map(|list| list.capacity()).sum();
        let in_ticketed: usize = self.ticketed.iter().map(|group| group.entries.capacity()).sum();
        let taken_over: usize = self.allocations.iter().map(|it| it.allocation.bytes).sum();
        taken_over
            + (in_lists + in_ticketed) * size_of::<Retired>()
            + self.ticketed.capacity() * size_of::<TicketedEntries>()
            + self.allocations.capacity() * size_of::<RetiredAllocation>()
            + self.in_flight.capacity() * size_of::<DropsInFlight>()
    }
}

/// Takes the whole list, allocation and all, or else its last `limit` entries.
fn take_up_to(list: &mut Vec<Retired>, limit: usize) -> Vec<Retired> {
    if list.len() <= limit { mem::take(list) } else { list.split_off(list.len() - limit) }
}

//! All that one map has retired and not yet dropped, but for what is in its buffers. It is used
//! under one lock, and runs no user code.
//!
//! An entry moves through these lists:
//!
//! ```text
//! unsealed ──seal──▶ batches ──expire──▶ expired ──begin_dropping──▶ (a sweep) ──▶ vacated
//!                       │                   ▲
//!                       └───▶ protected ────┘
//! ```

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
const UNSEALED: Ticket = Ticket::NEVER;

/// Entries that come less than this apart make the lock worth avoiding, at the price of a buffer.
const STREAM_GAP: Duration = Duration::from_micros(4);

/// Entries that one sweep gave one ticket.
struct SealedBatch {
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
    pub(super) unsealed: Vec<Retired>,
    /// Entries that wait for their ticket to pass, for a map hazard to end, or for a scan. Oldest
    /// first.
    batches: VecDeque<SealedBatch>,
    /// How many entries those are.
    pub(super) sealed_len: usize,
    /// Entries that only entry hazards keep. Every scan looks at them again.
    protected: Vec<Retired>,
    /// The latest ticket that any of those had.
    protected_until: Ticket,
    /// Entries that nobody can reach. They wait only if they are more than one write may drop.
    expired: Vec<Retired>,
    in_flight: Vec<DropsInFlight>,
    /// The serial number of the latest `DropsInFlight`.
    pub(super) last_serial: u64,
    /// The slots of entries that have been dropped, which their map has not taken back yet.
    pub(super) vacated: Vec<Retired>,

    /// Oldest first, so those with no ticket come last.
    allocations: Vec<RetiredAllocation>,
    /// The size of the allocations with no ticket.
    unsealed_bytes: usize,

    /// Whether the next write should sweep, even over budget.
    pub(super) is_due: bool,
    /// Whether the last sweep found anything in a buffer, so that more may have been added.
    pub(super) are_buffers_in_use: bool,
    /// Counts the calls of `add_list`, by which a sweep notices what its destructors remove.
    pub(super) lists_added: u64,
    /// The latest ticket that a sweep has finished waiting for, whether or not it passed.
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
        self.unsealed.push(retired);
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
        merge(&mut self.unsealed, entries);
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
        self.unsealed_bytes += allocation.bytes;
        self.is_due |= self.unsealed_bytes > SMALL_ALLOCATION_BYTES;
        self.allocations.push(RetiredAllocation { ticket: UNSEALED, allocation });
        Ok(())
    }

    /// Gives a ticket to all that has none.
    pub(super) fn seal(&mut self, epochs: &Epochs) {
        let first_unsealed = self.allocations.partition_point(|it| it.ticket != UNSEALED);
        let unsealed_allocations = &mut self.allocations[first_unsealed..];
        if self.unsealed.is_empty() && unsealed_allocations.is_empty() {
            return;
        }
        let ticket = epochs.take_ticket();
        for allocation in unsealed_allocations {
            allocation.ticket = ticket;
        }
        self.unsealed_bytes = 0;
        if !self.unsealed.is_empty() {
            let entries = mem::take(&mut self.unsealed);
            self.sealed_len += entries.len();
            self.batches.push_back(SealedBatch { ticket, entries });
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

    /// Sorts out what nobody can reach, given that `passed` had passed before `scan` began. It
    /// returns such allocations, and moves such entries to the expired list.
    ///
    /// It stops looking at batches once it has `limit` entries for each sweep that shares the scan.
    pub(super) fn expire(&mut self, passed: Ticket, scan: &Scan, limit: usize) -> Vec<Allocation> {
        self.skips_per_scan = scan.weight() - 1;
        self.skips_left = self.skips_per_scan;

        let until = passed.min(scan.uncovered_until);
        // Since this scan, another sweep may have found a later entry protected, by a hazard that
        // was set after this scan read its slot.
        if self.protected_until <= until {
            self.expire_protected(scan);
        }
        self.expire_batches(until, scan, limit.saturating_mul(scan.weight()));

        // A spike must not leave its lists behind.
        self.batches.shrink_to(self.batches.len().next_power_of_two() * 4);
        self.protected.shrink_to(self.protected.len().next_power_of_two() * 4);

        let unreachable = self.allocations.partition_point(|it| it.ticket <= until);
        self.allocations.drain(..unreachable).map(|it| it.allocation).collect()
    }

    fn expire_protected(&mut self, scan: &Scan) {
        self.protected.retain(|retired| {
            let is_still_protected = scan.protects(retired);
            if !is_still_protected {
                self.expired.push(*retired);
            }
            is_still_protected
        });
    }

    fn expire_batches(&mut self, until: Ticket, scan: &Scan, most_expired: usize) {
        while self.expired.len() < most_expired {
            let Some(batch) = self.batches.front_mut() else { return };
            let ticket = batch.ticket;
            if ticket > until {
                return;
            }
            let mut entries = take_up_to(&mut batch.entries, most_expired - self.expired.len());
            if batch.entries.is_empty() {
                self.batches.pop_front();
            }
            self.sealed_len -= entries.len();
            entries.retain(|retired| {
                let is_protected = scan.protects(retired);
                if is_protected {
                    self.protected.push(*retired);
                    self.protected_until = ticket;
                }
                !is_protected
            });
            merge(&mut self.expired, entries);
        }
    }

    /// Takes out up to `limit` expired entries for the caller to drop, and gives it a serial number
    /// for `end_dropping`.
    pub(super) fn begin_dropping(&mut self, limit: usize) -> (Vec<Retired>, u64) {
        let entries = take_up_to(&mut self.expired, limit);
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

    /// Whether the sweep with this serial number, or an earlier one, is still dropping entries.
    pub(super) fn is_dropping_up_to(&self, serial: u64) -> bool {
        self.in_flight.iter().any(|drops| drops.serial <= serial)
    }

    /// The oldest ticket that a batch or an allocation has.
    pub(super) fn oldest_ticket(&self) -> Option<Ticket> {
        let of_batch = self.batches.front().map_or(UNSEALED, |batch| batch.ticket);
        let of_allocation = self.allocations.first().map_or(UNSEALED, |it| it.ticket);
        let oldest = of_batch.min(of_allocation);
        (oldest != UNSEALED).then_some(oldest)
    }

    /// The newest, to be asked straight after `seal`.
    pub(super) fn newest_ticket(&self) -> Option<Ticket> {
        let of_batch = self.batches.back().map(|batch| batch.ticket);
        let of_allocation = self.allocations.last().map(|it| it.ticket);
        of_batch.max(of_allocation)
    }

    /// Whether a sweep has had to leave something to a lookup, or to a map hazard.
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
        let lists = [&self.unsealed, &self.protected, &self.expired, &self.vacated];
        self.are_buffers_in_use || self.sealed_len > 0 || lists.iter().any(|list| !list.is_empty())
    }

    /// Takes out every entry, when the map has no other user.
    pub(super) fn take_all(&mut self) -> Vec<Retired> {
        let mut all = mem::take(&mut self.expired);
        all.append(&mut self.protected);
        for mut batch in self.batches.drain(..) {
            all.append(&mut batch.entries);
        }
        all.append(&mut self.unsealed);
        self.sealed_len = 0;
        all
    }

    /// Entries that have not been dropped yet.
    pub(super) fn len(&self) -> usize {
        let in_flight: usize = self.in_flight.iter().map(|drops| drops.entries).sum();
        let in_lists = self.unsealed.len() + self.protected.len() + self.expired.len();
        in_lists + self.sealed_len + in_flight
    }

    pub(super) fn shrink(&mut self) {
        for list in [&mut self.unsealed, &mut self.protected, &mut self.expired, &mut self.vacated]
        {
            list.shrink_to_fit();
        }
        self.batches.shrink_to_fit();
        self.allocations.shrink_to_fit();
        self.in_flight.shrink_to_fit();
    }

    /// The bytes of its own lists, and of the allocations that it has taken over.
    pub(super) fn heap_bytes(&self) -> usize {
        let lists = [&self.unsealed, &self.protected, &self.expired, &self.vacated];
        let in_lists: usize = lists.iter().map(|list| list.capacity()).sum();
        let in_batches: usize = self.batches.iter().map(|batch| batch.entries.capacity()).sum();
        let taken_over: usize = self.allocations.iter().map(|it| it.allocation.bytes).sum();
        taken_over
            + (in_lists + in_batches) * size_of::<Retired>()
            + self.batches.capacity() * size_of::<SealedBatch>()
            + self.allocations.capacity() * size_of::<RetiredAllocation>()
            + self.in_flight.capacity() * size_of::<DropsInFlight>()
    }
}

/// Takes the whole list, allocation and all, or else its last `limit` entries.
fn take_up_to(list: &mut Vec<Retired>, limit: usize) -> Vec<Retired> {
    if list.len() <= limit { mem::take(list) } else { list.split_off(list.len() - limit) }
}

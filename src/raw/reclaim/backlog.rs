//! All that one map has retired and not yet dropped, but for what is in its buffers. It is used
//! under that map's one shared lock.

use std::collections::VecDeque;
use std::mem;
use std::time::{Duration, Instant};

use super::epoch::{Epochs, Ticket};
use super::hazard::Holds;
use super::retired::{Allocation, Retired};
use crate::sizes::{SMALL_ALLOCATION_BYTES, STREAM_WRITES};
use crate::sync::now;

/// The ticket of an allocation that has none yet.
const UNSEALED: Ticket = Ticket(u64::MAX);

/// Entries that come less than this apart make the lock worth avoiding, at the price of a buffer.
const STREAM_GAP: Duration = Duration::from_micros(4);

#[derive(Default)]
pub(super) struct Backlog {
    /// Entries with no ticket yet.
    pub(super) unsealed: Vec<Retired>,
    /// Oldest first, as are the allocations.
    batches: VecDeque<(Ticket, Vec<Retired>)>,
    /// Counts the calls of `add_list`, by which a sweep notices what its destructors remove.
    pub(super) lists: u64,
    /// The entries in all the batches.
    pub(super) sealed: usize,
    pub(super) allocations: Vec<(Ticket, Allocation)>,
    /// The latest ticket that a sweep has finished waiting for, whether or not it passed.
    pub(super) tried_until: Option<Ticket>,
    /// The size of the allocations with no ticket yet.
    unsealed_bytes: usize,
    /// Entries that only their own hazard slots keep, and the latest ticket that any had.
    pub(super) held: Vec<Retired>,
    held_until: Ticket,
    /// The serial number of each sweep that is dropping entries, and how many it took.
    dropping: Vec<(u64, usize)>,
    pub(super) sweeps: u64,
    /// The slots of entries that have been dropped, which their owner has not taken back yet.
    pub(super) vacated: Vec<Retired>,
    /// Whether the next write should sweep, whatever its credit.
    pub(super) is_due: bool,
    /// Whether the last sweep found anything in a buffer, so that more may have been added.
    pub(super) are_buffers_in_use: bool,
    /// The entries that have been added singly since `timed_at`.
    additions: u32,
    timed_at: Option<Instant>,
}

/// What one sweep is to drop and to free.
pub(super) type Expired = (Vec<Retired>, Vec<Allocation>);

impl Backlog {
    /// Returns whether entries are coming so fast that their writer should have a buffer.
    pub(super) fn add_entry(&mut self, dead: Retired) -> bool {
        self.unsealed.push(dead);
        self.additions = (self.additions + 1) % STREAM_WRITES;
        self.additions == 0 && {
            let times = mem::replace(&mut self.timed_at, now()).zip(self.timed_at);
            times.is_some_and(|(start, end)| end - start < STREAM_GAP * STREAM_WRITES)
        }
    }

    pub(super) fn add_list(&mut self, entries: Vec<Retired>) {
        join(&mut self.unsealed, entries);
        (self.is_due, self.lists) = (true, self.lists + 1);
    }

    /// Takes charge of an allocation, for which there must be room in the list.
    pub(super) fn add_allocation(&mut self, allocation: Allocation) {
        self.unsealed_bytes += allocation.bytes;
        self.allocations.push((UNSEALED, allocation));
        self.is_due |= self.unsealed_bytes > SMALL_ALLOCATION_BYTES;
    }

    /// Gives a ticket to all that has none. Returns the newest ticket that anything waits for.
    pub(super) fn seal(&mut self, epochs: &Epochs) -> Option<Ticket> {
        let sealed = self.allocations.partition_point(|(ticket, _)| *ticket != UNSEALED);
        if !self.unsealed.is_empty() || sealed < self.allocations.len() {
            let ticket = epochs.take_ticket();
            self.allocations[sealed..].iter_mut().for_each(|(place, _)| *place = ticket);
            self.unsealed_bytes = 0;
            if !self.unsealed.is_empty() {
                self.sealed += self.unsealed.len();
                self.batches.push_back((ticket, mem::take(&mut self.unsealed)));
            }
        }
        let batch = self.batches.back().map(|(ticket, _)| *ticket);
        batch.max(self.allocations.last().map(|(ticket, _)| *ticket))
    }

    /// Takes out the allocations that nobody can reach, and up to `limit` such entries, given that
    /// `passed` had passed before the slots were read. `finish` must follow.
    pub(super) fn expire(&mut self, passed: Ticket, holds: &Holds, limit: usize) -> Expired {
        let until = passed.min(holds.free_until);
        let expired = self.allocations.partition_point(|(ticket, _)| *ticket <= until);
        let allocations = self.allocations.drain(..expired).map(|(_, it)| it).collect();

        let mut entries = Vec::new();
        // Another sweep may have added an entry whose slot was filled after this one read it.
        if self.held_until <= until {
            self.held.retain(|dead| {
                let stays = entries.len() == limit || holds.has(dead.entry);
                entries.extend((!stays).then_some(*dead));
                stays
            });
        }
        while let Some((ticket, batch)) = self.batches.front_mut() {
            let (ticket, room) = (*ticket, limit - entries.len());
            if ticket > until || room == 0 {
                break;
            }
            let mut taken = match batch.len().checked_sub(room) {
                Some(rest @ 1..) => batch.split_off(rest),
                _ => self.batches.pop_front().expect("it is the front").1,
            };
            self.sealed -= taken.len();
            taken.retain(|dead| {
                let is_held = holds.has(dead.entry);
                if is_held {
                    self.held.push(*dead);
                    self.held_until = ticket;
                }
                !is_held
            });
            join(&mut entries, taken);
        }
        self.is_due |= entries.len() == limit;

        // A spike must not leave its lists behind.
        self.batches.shrink_to(self.batches.len().next_power_of_two() * 4);
        self.held.shrink_to(self.held.len().next_power_of_two() * 4);
        self.sweeps += 1;
        self.dropping.extend((!entries.is_empty()).then_some((self.sweeps, entries.len())));
        (entries, allocations)
    }

    /// Ends a sweep, and takes the slots that it could not give back. Returns `lists`.
    pub(super) fn finish(&mut self, serial: Option<u64>, vacated: Vec<Retired>) -> u64 {
        self.dropping.retain(|&(other, _)| Some(other) != serial);
        join(&mut self.vacated, vacated);
        self.lists
    }

    /// Whether this sweep or an earlier one is still dropping entries.
    pub(super) fn is_dropping_up_to(&self, serial: u64) -> bool {
        self.dropping.iter().any(|&(other, _)| other <= serial)
    }

    /// The oldest ticket that has yet to be seen to pass, or that a hold of the whole map keeps.
    pub(super) fn oldest(&self) -> Option<Ticket> {
        let (batch, allocation) = (self.batches.front(), self.allocations.first());
        let tickets = batch.map(|it| it.0).into_iter().chain(allocation.map(|it| it.0));
        tickets.min().filter(|&ticket| ticket != UNSEALED)
    }

    /// Whether a sweep has had to leave something to a lookup, or to a hold of the whole map.
    pub(super) fn is_held_up(&self) -> bool {
        self.oldest().is_some() && self.oldest() <= self.tried_until
    }

    /// Takes out every entry, when the map has no other user.
    pub(super) fn take_all(&mut self) -> Vec<Retired> {
        let batches = self.batches.drain(..).flat_map(|(_, batch)| batch);
        self.held.drain(..).chain(batches).chain(self.unsealed.drain(..)).collect()
    }

    /// Entries that wait to be dropped.
    pub(super) fn entries(&self) -> usize {
        let dropping = self.dropping.iter().map(|(_, entries)| entries).sum::<usize>();
        self.unsealed.len() + self.sealed + self.held.len() + dropping
    }

    pub(super) fn shrink(&mut self) {
        _ = [&mut self.unsealed, &mut self.held, &mut self.vacated].map(Vec::shrink_to_fit);
        self.batches.shrink_to_fit();
        self.allocations.shrink_to_fit();
        self.dropping.shrink_to_fit();
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let lists = self.batches.iter().map(|(_, batch)| batch);
        let lists = lists.chain([&self.unsealed, &self.held, &self.vacated]);
        lists.map(Vec::capacity).sum::<usize>() * size_of::<Retired>()
            + self.allocations.iter().map(|(_, it)| it.bytes).sum::<usize>()
            + self.batches.capacity() * size_of::<(Ticket, Vec<Retired>)>()
            + self.allocations.capacity() * size_of::<(Ticket, Allocation)>()
            + self.dropping.capacity() * size_of::<(u64, usize)>()
    }
}

/// Adds `more` to `list`, in any order, by copying the shorter.
pub(super) fn join(list: &mut Vec<Retired>, mut more: Vec<Retired>) {
    if more.len() > list.len() {
        mem::swap(list, &mut more);
    }
    list.append(&mut more);
}

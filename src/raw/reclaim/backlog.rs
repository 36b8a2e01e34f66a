//! All that one map has retired and not yet dropped. It is used under that map's one shared lock.

use std::collections::VecDeque;
use std::mem;

use super::buffer::{Consumer, Producer};
use super::epoch::{Epochs, Ticket};
use super::hazard::Holds;
use super::retired::{Allocation, Dead};
use crate::error::{TryReserveError, try_grow};
use crate::sizes::SMALL_ALLOCATION_BYTES;

/// The ticket of an allocation that has none yet.
const UNSEALED: Ticket = Ticket(u64::MAX);

pub(super) struct Backlog {
    /// One for each thread in a dense stream.
    buffers: Vec<Consumer>,
    /// Entries with no ticket yet.
    unsealed: Vec<Dead>,
    /// Oldest first, as are the allocations.
    batches: VecDeque<(Ticket, Vec<Dead>)>,
    allocations: Vec<(Ticket, Allocation)>,
    /// The size of the allocations with no ticket yet.
    unsealed_bytes: usize,
    /// Entries that only their own hazard slots keep.
    held: Vec<Dead>,
    /// The serial number of each sweep that is dropping entries, and how many it took.
    dropping: Vec<(u64, usize)>,
    sweeps: u64,
    /// The slots of entries that have been dropped, which their owner has not taken back yet.
    pub(super) vacated: Vec<Dead>,
    /// Whether the next write should sweep, whatever its pace.
    pub(super) is_due: bool,
}

/// Entries that one sweep is to drop.
pub(super) struct Expired {
    pub(super) entries: Vec<Dead>,
    pub(super) serial: u64,
}

impl Backlog {
    pub(super) fn new() -> Self {
        Self {
            buffers: Vec::new(),
            unsealed: Vec::new(),
            batches: VecDeque::new(),
            allocations: Vec::new(),
            unsealed_bytes: 0,
            held: Vec::new(),
            dropping: Vec::new(),
            sweeps: 0,
            vacated: Vec::new(),
            is_due: false,
        }
    }

    pub(super) fn add_entries(&mut self, entries: impl IntoIterator<Item = Dead>) {
        self.unsealed.extend(entries);
        self.is_due |= self.has_unsealed_entries();
    }

    pub(super) fn add_list(&mut self, mut entries: Vec<Dead>) {
        if entries.len() > self.unsealed.len() {
            mem::swap(&mut entries, &mut self.unsealed);
        }
        self.add_entries(entries);
    }

    /// Takes charge of what `unlink` returns. If this fails, `unlink` has not been called.
    pub(super) fn add_allocation(
        &mut self,
        unlink: impl FnOnce() -> Allocation,
    ) -> Result<(), TryReserveError> {
        try_grow(&mut self.allocations, 1)?;
        let allocation = unlink();
        self.unsealed_bytes += allocation.bytes;
        self.allocations.push((UNSEALED, allocation));
        self.is_due |= self.unsealed_bytes > SMALL_ALLOCATION_BYTES;
        Ok(())
    }

    pub(super) fn add_buffer(&mut self, buffer: Consumer) {
        self.buffers.push(buffer);
    }

    /// Empties this thread's buffer, and the others unless `spare_active` is set and they are in
    /// use: entries are dropped fastest by the thread that last touched them.
    pub(super) fn gather(&mut self, mut own: Option<&mut Producer>, spare_active: bool) {
        let out = &mut self.unsealed;
        self.buffers.retain_mut(|buffer| {
            own.as_mut().is_some_and(|own| buffer.rewind(own, out))
                || buffer.take(out, spare_active)
        });
    }

    /// Gives a ticket to all that has none. Returns the newest ticket that anything waits for.
    pub(super) fn seal(&mut self, epochs: &Epochs) -> Option<Ticket> {
        self.is_due = false;
        let sealed = self.allocations.partition_point(|(ticket, _)| *ticket != UNSEALED);
        if self.has_unsealed_entries() || sealed < self.allocations.len() {
            let ticket = epochs.take_ticket();
            self.allocations[sealed..].iter_mut().for_each(|(place, _)| *place = ticket);
            self.unsealed_bytes = 0;
            if self.has_unsealed_entries() {
                self.batches.push_back((ticket, mem::take(&mut self.unsealed)));
            }
        }
        let batch = self.batches.back().map(|(ticket, _)| *ticket);
        batch.max(self.allocations.last().map(|(ticket, _)| *ticket))
    }

    /// Takes out the allocations that nobody can reach, given that `passed` had passed before the
    /// slots were read.
    pub(super) fn expired_allocations(&mut self, passed: Ticket, holds: &Holds) -> Vec<Allocation> {
        let until = passed.min(holds.free_until);
        let expired = self.allocations.partition_point(|(ticket, _)| *ticket <= until);
        self.allocations.drain(..expired).map(|(_, allocation)| allocation).collect()
    }

    /// The same for up to `limit` entries. If it takes any, `finish` must follow.
    pub(super) fn expired_entries(
        &mut self,
        passed: Ticket,
        holds: &Holds,
        limit: usize,
    ) -> Expired {
        let (until, mut entries) = (passed.min(holds.free_until), Vec::new());
        let mut room = limit;
        let mut released = Vec::new();
        self.held.retain(|dead| {
            let stays = room == 0 || holds.has(dead.entry);
            if !stays {
                released.push(*dead);
                room -= 1;
            }
            stays
        });
        while let Some((_, batch)) = self.batches.front_mut().filter(|(it, _)| *it <= until) {
            if room == 0 {
                break;
            }
            let mut taken = match batch.len().checked_sub(room) {
                Some(rest @ 1..) => batch.split_off(rest),
                _ => self.batches.pop_front().expect("it is the front").1,
            };
            taken.retain(|dead| {
                let is_held = holds.has(dead.entry);
                if is_held {
                    self.held.push(*dead);
                }
                !is_held
            });
            room -= taken.len();
            if entries.is_empty() { entries = taken } else { entries.append(&mut taken) }
        }
        entries.append(&mut released);
        self.is_due |= room == 0;

        self.sweeps += 1;
        if !entries.is_empty() {
            self.dropping.push((self.sweeps, entries.len()));
        }
        // A spike must not leave its lists behind.
        if self.batches.capacity() > 4 * self.batches.len() + 16 {
            self.batches.shrink_to(2 * self.batches.len());
        }
        if self.held.capacity() > 4 * self.held.len() + 16 {
            self.held.shrink_to(2 * self.held.len());
        }
        Expired { entries, serial: self.sweeps }
    }

    /// Ends a sweep that has dropped its entries.
    pub(super) fn finish(&mut self, mut dropped: Expired) {
        self.dropping.retain(|&(serial, _)| serial != dropped.serial);
        if self.vacated.is_empty() {
            self.vacated = dropped.entries;
        } else {
            self.vacated.append(&mut dropped.entries);
        }
    }

    /// Whether a sweep before this one is still dropping entries.
    pub(super) fn is_dropping_before(&self, serial: u64) -> bool {
        self.dropping.iter().any(|&(other, _)| other < serial)
    }

    pub(super) fn has_batch_before(&self, passed: Ticket) -> bool {
        self.batches.front().is_some_and(|(ticket, _)| *ticket <= passed)
    }

    pub(super) fn has_unsealed_entries(&self) -> bool {
        !self.unsealed.is_empty()
    }

    /// Whether anything has a ticket and waits for it, or for a hold of the whole map.
    pub(super) fn is_blocked(&self) -> bool {
        !self.batches.is_empty() || self.allocations.first().is_some_and(|it| it.0 != UNSEALED)
    }

    /// Whether anything that a sweep has looked at is still there.
    pub(super) fn has_leftovers(&self) -> bool {
        self.is_blocked() || !self.held.is_empty()
    }

    /// Whether a sweep might find work.
    pub(super) fn is_waiting(&self) -> bool {
        self.has_leftovers() || !self.buffers.is_empty() || !self.vacated.is_empty()
    }

    /// Takes out every entry, when the map has no other user.
    pub(super) fn take_all(&mut self) -> impl Iterator<Item = Dead> {
        self.gather(None, false);
        let batches = self.batches.drain(..).flat_map(|(_, batch)| batch);
        self.held.drain(..).chain(batches).chain(self.unsealed.drain(..))
    }

    /// Entries that wait to be dropped.
    pub(super) fn entries(&self) -> usize {
        self.buffers.iter().map(Consumer::waiting).sum::<usize>()
            + self.batches.iter().map(|(_, batch)| batch.len()).sum::<usize>()
            + self.dropping.iter().map(|(_, entries)| entries).sum::<usize>()
            + self.unsealed.len()
            + self.held.len()
    }

    pub(super) fn shrink(&mut self) {
        self.buffers.shrink_to_fit();
        self.unsealed.shrink_to_fit();
        self.batches.shrink_to_fit();
        self.allocations.shrink_to_fit();
        self.held.shrink_to_fit();
        self.dropping.shrink_to_fit();
        self.vacated.shrink_to_fit();
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let lists = self.batches.iter().map(|(_, batch)| batch);
        let lists = lists.chain([&self.unsealed, &self.held, &self.vacated]);
        lists.map(Vec::capacity).sum::<usize>() * size_of::<Dead>()
            + self.buffers.iter().map(Consumer::heap_bytes).sum::<usize>()
            + self.allocations.iter().map(|(_, it)| it.bytes).sum::<usize>()
            + self.buffers.capacity() * size_of::<Consumer>()
            + self.batches.capacity() * size_of::<(Ticket, Vec<Dead>)>()
            + self.allocations.capacity() * size_of::<(Ticket, Allocation)>()
            + self.dropping.capacity() * size_of::<(u64, usize)>()
    }
}

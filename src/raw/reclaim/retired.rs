//! The dead entries and replaced tables of one map, each waiting for its grace period.

use std::collections::VecDeque;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use super::epoch::Ticket;
use crate::error::{TryReserveError, try_grow};
use crate::sizes::{BATCH, RECLAIM_PATIENCE, SMALL_TABLE_BYTES};
use crate::sync::{AtomicU32, Mutex, MutexGuard};

/// The most writes between two sweeps while something overdue waits.
const MAX_PAUSE: u32 = 32;

/// Steps that see a ticket through when nothing is pinned: two, and one to spare.
const EAGER_STEPS: u32 = 3;

/// Memory that readers may still be in, and whose drop runs no user code.
pub(in crate::raw) trait Allocation {
    fn heap_bytes(&self) -> usize;
}

pub(in crate::raw) struct Retired<D, A> {
    /// Writes until the next sweep, or 0 if none is wanted. Every write loads it, so it has a
    /// cache line to itself. All accesses are Relaxed: it decides only who sweeps and when, and
    /// the queue's lock orders the rest.
    countdown: CachePadded<AtomicU32>,
    /// Taken under a shard's lock or under none. No user code runs under it.
    queue: Mutex<Queue<D, A>>,
}

struct Queue<D, A> {
    /// Dead entries that have no ticket yet.
    open: Vec<D>,
    /// Oldest first, as are the tables.
    batches: VecDeque<(Ticket, Vec<D>)>,
    tables: Vec<(Ticket, A)>,
    /// Slots whose entry has been dropped, but whose shard was busy.
    vacated: Vec<D>,
    /// Entries in `batches`.
    batched: usize,
    /// Entries that sweeps have taken out and not finished dropping.
    dropping: usize,
    /// Places in `tables` that `expect_table` has promised.
    promised: usize,
    /// The size of `tables`.
    table_bytes: usize,
    /// Whether something large has come in since the last sweep.
    eager: bool,
    /// The last countdown. It doubles while sweeps achieve nothing.
    pause: u32,
}

impl<D, A: Allocation> Queue<D, A> {
    fn seal(&mut self) {
        if !self.open.is_empty() {
            self.batched += self.open.len();
            self.batches.push_back((Ticket::take(), mem::take(&mut self.open)));
        }
    }

    fn newest(&self) -> Option<Ticket> {
        let batch = self.batches.back().map(|(ticket, _)| *ticket);
        batch.max(self.tables.last().map(|(ticket, _)| *ticket))
    }

    /// Whether more entries wait than the steady flow of batches accounts for.
    fn is_behind(&self) -> bool {
        self.batched > 2 * BATCH
    }
}

impl<D, A: Allocation> Retired<D, A> {
    pub(in crate::raw) fn new() -> Self {
        Self {
            countdown: CachePadded::new(AtomicU32::new(0)),
            queue: Mutex::new(Queue {
                open: Vec::new(),
                batches: VecDeque::new(),
                tables: Vec::new(),
                vacated: Vec::new(),
                batched: 0,
                dropping: 0,
                promised: 0,
                table_bytes: 0,
                eager: false,
                pause: 1,
            }),
        }
    }

    /// Takes charge of entries that no current index names any more.
    pub(in crate::raw) fn add_entries(&self, entries: impl Iterator<Item = D>) {
        let mut queue = self.queue.lock();
        if queue.open.is_empty() {
            queue.open.reserve_exact(BATCH);
        }
        queue.open.extend(entries);
        if queue.open.len() >= BATCH {
            queue.seal();
            self.countdown.store(1, Relaxed);
        }
    }

    /// Makes room for a table, so that `add_table` need not allocate.
    pub(in crate::raw) fn expect_table(&self) -> Result<(), TryReserveError> {
        let queue = &mut *self.queue.lock();
        try_grow(&mut queue.tables, queue.promised + 1)?;
        queue.promised += 1;
        Ok(())
    }

    /// Takes charge of an expected table that is no longer published.
    pub(in crate::raw) fn add_table(&self, table: A) {
        let mut queue = self.queue.lock();
        queue.promised -= 1;
        queue.table_bytes += table.heap_bytes();
        queue.tables.push((Ticket::take(), table));
        if queue.table_bytes > SMALL_TABLE_BYTES {
            self.demand_sweep(queue);
        }
    }

    /// Has the next sweep try to clear everything.
    pub(in crate::raw) fn make_eager(&self) {
        let mut queue = self.queue.lock();
        queue.seal();
        if queue.newest().is_some() {
            self.demand_sweep(queue);
        }
    }

    fn demand_sweep(&self, mut queue: MutexGuard<'_, Queue<D, A>>) {
        queue.eager = true;
        queue.pause = 1;
        self.countdown.store(1, Relaxed);
    }

    #[inline]
    pub(in crate::raw) fn wants_sweep(&self) -> bool {
        self.countdown.load(Relaxed) != 0
    }

    /// Counts one write, and returns whether it is the one that sweeps.
    pub(in crate::raw) fn count_down(&self) -> bool {
        self.countdown.fetch_update(Relaxed, Relaxed, |writes| writes.checked_sub(1)) == Ok(1)
    }

    /// Moves the epoch along as far as one sweep should.
    pub(in crate::raw) fn advance_a_little(&self) {
        let mut queue = self.queue.lock();
        let (ticket, patience) = if mem::take(&mut queue.eager) {
            (queue.newest(), EAGER_STEPS)
        } else {
            (queue.batches.front().map(|(ticket, _)| *ticket).or(queue.newest()), 1)
        };
        let behind = queue.is_behind();
        drop(queue);
        match ticket {
            Some(ticket) if behind => ticket.advance(patience),
            Some(ticket) => ticket.try_advance(patience),
            None => {}
        }
    }

    /// Gives everything a ticket and moves the epoch along as far as the pins allow.
    pub(in crate::raw) fn advance_all(&self) {
        let mut queue = self.queue.lock();
        queue.seal();
        let newest = queue.newest();
        drop(queue);
        if let Some(ticket) = newest {
            ticket.advance(RECLAIM_PATIENCE);
        }
    }

    /// Takes out all whose grace period has passed, and sets the time of the next sweep.
    pub(in crate::raw) fn take_expired(&self) -> Expired<D, A> {
        let mut queue = self.queue.lock();
        let passed = Ticket::latest_passed();
        let batches = queue.batches.partition_point(|(ticket, _)| *ticket <= passed);
        let tables = queue.tables.partition_point(|(ticket, _)| *ticket <= passed);
        let expired = Expired {
            batches: queue.batches.drain(..batches).map(|(_, batch)| batch).collect(),
            tables: queue.tables.drain(..tables).map(|(_, table)| table).collect(),
            vacated: mem::take(&mut queue.vacated),
        };
        let entries: usize = expired.batches.iter().map(Vec::len).sum();
        queue.batched -= entries;
        queue.dropping += entries;
        queue.table_bytes -= expired.tables.iter().map(A::heap_bytes).sum::<usize>();
        queue.pause = if batches + tables > 0 { 1 } else { (queue.pause * 2).min(MAX_PAUSE) };
        if queue.is_behind() || queue.table_bytes > SMALL_TABLE_BYTES {
            self.countdown.store(queue.pause, Relaxed);
        }
        expired
    }

    /// Takes out everything, when the map has no other user.
    pub(in crate::raw) fn take_all(&mut self) -> impl Iterator<Item = D> {
        let queue = self.queue.get_mut();
        queue.batches.drain(..).flat_map(|(_, batch)| batch).chain(queue.open.drain(..))
    }

    /// Ends a sweep that has dropped `entries` entries, and could not give back the slots in `vacated`.
    pub(in crate::raw) fn finish_sweep(&self, entries: usize, vacated: Vec<D>) {
        let mut queue = self.queue.lock();
        queue.dropping -= entries;
        queue.vacated.extend(vacated);
    }

    pub(in crate::raw) fn take_vacated(&self, wanted: impl Fn(&D) -> bool) -> Vec<D> {
        let mut queue = self.queue.lock();
        let (own, others) = mem::take(&mut queue.vacated).into_iter().partition(wanted);
        queue.vacated = others;
        own
    }

    pub(in crate::raw) fn is_empty(&self) -> bool {
        let queue = self.queue.lock();
        queue.open.is_empty() && queue.newest().is_none() && queue.dropping == 0
    }

    /// Entries that wait to be dropped.
    pub(in crate::raw) fn entries(&self) -> usize {
        let queue = self.queue.lock();
        queue.open.len() + queue.batched + queue.dropping
    }

    pub(in crate::raw) fn shrink(&self) {
        let mut queue = self.queue.lock();
        queue.batches.shrink_to_fit();
        let places = queue.tables.len() + queue.promised;
        queue.tables.shrink_to(places);
    }

    pub(in crate::raw) fn heap_bytes(&self) -> usize {
        let queue = self.queue.lock();
        let batched: usize = queue.batches.iter().map(|(_, batch)| batch.capacity()).sum();
        (batched + queue.open.capacity() + queue.vacated.capacity()) * size_of::<D>()
            + queue.batches.capacity() * size_of::<(Ticket, Vec<D>)>()
            + queue.tables.capacity() * size_of::<(Ticket, A)>()
            + queue.table_bytes
    }
}

/// What no reader can reach any more.
pub(in crate::raw) struct Expired<D, A> {
    pub(in crate::raw) batches: Vec<Vec<D>>,
    pub(in crate::raw) tables: Vec<A>,
    pub(in crate::raw) vacated: Vec<D>,
}

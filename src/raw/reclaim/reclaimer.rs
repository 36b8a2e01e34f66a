//! A map's reclaimer: it takes what writers retire, and decides which write sweeps.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::backlog::Backlog;
use super::buffer::Buffers;
use super::destroy::Destroyer;
use super::domain::MapId;
use super::hold::thread_holds_entry_of;
use super::lease::{is_in_lookup, own_seat};
use super::pace::{Pace, with_pace};
use super::reentry::Activity;
use super::retired::{Allocation, Retired};
use super::sweep::{Cause, Sweep};
use crate::error::{TryReserveError, try_grow};
use crate::sizes::{BATCH, sweep_nesting};
use crate::sync::{AtomicU32, AtomicUsize, Mutex, Patience, domain, now};

/// A write that retires nothing has nothing to do.
const IDLE: u32 = 0;
/// Entries with destructors may be waiting, so a write sweeps if its thread has credit.
const WAITING: u32 = 1;
/// A lookup or a hold keeps a backlog, so some writes sweep with no credit too.
const BLOCKED: u32 = 2;
/// The next write sweeps.
const DUE: u32 = 3;

/// What to do about a lock that another thread holds.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::raw) enum Busy {
    Wait,
    Skip,
}

/// The map that a reclaimer serves, if it retires entries. One that retires only allocations passes
/// `None` in its place.
pub(in crate::raw) trait EntryOwner {
    /// Live entries.
    fn len(&self) -> usize;

    /// How many vacated slots are worth a call of `recycle` in a stream of writes.
    fn recycling_batch(&self) -> usize;

    /// # Safety
    ///
    /// Each must be an entry that this owner retired, which nothing may use now or later.
    unsafe fn destroy(&self, entries: &[Retired], destroyer: &mut Destroyer);

    /// Takes slots back, and leaves in the list those that it skips.
    ///
    /// # Safety
    ///
    /// Each must be a slot that this owner retired, whose entry has been dropped.
    unsafe fn recycle(&self, slots: &mut Vec<Retired>, busy: Busy);
}

/// Holds one map's dead entries and unlinked allocations.
pub(in crate::raw) struct Reclaimer {
    pub(in crate::raw) id: MapId,
    pub(super) shared: Box<Shared>,
}

/// Every write reads the first cache line, which seldom changes. Its atomics but for `buffers` are
/// always Relaxed: they decide only who sweeps and when.
#[repr(C, align(64))]
pub(super) struct Shared {
    /// A summary of the backlog, stored under its lock.
    status: AtomicU32,
    pub(super) has_destructor: bool,
    /// At zero, the entries count as slow to drop.
    pub(super) slow_sweeps_to_confirm: AtomicU32,
    /// The entries that make a batch. It is below its limit while destructors remove others.
    pub(super) batch: AtomicUsize,
    pub(super) batch_limit: usize,
    pub(super) buffers: Buffers,
    _gap: u64,
    /// Protected by this map's writer that is advancing the epoch, so that the others can wait for it.
    pub(super) advancing: domain::Mutex<()>,
    /// Taken under a shard's lock or under none. No user code and no grace period runs under it.
    pub(super) backlog: Mutex<Backlog>,
}

impl Reclaimer {
    /// For entries of which `batch_limit`, at most `BATCH`, make a batch.
    pub(in crate::raw) fn new(batch_limit: usize, has_destructor: bool) -> Self {
        assert!(batch_limit <= BATCH);
        let id = MapId::new();
        let shared = Box::new(Shared {
            status: AtomicU32::new(IDLE),
            has_destructor,
            slow_sweeps_to_confirm: AtomicU32::new(1),
            batch: AtomicUsize::new(batch_limit),
            batch_limit,
            buffers: Buffers::default(),
            _gap: 0,
            advancing: domain::Mutex::new(()),
            backlog: Mutex::new(Backlog::default()),
        });
        Self { id, shared }
    }

    /// What a thread is doing while it holds one of this map's shard locks.
    pub(in crate::raw) fn locking(&self) -> Activity {
        Activity::locking(&*self.shared)
    }

    /// Ends a write, with no lock of this map held. It may run destructors.
    ///
    /// # Safety
    ///
    /// `owner` must be this reclaimer's. A `dead` entry must be its own, unlinked, and given up.
    #[inline(always)]
    pub(in crate::raw) unsafe fn after_write(
        &self,
        owner: Option<&dyn EntryOwner>,
        dead: Option<Retired>,
    ) {
        let status = self.shared.status.load(Relaxed);
        if dead.is_some() {
            self.batch_or_sweep(owner, status, dead);
        } else if status != IDLE {
            self.help_sweep(owner, status);
        }
    }

    /// Takes charge of entries, and leaves them to the next sweep.
    ///
    /// # Safety
    ///
    /// Each must be the owner's, unlinked, and given up.
    pub(in crate::raw) unsafe fn retire_all(&self, entries: Vec<Retired>) {
        self.with_backlog(|backlog| backlog.add_list(entries));
    }

    /// Takes charge of what `unlink` returns. If this fails, `unlink` has not been called.
    pub(in crate::raw) fn retire_allocation(
        &self,
        unlink: impl FnOnce() -> Allocation,
    ) -> Result<(), TryReserveError> {
        self.with_backlog(|b| try_grow(&mut b.allocations, 1).map(|_| b.add_allocation(unlink())))
    }

    /// Takes out the vacated slots that are `wanted`.
    pub(in crate::raw) fn take_vacated(&self, wanted: &dyn Fn(&Retired) -> bool) -> Vec<Retired> {
        let mut taken = Vec::new();
        self.with_backlog(|it| (taken, it.vacated) = it.vacated.drain(..).partition(wanted));
        taken
    }

    /// Has the next write sweep.
    pub(in crate::raw) fn sweep_soon(&self) {
        self.with_backlog(|backlog| backlog.is_due = true);
    }

    /// Ends a call on the whole map, which drops all that it can and waits for no lookup.
    ///
    /// # Safety
    ///
    /// `owner` must be this reclaimer's.
    pub(in crate::raw) unsafe fn after_bulk_write(&self, owner: Option<&dyn EntryOwner>) {
        if self.shared.status.load(Relaxed) != IDLE && self.may_sweep() {
            Sweep::new(self, owner, Cause::Credit, Busy::Skip).until_done(None);
        }
    }

    /// As `after_bulk_write`, for the drop of an iterator that lends what it removes. One of its
    /// items may be on its way out of a function, and a destructor's panic would then leak it.
    ///
    /// # Safety
    ///
    /// `owner` must be this reclaimer's.
    pub(in crate::raw) unsafe fn after_lending_bulk_write(&self, owner: Option<&dyn EntryOwner>) {
        if thread_holds_entry_of(&self.id) {
            self.sweep_soon();
        } else {
            // SAFETY: the caller promises that the owner is this reclaimer's.
            unsafe { self.after_bulk_write(owner) };
        }
    }

    /// Drops all that no reference holds. Returns whether nothing is left waiting.
    ///
    /// # Safety
    ///
    /// `owner` must be this reclaimer's.
    pub(in crate::raw) unsafe fn reclaim(
        &self,
        owner: Option<&dyn EntryOwner>,
        shards: Busy,
    ) -> bool {
        if !self.may_sweep() {
            self.sweep_soon();
            return self.footprint().0 == 0 && self.shared.backlog.lock().oldest().is_none();
        }
        Sweep::new(self, owner, Cause::Credit, shards).until_done(Some(Patience::default()))
    }

    /// Hands over every dead entry, when the map has no other user.
    pub(in crate::raw) fn take_all(&mut self) -> Vec<Retired> {
        let Shared { buffers, backlog, .. } = &mut *self.shared;
        buffers.take(&mut backlog.get_mut().unsealed, 0);
        backlog.get_mut().take_all()
    }

    /// Gives back the spare room of the lists.
    pub(in crate::raw) fn shrink(&self) {
        self.shared.backlog.lock().shrink();
    }

    /// Entries that wait to be dropped, and the bytes that this has allocated or taken over.
    pub(in crate::raw) fn footprint(&self) -> (usize, usize) {
        let backlog = self.shared.backlog.lock();
        let (entries, bytes) = self.shared.buffers.footprint();
        (entries + backlog.entries(), bytes + size_of::<Shared>() + backlog.heap_bytes())
    }

    /// Ends a write that retired nothing, in a map that has something waiting.
    #[inline(never)]
    fn help_sweep(&self, owner: Option<&dyn EntryOwner>, status: u32) {
        self.batch_or_sweep(owner, status, None);
    }

    #[inline(always)]
    fn batch_or_sweep(&self, owner: Option<&dyn EntryOwner>, status: u32, dead: Option<Retired>) {
        if !self.joins_batch(status, dead) {
            self.after_unbatched_write(owner, status, dead);
        }
    }

    /// Ends a write in the midst of a batch, with no clock and no lock. Returns whether it could.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn joins_batch(&self, status: u32, dead: Option<Retired>) -> bool {
        let Shared { has_destructor, ref batch, .. } = *self.shared;
        // An entry that would be the first in its buffer may be a rare one, so it gets the clock.
        status == if has_destructor { WAITING } else { IDLE }
            && (!has_destructor || with_pace(Pace::skip))
            && dead.is_none_or(|dead| self.buffer(dead, 2..batch.load(Relaxed)).is_some())
    }

    #[inline(always)]
    fn buffer(&self, dead: Retired, lengths: Range<usize>) -> Option<usize> {
        self.shared.buffers.push(own_seat(self.id.domain)?, dead, lengths)
    }

    #[cold]
    #[inline(never)]
    fn after_unbatched_write(
        &self,
        owner: Option<&dyn EntryOwner>,
        status: u32,
        mut dead: Option<Retired>,
    ) {
        if !self.may_sweep() {
            // The sweep that is running this destructor, or else the next write, sees to it.
            return dead.into_iter().for_each(|it| self.with_backlog(|b| b.add_list(vec![it])));
        }
        let Shared { has_destructor, ref slow_sweeps_to_confirm, .. } = *self.shared;
        let (start, slow) = (has_destructor.then(now).flatten(), slow_sweeps_to_confirm);
        if has_destructor && with_pace(|pace| pace.allows_sweep(start, slow.load(Relaxed) == 0)) {
            Sweep::new(self, owner, Cause::Credit, Busy::Skip).for_write(start, dead);
        } else if status == DUE
            || status == BLOCKED && with_pace(Pace::retries)
            || dead.take().is_some_and(|dead| self.put_off(dead, status))
        {
            Sweep::new(self, owner, Cause::Count, Busy::Skip).for_write(start, dead);
        }
    }

    /// Leaves an entry to a later sweep. Returns whether it has completed a batch.
    fn put_off(&self, dead: Retired, status: u32) -> bool {
        let Shared { has_destructor, ref buffers, ref batch, .. } = *self.shared;
        // Under an idle status, writes that retire nothing would overlook a destructor in a buffer.
        // They still do if a sweep is just finding all the buffers empty, until the next that does.
        let may_buffer = !has_destructor || status != IDLE;
        if let Some(len) = may_buffer.then(|| self.buffer(dead, 1..BATCH + 1)).flatten() {
            return len >= batch.load(Relaxed);
        }
        self.with_backlog(|backlog| {
            if let (true, Some(seat)) = (backlog.add_entry(dead), own_seat(self.id.domain)) {
                buffers.open(seat, self.id.domain.pool.ownable);
            }
            backlog.unsealed.len() >= batch.load(Relaxed)
        })
    }

    /// Whether this thread may run this map's destructors now. It may not from within one of them,
    /// nor from an `Eq` or a `Clone` during a lookup.
    fn may_sweep(&self) -> bool {
        !Activity::sweeping(&*self.shared).is_under_way()
            && Activity::depth() < sweep_nesting()
            && !is_in_lookup()
    }

    pub(super) fn with_backlog<R>(&self, change: impl FnOnce(&mut Backlog) -> R) -> R {
        let mut backlog = self.shared.backlog.lock();
        let result = change(&mut backlog);
        self.publish_status(&backlog);
        result
    }

    pub(super) fn publish_status(&self, backlog: &Backlog) {
        let lists = [&backlog.unsealed, &backlog.held, &backlog.vacated];
        let has_work = backlog.are_buffers_in_use || lists.iter().any(|list| !list.is_empty());
        let calm = if self.shared.has_destructor && has_work { WAITING } else { IDLE };
        let status = if backlog.is_held_up() { BLOCKED } else { calm };
        let status = if backlog.is_due { DUE } else { status };
        if self.shared.status.load(Relaxed) != status {
            self.shared.status.store(status, Relaxed);
        }
    }
}

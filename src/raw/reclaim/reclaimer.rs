//! A map's reclaimer: it takes what writers retire, and decides which write sweeps.
//!
//! Every write to one key ends here, after it has unlocked its shard. It sweeps if
//!
//! - the map's entries have destructors, some are waiting, and the thread's [budget](super::budget)
//!   allows it, as it always does at a service's pace; or
//! - its entry has filled a batch; or
//! - a sweep is *due*: large tables have been replaced, or an earlier call left work; or
//! - the backlog is blocked by a lookup or a map hazard, and it is this thread's turn to try again.
//!
//! Otherwise it leaves its entry in a batch. A call on the whole map ends with a sweep if anything
//! is waiting. No call sweeps from inside a lookup, or from one of the same map's destructors.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::budget::{SweepBudget, with_budget};
use super::domain::MapId;
use super::entry_store::{Busy, EntryStore};
use super::reentry::Activity;
use super::retired::{Allocation, Retired};
use super::state::{BacklogStatus, ReclaimerState};
use super::sweep::{Sweep, SweepCause};
use super::thread::{OwnedNumber, count_retirement, is_in_lookup};
use crate::error::TryReserveError;
use crate::sizes::{BATCH, sweep_nesting};
use crate::sync::{Patience, now};

/// Keeps one map's retired entries and allocations until they can be dropped.
pub(in crate::raw) struct Reclaimer {
    pub(in crate::raw) id: MapId,
    state: Box<ReclaimerState>,
}

impl Reclaimer {
    /// For entries of which `batch_limit`, at most `BATCH`, make a batch.
    pub(in crate::raw) fn new(batch_limit: usize, has_destructor: bool) -> Self {
        assert!(batch_limit <= BATCH);
        Self { id: MapId::new(), state: Box::new(ReclaimerState::new(batch_limit, has_destructor)) }
    }

    /// What a thread is doing while it holds one of this map's shard locks.
    pub(in crate::raw) fn locking(&self) -> Activity {
        Activity::locking(&*self.state)
    }

    /// Ends a write to one key, with no lock of this map held. It may run destructors.
    ///
    /// # Safety
    ///
    /// `store` must be this reclaimer's. A `retired` entry must be its own, unlinked, and given up.
    #[inline(always)]
    pub(in crate::raw) unsafe fn after_write(
        &self,
        store: Option<&dyn EntryStore>,
        retired: Option<Retired>,
    ) {
        let status = self.state.status();
        // SAFETY: the caller's promises are the ones that these need.
        unsafe {
            if retired.is_some() {
                self.batch_or_sweep(store, status, retired);
            } else if status != BacklogStatus::IDLE {
                self.help_with_backlog(store, status);
            }
        }
    }

    /// Takes charge of entries, and leaves them to the next sweep.
    ///
    /// # Safety
    ///
    /// Each must be the store's, unlinked, and given up.
    pub(in crate::raw) unsafe fn retire_all(&self, entries: Vec<Retired>) {
        self.state.with_backlog(|backlog| backlog.add_list(entries));
    }

    /// Takes charge of what `unlink` returns. If this fails, `unlink` has not been called.
    pub(in crate::raw) fn retire_allocation(
        &self,
        unlink: impl FnOnce() -> Allocation,
    ) -> Result<(), TryReserveError> {
        self.state.with_backlog(|backlog| backlog.add_allocation(unlink))
    }

    /// Takes out slots of dropped entries that are `wanted`, for the caller to reuse. It may leave some.
    pub(in crate::raw) fn take_vacated(&self, wanted: &dyn Fn(&Retired) -> bool) -> Vec<Retired> {
        self.state.with_backlog(|backlog| backlog.take_vacated_if(wanted))
    }

    /// Has the next write sweep.
    pub(in crate::raw) fn sweep_soon(&self) {
        self.state.with_backlog(|backlog| backlog.is_due = true);
    }

    /// Ends a call on the whole map, which drops all that it can and waits for no lookup.
    ///
    /// # Safety
    ///
    /// `store` must be this reclaimer's.
    pub(in crate::raw) unsafe fn after_bulk_write(&self, store: Option<&dyn EntryStore>) {
        // SAFETY: the caller promises that the store is this reclaimer's.
        if let Some(sweep) = unsafe { self.sweep_after_bulk_write(store) } {
            sweep.finish();
        }
    }

    /// As `after_bulk_write`, for the drop of an iterator that lends what it removes. It keeps a
    /// destructor's panic from leaking one of the iterator's items.
    ///
    /// # Safety
    ///
    /// `store` must be this reclaimer's.
    pub(in crate::raw) unsafe fn after_lending_bulk_write(&self, store: Option<&dyn EntryStore>) {
        // SAFETY: the caller promises that the store is this reclaimer's.
        if let Some(sweep) = unsafe { self.sweep_after_bulk_write(store) } {
            sweep.finish_without_leaking();
        }
    }

    /// Drops all that no reference holds. Returns whether nothing is left waiting.
    ///
    /// # Safety
    ///
    /// `store` must be this reclaimer's.
    pub(in crate::raw) unsafe fn reclaim(
        &self,
        store: Option<&dyn EntryStore>,
        shards: Busy,
    ) -> bool {
        if !self.may_sweep() {
            return self.state.with_backlog(|backlog| {
                backlog.is_due = true;
                self.state.retired_len(backlog) == 0 && backlog.oldest_ticket().is_none()
            });
        }
        // SAFETY: the caller promises that the store is this reclaimer's.
        let mut sweep = unsafe { self.new_sweep(store, SweepCause::Promptness, shards) };
        let is_clear = sweep.run_until_done(Some(Patience::default()));
        sweep.finish();
        is_clear
    }

    /// Hands over every retired entry, when the map has no other user.
    pub(in crate::raw) fn take_all(&mut self) -> Vec<Retired> {
        let backlog = self.state.backlog.get_mut();
        self.state.buffers.take(&mut backlog.unticketed, 0);
        backlog.take_all()
    }

    /// Gives back the spare room of the lists.
    pub(in crate::raw) fn shrink(&self) {
        self.state.backlog.lock().shrink();
    }

    /// Entries that wait to be dropped, and the bytes that this has allocated or taken over.
    pub(in crate::raw) fn footprint(&self) -> (usize, usize) {
        let backlog = self.state.backlog.lock();
        let in_lists = backlog.heap_bytes() + self.state.buffers.heap_bytes();
        (self.state.retired_len(&backlog), size_of::<ReclaimerState>() + in_lists)
    }

    /// Ends a write that retired nothing, in a map that has something waiting. It is out of line so
    /// that an insertion stays small.
    ///
    /// # Safety
    ///
    /// As for `after_write`.
    #[inline(never)]
    unsafe fn help_with_backlog(&self, store: Option<&dyn EntryStore>, status: BacklogStatus) {
        // SAFETY: the caller's promises are the same.
        unsafe { self.batch_or_sweep(store, status, None) };
    }

    /// # Safety
    ///
    /// As for `after_write`.
    #[inline(always)]
    unsafe fn batch_or_sweep(
        &self,
        store: Option<&dyn EntryStore>,
        status: BacklogStatus,
        retired: Option<Retired>,
    ) {
        let is_done = self.try_fast_path(status, retired);
        if !is_done {
            // SAFETY: the caller's promises are the same.
            unsafe { self.slow_path(store, status, retired) };
        }
    }

    /// Ends a write in the midst of a stream, with no clock and no lock. Returns whether it could.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_fast_path(&self, status: BacklogStatus, retired: Option<Retired>) -> bool {
        let has_destructor = self.state.has_destructor;
        let usual = if has_destructor { BacklogStatus::WAITING } else { BacklogStatus::IDLE };
        if status != usual {
            return false;
        }
        if has_destructor {
            let is_over_budget = with_budget(SweepBudget::skip_clock);
            if !is_over_budget {
                return false;
            }
        }
        let Some(retired) = retired else { return true };
        // An empty buffer suggests that writes are rare, so its first entry has to check the
        // budget. The entry that fills a batch has to sweep.
        let neither_first_nor_last = 2..self.state.batch_len.load(Relaxed);
        self.push_to_buffer(retired, neither_first_nor_last).is_some()
    }

    /// Decides whether a write sweeps, by the rules at the top of this file.
    ///
    /// # Safety
    ///
    /// As for `after_write`.
    #[cold]
    #[inline(never)]
    unsafe fn slow_path(
        &self,
        store: Option<&dyn EntryStore>,
        status: BacklogStatus,
        mut retired: Option<Retired>,
    ) {
        if !self.may_sweep() {
            // The sweep that is running this destructor, or else the next write, sees to it.
            if let Some(retired) = retired {
                self.state.with_backlog(|backlog| backlog.add_list(vec![retired]));
            }
            return;
        }
        if retired.is_some() {
            count_retirement(self.id.domain);
        }

        // Nobody can tell when an entry with no destructor goes, so those need no clock.
        let start = if self.state.has_destructor { now() } else { None };
        let cause = if self.budget_allows_sweep(start) {
            SweepCause::Promptness
        } else if is_sweep_forced(status) {
            SweepCause::Backlog
        } else {
            let Some(entry) = retired.take() else { return };
            let batch_len = self.add_to_batch(entry, status);
            if batch_len < self.state.batch_len.load(Relaxed) {
                return;
            }
            SweepCause::Backlog
        };
        // SAFETY: the caller promises that the store is this reclaimer's.
        let mut sweep = unsafe { self.new_sweep(store, cause, Busy::Skip) };
        sweep.run_for_write(start, retired);
        sweep.finish();
    }

    fn budget_allows_sweep(&self, now: Option<Instant>) -> bool {
        if !self.state.has_destructor {
            return false;
        }
        let drops_slowly = self.state.slow_sweeps_needed.load(Relaxed) == 0;
        with_budget(|budget| budget.allows_sweep(now, drops_slowly))
    }

    /// Leaves an entry to a later sweep, in this thread's buffer or else in the backlog. Returns
    /// how many entries now wait in that place.
    fn add_to_batch(&self, retired: Retired, status: BacklogStatus) -> usize {
        // A push to a buffer does not change the status. While that is idle, writes that retire
        // nothing would overlook the entry's destructor. They still do if a sweep is just finding
        // all the buffers empty, until the next write that retires something.
        let may_buffer = !self.state.has_destructor || status != BacklogStatus::IDLE;
        if may_buffer {
            let any_that_fits = 1..BATCH + 1;
            if let Some(len) = self.push_to_buffer(retired, any_that_fits) {
                return len;
            }
        }
        let domain = self.id.domain;
        self.state.with_backlog(|backlog| {
            let is_stream = backlog.add_entry(retired);
            if is_stream {
                if let Some(participant) = OwnedNumber::of_this_thread(domain) {
                    self.state.buffers.open(participant, domain.pool.ownable);
                }
            }
            backlog.unticketed.len()
        })
    }

    /// Adds an entry to this thread's buffer, if it has one and the new length is within
    /// `new_lengths`. Returns that length.
    #[inline(always)]
    fn push_to_buffer(&self, retired: Retired, new_lengths: Range<usize>) -> Option<usize> {
        let participant = OwnedNumber::of_this_thread(self.id.domain)?;
        self.state.buffers.push(participant, retired, new_lengths)
    }

    /// Sweeps if anything is waiting, and returns the sweep for the caller to finish.
    ///
    /// # Safety
    ///
    /// `store` must be this reclaimer's.
    unsafe fn sweep_after_bulk_write<'s>(
        &'s self,
        store: Option<&'s dyn EntryStore>,
    ) -> Option<Sweep<'s>> {
        if self.state.status() == BacklogStatus::IDLE || !self.may_sweep() {
            return None;
        }
        // SAFETY: the caller promises that the store is this reclaimer's.
        let mut sweep = unsafe { self.new_sweep(store, SweepCause::Promptness, Busy::Skip) };
        sweep.run_until_done(None);
        Some(sweep)
    }

    /// # Safety
    ///
    /// `store` must be this reclaimer's.
    unsafe fn new_sweep<'s>(
        &'s self,
        store: Option<&'s dyn EntryStore>,
        cause: SweepCause,
        busy_shards: Busy,
    ) -> Sweep<'s> {
        // SAFETY: the id and the state are this reclaimer's, and so is the store.
        unsafe { Sweep::new(&self.id, &self.state, store, cause, busy_shards) }
    }

    /// Whether this thread may run this map's destructors now. It may not from within one of them,
    /// nor too deep in other maps' destructors, nor from an `Eq` or a `Clone` during a lookup.
    fn may_sweep(&self) -> bool {
        !Activity::sweeping(&*self.state).is_under_way()
            && Activity::depth() < sweep_nesting()
            && !is_in_lookup()
    }
}

/// Whether the backlog's status makes this write sweep even over budget.
fn is_sweep_forced(status: BacklogStatus) -> bool {
    match status {
        BacklogStatus::DUE => true,
        BacklogStatus::BLOCKED => with_budget(SweepBudget::count_blocked_write),
        _ => false,
    }
}

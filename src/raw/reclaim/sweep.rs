//! A sweep: it gives a ticket to what a map has retired, lets the lookups in flight end, scans the
//! hazards, and drops what none of them covers.
//!
//! Those four steps are one *round*. A sweep has further rounds if there is more than one may drop,
//! or if its destructors retire other entries.
//!
//! The numbered invariants are in `raw/reclaim/mod.rs`.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::budget::{slow_sweeps_needed, with_budget};
use super::destroy::Destroyer;
use super::domain::MapId;
use super::entry_store::{Busy, EntryStore};
use super::reentry::Activity;
use super::retired::{Retired, merge};
use super::scan::Scan;
use super::state::ReclaimerState;
use super::ticket::Ticket;
use crate::sync::{Patience, before_destructors, briefly, now};

/// The most entries that a write to one key drops in one round, and in all.
const DROPS_PER_ROUND: usize = 512;
const DROPS_PER_WRITE: usize = 1024;

/// Why a sweep is made.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SweepCause {
    /// Its thread's budget allows it, or the user asked. It leaves nothing that it could drop.
    Promptness,
    /// Enough has piled up. It leaves what other threads' streams will drop more cheaply.
    Backlog,
}

/// Whether a round has to scan the hazards.
#[derive(Clone, Copy, PartialEq)]
enum Scanning {
    Always,
    /// Only if enough sweeps have gone by to pay for the last scan. See `Backlog::skip_scan`.
    WhenPaidFor,
}

pub(super) struct Sweep<'s> {
    map: &'s MapId,
    state: &'s ReclaimerState,
    store: Option<&'s dyn EntryStore>,
    cause: SweepCause,
    /// What to do about a locked shard that has slots to take back.
    busy_shards: Busy,
    destroyer: Destroyer,
    /// The budget is not charged for this, since batching would not have saved it.
    time_in_destructors: Duration,
    /// Whether every round so far has skipped its grace period and its scan.
    has_only_skipped: bool,
    /// The ticket that it is waiting for. Other writers may keep taking later ones.
    goal: Option<Ticket>,
}

/// The backlog as a round found it, once everything had a ticket.
struct TicketedBacklog {
    oldest: Option<Ticket>,
    newest: Option<Ticket>,
    len: usize,
    has_protected: bool,
}

/// What one round did and left.
struct RoundOutcome {
    dropped: usize,
    /// Whether the goal had passed, and the hazards could be scanned.
    has_reached_goal: bool,
    /// Whether another round would find more at once.
    has_more: bool,
    /// Whether a pin or a hazard kept anything.
    has_leftovers: bool,
}

impl<'s> Sweep<'s> {
    /// # Safety
    ///
    /// `map`, `state` and `store` must all be of one map.
    pub(super) unsafe fn new(
        map: &'s MapId,
        state: &'s ReclaimerState,
        store: Option<&'s dyn EntryStore>,
        cause: SweepCause,
        busy_shards: Busy,
    ) -> Self {
        Self {
            map,
            state,
            store,
            cause,
            busy_shards,
            destroyer: Destroyer::default(),
            time_in_destructors: Duration::ZERO,
            has_only_skipped: true,
            goal: None,
        }
    }

    /// Sweeps at the end of a write to one key, which may have `retired` an entry. The thread's
    /// budget is charged for the time since `start`, if there is one.
    pub(super) fn run_for_write(&mut self, start: Option<Instant>, retired: Option<Retired>) {
        // The budget limits how often a timed sweep scans. Nothing else would limit the others.
        let is_budgeted = self.cause == SweepCause::Promptness && start.is_some();
        let scanning = if is_budgeted { Scanning::Always } else { Scanning::WhenPaidFor };
        let mut round = self.round(retired, DROPS_PER_ROUND, scanning);
        let dropped_at_first = round.dropped;
        let mut dropped = round.dropped;
        // A round that has more has dropped something, so this ends.
        while round.has_more && dropped < DROPS_PER_WRITE {
            let limit = DROPS_PER_ROUND.min(DROPS_PER_WRITE - dropped);
            round = self.round(None, limit, Scanning::WhenPaidFor);
            dropped += round.dropped;
        }
        self.resize_batch(dropped_at_first, dropped);

        // Charging for a sweep with no scan would clear what the last scan left on the balance.
        if self.has_only_skipped {
            return;
        }
        let Some(start) = start else { return };
        let Some(end) = now() else { return };
        let cost = (end - start).saturating_sub(self.time_in_destructors);
        with_budget(|budget| budget.charge(end, cost));
    }

    /// If destructors remove further entries, those count toward a batch too. So the batch shrinks
    /// by the first round's part of all that was dropped, and later grows back by doubling.
    fn resize_batch(&self, dropped_at_first: usize, dropped: usize) {
        if dropped == 0 {
            return;
        }
        let len = self.state.batch_len.load(Relaxed);
        let new_len = (self.state.batch_limit * dropped_at_first / dropped).clamp(1, 2 * len);
        if new_len != len {
            self.state.batch_len.store(new_len, Relaxed);
        }
    }

    /// Sweeps with no limit on its drops. With `patience` it also waits for lookups and for other
    /// threads' sweeps. Returns whether nothing is left.
    pub(super) fn run_until_done(&mut self, mut patience: Option<Patience>) -> bool {
        let mut drops_left = None;
        // Each turn uses up either some of `drops_left` or some of the patience. So this ends
        // whatever other threads retire meanwhile.
        loop {
            let round = self.round(None, usize::MAX, Scanning::Always);
            if round.has_more {
                let allowed = drops_left.unwrap_or_else(|| round.dropped + self.most_drops_left());
                drops_left = allowed.checked_sub(round.dropped);
                if drops_left.is_none() {
                    return false;
                }
                self.goal = None;
            } else if round.has_reached_goal {
                let have_others_finished = self.wait_for_other_sweeps(&mut patience);
                return have_others_finished && !round.has_leftovers;
            } else if !pause(&mut patience) {
                return false;
            }
        }
    }

    /// Destructors can remove no more than the map has, with some room for other writers. Past that
    /// they are also inserting, and may never stop.
    fn most_drops_left(&self) -> usize {
        let live = self.store.map_or(0, EntryStore::len);
        let retired = self.state.retired_len(&self.state.backlog.lock());
        live + retired + 2 * DROPS_PER_ROUND
    }

    /// Waits for the sweeps that are dropping entries now, but not for any that begin later.
    /// Returns whether they finished before the patience ran out.
    fn wait_for_other_sweeps(&self, patience: &mut Option<Patience>) -> bool {
        let serial = self.state.backlog.lock().last_serial;
        while self.state.backlog.lock().is_dropping_up_to(serial) {
            if !pause(patience) {
                return false;
            }
        }
        true
    }

    /// Ends the sweep, and passes on the first panic of a destructor.
    pub(super) fn finish(self) {
        self.destroyer.finish();
    }

    /// Ends a sweep that runs in an iterator's drop.
    ///
    /// A reference may be on its way out of the function that had the iterator, and Rust leaks a
    /// return value if a local's destructor panics. Its entry would then stay until the map is
    /// dropped. So a panic is passed on only if no reference into the map exists.
    pub(super) fn finish_without_leaking(mut self) {
        if self.destroyer.has_caught_panic() {
            let scan = self.map.domain.hazards.scan(self.map.entry_scope);
            if scan.is_none_or(|scan| !scan.addresses.is_empty()) {
                self.destroyer.discard_panic();
            }
        }
        self.finish();
    }

    /// At most one grace period and one scan, and up to `limit` drops.
    fn round(
        &mut self,
        retired: Option<Retired>,
        limit: usize,
        scanning: Scanning,
    ) -> RoundOutcome {
        let Some(ticketed) = self.gather(retired, scanning) else {
            return self.drop_unreachable(None, None, limit);
        };
        self.has_only_skipped = false;
        self.goal = self.goal.or(ticketed.newest);
        self.await_grace_period(&ticketed);

        let domain = self.map.domain;
        // This is read before the hazards are (invariant 3).
        let passed = domain.epochs.passed();
        let has_passed_any = ticketed.oldest.is_some_and(|oldest| oldest <= passed);
        let needs_scan = has_passed_any || ticketed.has_protected;
        let scan = if needs_scan { domain.hazards.scan(self.map.entry_scope) } else { None };
        let has_scan_failed = needs_scan && scan.is_none();

        let scan = scan.as_ref().map(|scan| (passed, scan));
        let mut outcome = self.drop_unreachable(ticketed.newest, scan, limit);
        outcome.has_reached_goal = !has_scan_failed && self.goal.is_none_or(|goal| goal <= passed);
        outcome
    }

    /// Gathers what has been retired, and gives it a ticket. Returns `None` if the round is to skip
    /// its grace period and its scan.
    fn gather(&self, retired: Option<Retired>, scanning: Scanning) -> Option<TicketedBacklog> {
        let state = self.state;
        let mut backlog = state.backlog.lock();
        let was_due = backlog.is_due;
        if was_due {
            // Say at once that no sweep is due, or every other writer would start one too.
            backlog.is_due = false;
            state.publish_status(&backlog);
        }
        backlog.unticketed.extend(retired);
        let spare_below = match self.cause {
            SweepCause::Promptness => 0,
            SweepCause::Backlog => state.batch_len.load(Relaxed),
        };
        backlog.are_buffers_in_use = state.buffers.take(&mut backlog.unticketed, spare_below);
        backlog.give_ticket(&self.map.domain.epochs);

        if scanning == Scanning::WhenPaidFor {
            let is_skipped = backlog.skip_scan();
            if is_skipped {
                if was_due {
                    backlog.retry_for_allocations();
                }
                return None;
            }
        }
        Some(TicketedBacklog {
            oldest: backlog.oldest_ticket(),
            newest: backlog.newest_ticket(),
            len: backlog.ticketed_len,
            has_protected: backlog.has_protected(),
        })
    }

    /// Tries for a few microseconds to see the newest ticket pass.
    fn await_grace_period(&self, ticketed: &TicketedBacklog) {
        let domain = self.map.domain;
        let Some(ticket) = ticketed.newest else { return };
        if ticket <= domain.epochs.passed() {
            return;
        }
        // A writer that is descheduled while it advances the epoch stops all drops. So the same
        // map's other writers wait for it once they are far behind. Other maps' writers do not, and
        // their backlogs grow meanwhile.
        let is_far_behind = ticketed.len > self.state.batch_limit * 3 / 2;
        let advancing = if is_far_behind {
            Some(self.state.advancing.lock())
        } else {
            briefly(|| self.state.advancing.try_lock())
        };
        let Some(_advancing) = advancing else { return };
        let has_passed = domain.epochs.advance_to(ticket);
        if has_passed {
            // No lookup is stopped, so the participants that were added for such can go.
            domain.pool.deregister_surplus(&domain.epochs);
        }
    }

    /// Drops up to `limit` entries that nobody can reach, and gives their vacated slots back.
    ///
    /// `awaited` is the ticket that the round waited for. With a scan comes the ticket that had
    /// passed before it. With none, only what an earlier scan found unreachable is dropped.
    fn drop_unreachable(
        &mut self,
        awaited: Option<Ticket>,
        scan: Option<(Ticket, &Scan)>,
        limit: usize,
    ) -> RoundOutcome {
        let state = self.state;
        let mut backlog = state.backlog.lock();
        let allocations = match scan {
            Some((passed, scan)) => backlog.find_unreachable(passed, scan, limit),
            None => Vec::new(),
        };
        let (entries, serial) = backlog.begin_dropping(limit);
        let dropped = entries.len();
        backlog.awaited_until = backlog.awaited_until.max(awaited);
        let has_leftovers = backlog.is_blocked() || backlog.has_protected();
        let lists_added_before = backlog.lists_added;
        let recycles = self.is_worth_recycling(backlog.vacated_len() + dropped);
        let vacated_earlier = if recycles { backlog.take_vacated(limit) } else { Vec::new() };
        let has_left_slots = recycles && backlog.vacated_len() > 0;
        state.publish_status(&backlog);
        drop(backlog);

        drop(allocations);
        self.run_destructors(&entries);
        let mut vacated = entries;
        merge(&mut vacated, vacated_earlier);
        if let (true, Some(store)) = (recycles, self.store) {
            // SAFETY: their entries have been dropped, and they have left the backlog.
            unsafe { store.recycle(&mut vacated, self.busy_shards) };
        }

        let lists_added = state.with_backlog(|backlog| {
            // The next write goes on, unless a shard was locked: every write would then try in vain.
            backlog.is_due |= has_left_slots && vacated.is_empty();
            backlog.end_dropping(serial, vacated);
            backlog.lists_added
        });
        let have_destructors_retired = dropped > 0 && lists_added != lists_added_before;
        let has_more = dropped == limit || have_destructors_retired;
        RoundOutcome { dropped, has_reached_goal: false, has_more, has_leftovers }
    }

    /// Giving slots back takes their shards' locks, so a stream of writes lets them gather first.
    fn is_worth_recycling(&self, slots: usize) -> bool {
        match self.cause {
            SweepCause::Promptness => true,
            SweepCause::Backlog => slots >= self.store.map_or(0, EntryStore::recycling_batch),
        }
    }

    /// Runs the destructors of unreachable entries, and notes whether they were slow.
    fn run_destructors(&mut self, entries: &[Retired]) {
        let Some(store) = self.store else { return };
        if entries.is_empty() || !self.state.has_destructor {
            return;
        }
        // A destructor's own writes are left to this sweep's next round, or a chain of destructors
        // that each remove an entry would overflow the stack.
        let _sweeping = Activity::sweeping(self.state).begin();
        before_destructors();
        let start = now();
        // SAFETY: no pin and no hazard covers these, and they are this thread's alone.
        unsafe { store.destroy(entries, &mut self.destroyer) };
        let time = match (start, now()) {
            (Some(start), Some(end)) => end - start,
            _ => Duration::ZERO,
        };
        self.time_in_destructors += time;

        // Two sweeps at once may count as one, which only delays the verdict.
        let needed_before = self.state.slow_sweeps_needed.load(Relaxed);
        let needed = slow_sweeps_needed(needed_before, time, entries.len());
        if needed != needed_before {
            self.state.slow_sweeps_needed.store(needed, Relaxed);
        }
    }
}

/// Lets other threads run, if there is any patience left. Returns whether there was.
fn pause(patience: &mut Option<Patience>) -> bool {
    patience.as_mut().is_some_and(Patience::pause)
}

//! A sweep: it dates what a map has retired, lets the lookups in flight end, reads the hazard
//! slots, and drops what none of them names.
//!
//! The numbered invariants are in `raw/reclaim/mod.rs`.

use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::backlog::join;
use super::destroy::Destroyer;
use super::epoch::Ticket;
use super::pace::{slow_sweeps_to_confirm, with_pace};
use super::reclaimer::{Busy, EntryOwner, Reclaimer};
use super::reentry::Activity;
use super::retired::Retired;
use crate::sync::{Patience, before_destructors, briefly, now};

/// The most entries that one thread has taken out and not yet dropped, and that one write drops.
const ROUND: usize = 512;
const DESTRUCTORS_PER_WRITE: usize = 1024;

/// Why a sweep is made.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cause {
    /// A thread can afford it, or has asked for it. It leaves nothing that it could drop.
    Credit,
    /// Enough has piled up. It leaves what other threads' streams will drop more cheaply.
    Count,
}

/// One call's rounds.
pub(super) struct Sweep<'s> {
    of: &'s Reclaimer,
    owner: Option<&'s dyn EntryOwner>,
    cause: Cause,
    shards: Busy,
    destroyer: Destroyer,
    /// The time in destructors, which no pace could have saved.
    dropping: Duration,
    /// The ticket that it is waiting for. Other writers may keep taking later ones.
    goal: Option<Ticket>,
}

/// What one round did and left.
struct Round {
    dropped: usize,
    /// Whether the goal had passed, and the slots could be read.
    has_reached_goal: bool,
    /// Whether another round would find more at once.
    has_more: bool,
    has_leftovers: bool,
}

impl<'s> Sweep<'s> {
    /// `shards` says what to do about a locked shard that has slots to take back.
    pub(super) fn new(
        of: &'s Reclaimer,
        owner: Option<&'s dyn EntryOwner>,
        cause: Cause,
        shards: Busy,
    ) -> Self {
        let (destroyer, dropping, goal) = Default::default();
        Self { of, owner, cause, shards, destroyer, dropping, goal }
    }

    /// Ends a write to one key. The thread pays for the time from `start`, if there is one.
    pub(super) fn for_write(mut self, start: Option<Instant>, dead: Option<Retired>) {
        let mut round = self.round(dead, ROUND);
        let (first, mut dropped) = (round.dropped, round.dropped);
        while round.has_more && dropped < DESTRUCTORS_PER_WRITE {
            round = self.round(None, ROUND.min(DESTRUCTORS_PER_WRITE - dropped));
            dropped += round.dropped;
        }
        // What destructors remove counts toward a batch too.
        let (batch, limit) = (&self.of.shared.batch, self.of.shared.batch_limit);
        if dropped > first || dropped > 0 && batch.load(Relaxed) < limit {
            batch.store((limit * first / dropped).clamp(1, 2 * batch.load(Relaxed)), Relaxed);
        }
        if let Some((start, end)) = start.and_then(|start| Some((start, now()?))) {
            with_pace(|pace| pace.pay(end, (end - start).saturating_sub(self.dropping)));
        }
        self.destroyer.finish();
    }

    /// Sweeps with no limit. With `patience` it also waits for lookups and for other sweeps.
    /// Returns whether nothing is left.
    pub(super) fn until_done(mut self, mut patience: Option<Patience>) -> bool {
        let (of, mut allowance) = (self.of, None);
        let mut pause = || patience.as_mut().is_some_and(Patience::pause);
        let is_clear = loop {
            let round = self.round(None, usize::MAX);
            if round.has_more {
                // Destructors can remove no more than the map holds. Past that they are also
                // inserting, and may never stop.
                let most = || {
                    self.owner.map_or(0, EntryOwner::len)
                        + of.footprint().0
                        + round.dropped
                        + 2 * ROUND
                };
                allowance = allowance.unwrap_or_else(most).checked_sub(round.dropped);
                let Some(_) = allowance else { break false };
                self.goal = None;
            } else if round.has_reached_goal {
                let serial = of.shared.backlog.lock().sweeps;
                let is_dropping = || of.shared.backlog.lock().is_dropping_up_to(serial);
                while is_dropping() && pause() {}
                break !round.has_leftovers && !is_dropping();
            } else if !pause() {
                break false;
            }
        };
        self.destroyer.finish();
        is_clear
    }

    /// One grace period, one reading of the slots, and up to `limit` drops.
    fn round(&mut self, dead: Option<Retired>, limit: usize) -> Round {
        let (of, owner, is_thorough) = (self.of, self.owner, self.cause == Cause::Credit);
        let (shared, domain) = (&*of.shared, of.id.domain);
        let mut backlog = shared.backlog.lock();
        // Say at once that no sweep is due, or every other writer would start one too.
        if mem::take(&mut backlog.is_due) {
            of.publish_status(&backlog);
        }
        backlog.unsealed.extend(dead);
        let spare_below = if is_thorough { 0 } else { shared.batch.load(Relaxed) };
        backlog.are_buffers_in_use = shared.buffers.take(&mut backlog.unsealed, spare_below);
        let (awaited, oldest) = (backlog.seal(&domain.epochs), backlog.oldest());
        let (has_held_entries, sealed) = (!backlog.held.is_empty(), backlog.sealed);
        drop(backlog);

        if let Some(ticket) = awaited.filter(|&ticket| ticket > domain.epochs.passed()) {
            // A writer that is descheduled in here stops all drops. The map's other writers wait
            // for it once they are far behind, which keeps the backlog within its bound.
            let turn = (sealed > shared.batch_limit * 3 / 2).then(|| shared.advancing.lock());
            let turn = turn.or_else(|| briefly(|| shared.advancing.try_lock()));
            // If it passes, no lookup is stopped, and participants made for such can go.
            if turn.is_some() && domain.epochs.advance_to(ticket) {
                domain.pool.retire_unused(&domain.epochs);
            }
        }
        // Before the slots are read (invariant 3).
        let passed = domain.epochs.passed();
        let needs_scan = has_held_entries || oldest.is_some_and(|oldest| oldest <= passed);
        let holds = needs_scan.then(|| domain.hazards.scan(of.id.entries)).flatten();
        self.goal = self.goal.or(awaited);
        let has_reached_goal = self.goal <= Some(passed) && holds.is_some() == needs_scan;

        let mut backlog = shared.backlog.lock();
        let expired = holds.map(|holds| backlog.expire(passed, &holds, limit));
        let (mut slots, allocations) = expired.unwrap_or_default();
        let (dropped, serial, lists) = (slots.len(), backlog.sweeps, backlog.lists);
        backlog.tried_until = backlog.tried_until.max(awaited);
        let has_leftovers = backlog.is_held_up() || !backlog.held.is_empty();
        let recycles = is_thorough
            || backlog.vacated.len() + dropped >= owner.map_or(0, EntryOwner::recycling_batch);
        let vacated = if recycles { mem::take(&mut backlog.vacated) } else { Vec::new() };
        of.publish_status(&backlog);
        drop((backlog, allocations));

        if shared.has_destructor && dropped > 0 {
            self.destroy(&slots);
        }
        join(&mut slots, vacated);
        if let (true, Some(owner)) = (recycles, owner) {
            // SAFETY: their entries have been dropped, and they have left the backlog.
            unsafe { owner.recycle(&mut slots, self.shards) };
        }
        let now_lists = of.with_backlog(|it| it.finish((dropped > 0).then_some(serial), slots));
        let has_more = dropped == limit || dropped > 0 && now_lists != lists;
        Round { dropped, has_reached_goal, has_more, has_leftovers }
    }

    /// Runs the destructors of entries that have expired, and notes whether they were slow.
    fn destroy(&mut self, entries: &[Retired]) {
        let Some(owner) = self.owner else { return };
        // A destructor's own writes are left to this sweep's next round, or a chain of destructors
        // that each remove an entry would overflow the stack.
        let _sweeping = Activity::sweeping(&*self.of.shared).begin();
        before_destructors();
        let start = now();
        // SAFETY: no pin and no slot can reach these, and they are this thread's alone.
        unsafe { owner.destroy(entries, &mut self.destroyer) };
        let time = start.zip(now()).map(|(start, end)| end - start).unwrap_or_default();
        self.dropping += time;
        let update = |old| slow_sweeps_to_confirm(old, time, entries.len());
        let _ = self.of.shared.slow_sweeps_to_confirm.fetch_update(Relaxed, Relaxed, update);
    }
}

//! A thread's *sweep budget*, which decides whether a write sweeps before a batch is full.
//!
//! A sweep at every write drops values promptly, but would slow a stream of writes many times over.
//! So a thread's balance grows as time passes, and each sweep subtracts the time that it took, less
//! its destructors. While the balance is not negative, each write sweeps. The budget is the
//! thread's, whichever maps it writes and whichever participant it has.
//!
//! All times here are in nanoseconds.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use crate::sizes::{LARGEST_BUDGET, WRITES_PER_CLOCK_READ};
use crate::sync::thread_local;

/// The time that has to pass for the balance to grow by one. With what a thread can save up, that
/// keeps the sweeps that it chooses to make under a twentieth of its time.
const TIME_PER_BUDGET: i64 = 22;

/// The least that a sweep is charged. A coarse clock would make most of them look free.
const LEAST_CHARGE: i64 = 250;

/// While a lookup or a map hazard blocks a map's backlog, one write in this many sweeps even over
/// budget. It is prime, so that each of several maps that are written in turn is served.
const WRITES_PER_RETRY: u32 = 61;

/// A value that takes longer than this to drop, and whose writes come at least `SLOW_WRITE_GAP`
/// apart, probably holds something of the system's, such as a file. Such values are swept even over
/// budget, unless every recent sweep has cost `COSTLY_SWEEP` or more.
const SLOW_DROP: i64 = 200;
const SLOW_WRITE_GAP: i64 = 500;
const COSTLY_SWEEP: i64 = 50_000;

/// A cache miss or an interrupt can make any drop look slow. So once a map's values have been seen
/// to drop quickly, it takes this many slow sweeps in a row to say otherwise.
const SLOW_SWEEPS: u32 = 64;

thread_local! {
    static BUDGET: RefCell<SweepBudget> = const {
        RefCell::new(SweepBudget {
            last_sweep_end: None,
            balance: LARGEST_BUDGET,
            lowest_cost: 0,
            highest_cost: 0,
            clock_skips: 0,
            writes: 0,
            writes_before_last_sweep: 0,
            blocked_writes: 0,
        })
    };
}

/// Runs `work`, which must not re-enter, on this thread's budget.
#[inline(always)]
pub(super) fn with_budget<R>(work: impl FnOnce(&mut SweepBudget) -> R) -> R {
    BUDGET.with(|budget| work(&mut budget.borrow_mut()))
}

/// How many more slow sweeps it will take for a map's values to count as slow to drop, now that one
/// has spent `time` in the destructors of so many `values`.
pub(super) fn slow_sweeps_needed(needed_before: u32, time: Duration, values: usize) -> u32 {
    let is_slow = nanos(time) > SLOW_DROP * values as i64;
    if is_slow { needed_before.saturating_sub(1) } else { SLOW_SWEEPS }
}

pub(super) struct SweepBudget {
    last_sweep_end: Option<Instant>,
    /// As the last sweep left it. What has accrued since is worked out from the clock.
    balance: i64,
    /// A lower bound on the cost of recent sweeps. It falls at once to a cheaper sweep's cost, and
    /// otherwise about doubles toward it.
    lowest_cost: i64,
    /// An upper bound. It rises at once, and decays by an eighth at each sweep.
    highest_cost: i64,
    /// Writes that may yet be taken to be over budget without reading the clock.
    clock_skips: u32,
    /// Writes since the last sweep. The `clock_skips` are counted in advance.
    writes: u32,
    /// Writes between the last two sweeps.
    writes_before_last_sweep: u32,
    /// Writes to maps whose backlogs were blocked, since the last that tried again.
    blocked_writes: u32,
}

impl SweepBudget {
    /// Counts a write to a map whose backlog is blocked. Returns whether it should sweep anyway.
    pub(super) fn count_blocked_write(&mut self) -> bool {
        self.blocked_writes = (self.blocked_writes + 1) % WRITES_PER_RETRY;
        self.blocked_writes == 0
    }

    /// Counts a write as over budget without reading the clock, if a recent reading allows that.
    /// Returns whether it did. If not, the write has to ask `allows_sweep`.
    #[inline(always)]
    pub(super) fn skip_clock(&mut self) -> bool {
        if self.clock_skips == 0 {
            return false;
        }
        self.clock_skips -= 1;
        true
    }

    /// Counts a write, and says whether it may sweep. With no clock it always may.
    pub(super) fn allows_sweep(&mut self, now: Option<Instant>, drops_slowly: bool) -> bool {
        let Some(elapsed) = self.time_since_sweep(now) else { return true };
        // Skips that were not used had been counted as writes.
        self.writes = (self.writes - self.clock_skips).saturating_add(1);
        self.clock_skips = 0;

        let wait_for_budget = -self.balance * TIME_PER_BUDGET - elapsed;
        if wait_for_budget <= 0 {
            return true;
        }
        let write_gap = elapsed / i64::from(self.writes);
        if drops_slowly && write_gap >= SLOW_WRITE_GAP && self.lowest_cost < COSTLY_SWEEP {
            return true;
        }

        // Skip no more clock readings than the remaining wait allows, nor more than the writes seen
        // so far: a few quick writes do not show that the next will be quick too.
        let writes_in_wait = wait_for_budget / write_gap.max(1);
        let writes_seen = self.writes.max(self.writes_before_last_sweep / 8);
        let most_skips = writes_seen.min(WRITES_PER_CLOCK_READ) - 1;
        self.clock_skips = writes_in_wait.min(most_skips.into()) as u32;
        self.writes = self.writes.saturating_add(self.clock_skips);
        false
    }

    /// Subtracts the cost of a sweep that has just ended.
    pub(super) fn charge(&mut self, now: Instant, cost: Duration) {
        let cost = nanos(cost);
        let accrued = self.time_since_sweep(Some(now)).unwrap_or(0) / TIME_PER_BUDGET;
        // A negative balance is not carried over. A full batch is swept whatever the balance, and a
        // stream of those must not keep later writes from being prompt.
        let balance = (self.balance + accrued).clamp(0, LARGEST_BUDGET);
        // A sweep that took far longer than any of late was probably descheduled.
        let charged = cost.min(2 * self.highest_cost).max(LEAST_CHARGE);
        self.balance = balance - charged;

        self.lowest_cost = cost.min(2 * self.lowest_cost + LEAST_CHARGE);
        self.highest_cost = cost.max(self.highest_cost * 7 / 8);
        self.last_sweep_end = Some(now);
        self.clock_skips = 0;
        self.writes_before_last_sweep = self.writes;
        self.writes = 0;
    }

    fn time_since_sweep(&self, now: Option<Instant>) -> Option<i64> {
        Some(nanos(now? - self.last_sweep_end?))
    }
}

/// Capped at some hours, so that no product of these overflows.
fn nanos(time: Duration) -> i64 {
    time.as_nanos().min(1 << 44) as i64
}

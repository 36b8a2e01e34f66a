//! When a thread sweeps before its batch is full.
//!
//! A thread earns *credit* as time passes, and spends it on the time that its sweeps take, less
//! their destructors. While it is not in debt, each of its writes sweeps. The credit is the
//! thread's, whichever maps it writes and whichever participant it has.

use std::cell::RefCell;
use std::mem::take;
use std::time::{Duration, Instant};

use crate::sizes::{SAVINGS, WRITES_PER_CLOCK_READ};
use crate::sync::thread_local;

/// The nanoseconds that earn one of credit. With the savings, that keeps sweeps under a twentieth.
const PRICE: i64 = 22;

/// The least that a sweep is charged. A coarse clock would make most of them look free.
const LEAST: i64 = 250;

/// While a map's backlog is held up, one write in this many sweeps, on debt too. It is prime, so
/// that each of several maps that are written in turn is served.
const RETRY: u32 = 61;

/// A value that takes longer than this to drop, and than `SLOW_MAKE` to make, probably holds
/// something of the system's, such as a file. It is swept on debt too, unless sweeps are `DEAR`.
const SLOW_DROP: i64 = 200;
const SLOW_MAKE: i64 = 500;
const DEAR: i64 = 50_000;

/// A cache miss or an interrupt can make any drop look slow, so it takes this many sweeps in a row.
const SLOW_SWEEPS: u32 = 64;

thread_local! {
    static PACE: RefCell<Pace> = const {
        let (swept_at, credit, floor, peak) = (None, SAVINGS, 0, 0);
        let [skips, writes, earlier, held_up] = [0; 4];
        RefCell::new(Pace { swept_at, credit, floor, peak, skips, writes, earlier, held_up })
    };
}

/// Runs `work`, which must not re-enter, on this thread's pace.
#[inline(always)]
pub(super) fn with_pace<R>(work: impl FnOnce(&mut Pace) -> R) -> R {
    PACE.with(|pace| work(&mut pace.borrow_mut()))
}

/// How many more slow sweeps would show a map's values to be slow to drop, after one that took
/// `time` over so many. It is `None` if the number stays as it was.
pub(super) fn slow_sweeps_to_confirm(before: u32, time: Duration, values: usize) -> Option<u32> {
    let is_slow = nanos(time) > SLOW_DROP * values as i64;
    if is_slow { before.checked_sub(1) } else { (before < SLOW_SWEEPS).then_some(SLOW_SWEEPS) }
}

/// Times here and above are in nanoseconds.
pub(super) struct Pace {
    /// The end of the last sweep, and the credit that it left.
    swept_at: Option<Instant>,
    credit: i64,
    /// Bounds on the cost of recent sweeps. `floor` drops at once to a cheaper sweep's cost, and
    /// otherwise about doubles toward it. `peak` rises at once, and decays by an eighth a sweep.
    floor: i64,
    peak: i64,
    /// Writes that may pass before the next look at the clock.
    skips: u32,
    /// Writes since the last sweep, including the `skips` that have yet to happen.
    writes: u32,
    /// Writes between the last two sweeps.
    earlier: u32,
    /// Writes to maps that were held up, since the last retry.
    held_up: u32,
}

impl Pace {
    /// Counts a write to a map whose backlog is held up, and says whether it should try again.
    pub(super) fn retries(&mut self) -> bool {
        self.held_up = (self.held_up + 1) % RETRY;
        self.held_up == 0
    }

    /// Counts a write that will not sweep, unless it has to ask `allows_sweep`.
    #[inline(always)]
    pub(super) fn skip(&mut self) -> bool {
        self.skips.checked_sub(1).map(|skips| self.skips = skips).is_some()
    }

    /// Counts a write, and says whether it may sweep. With no clock it always may.
    pub(super) fn allows_sweep(&mut self, now: Option<Instant>, drops_slowly: bool) -> bool {
        let Some(elapsed) = self.since_sweep(now) else { return true };
        self.writes = (self.writes - take(&mut self.skips)).saturating_add(1);
        let (wait, each) = (-self.credit * PRICE - elapsed, elapsed / i64::from(self.writes));
        if wait <= 0 || drops_slowly && each >= SLOW_MAKE && self.floor < DEAR {
            return true;
        }
        // No more are skipped than fit in the wait, or than have shown the rate.
        let most = self.writes.max(self.earlier / 8).min(WRITES_PER_CLOCK_READ) - 1;
        self.skips = (wait / each.max(1)).min(most.into()) as u32;
        self.writes = self.writes.saturating_add(self.skips);
        false
    }

    /// Pays for a sweep that has just ended. Earlier debts are forgiven: a full batch has to be
    /// swept, and a stream of those must not keep later writes from being prompt.
    pub(super) fn pay(&mut self, now: Instant, cost: Duration) {
        let (cost, earned) = (nanos(cost), self.since_sweep(Some(now)).unwrap_or(0) / PRICE);
        // A sweep that took far longer than any of late was probably descheduled.
        let charged = cost.min(2 * self.peak).max(LEAST);
        (self.floor, self.peak) = (cost.min(2 * self.floor + LEAST), cost.max(self.peak * 7 / 8));
        self.credit = (self.credit + earned).clamp(0, SAVINGS) - charged;
        (self.swept_at, self.skips, self.earlier) = (Some(now), 0, take(&mut self.writes));
    }

    fn since_sweep(&self, now: Option<Instant>) -> Option<i64> {
        Some(nanos(now? - self.swept_at?))
    }
}

/// Capped at some hours, so that no product of these overflows.
fn nanos(time: Duration) -> i64 {
    time.as_nanos().min(1 << 44) as i64
}

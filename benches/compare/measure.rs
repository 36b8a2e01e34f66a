//! Timing on a noisy machine: contenders take turns, and only figures of one round are compared.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Instant;

use crate::contenders::{NAMES, OURS};

/// Runs `prepare` and then `work` on each of `threads` threads. Returns the seconds from the first
/// start of `work` to the last finish.
pub fn timed<P>(
    threads: usize,
    prepare: impl Fn(usize) -> P + Sync,
    work: impl Fn(usize, P) + Sync,
) -> f64 {
    let ready = AtomicUsize::new(0);
    let run = |thread| {
        // A thread whose warm-up finds a wrong answer must not leave the others waiting.
        let prepared = catch_unwind(AssertUnwindSafe(|| prepare(thread)));
        ready.fetch_add(1, SeqCst);
        let prepared = prepared.unwrap_or_else(|panic| resume_unwind(panic));
        // A sleeping barrier would wake the threads at different times.
        while ready.load(SeqCst) < threads {
            thread::yield_now();
        }
        let start = Instant::now();
        work(thread, prepared);
        (start, Instant::now())
    };
    let (start, end) = thread::scope(|scope| {
        let others: Vec<_> = (1..threads).map(|thread| scope.spawn(move || run(thread))).collect();
        let spans = others.into_iter().map(|other| other.join().unwrap());
        spans.fold(run(0), |all, span| (all.0.min(span.0), all.1.max(span.1)))
    });
    (end - start).as_secs_f64()
}

/// Operations per second, by contender and then by round. A contender that sat out has none.
pub struct Rounds([Vec<f64>; NAMES.len()]);

/// The median of some figures, and their quartiles.
#[derive(Clone, Copy)]
pub struct Spread {
    pub low: f64,
    pub median: f64,
    pub high: f64,
}

impl Spread {
    pub fn of(figures: impl IntoIterator<Item = f64>) -> Option<Self> {
        let mut sorted = Vec::from_iter(figures);
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len().checked_sub(1)?;
        Some(Self {
            low: sorted[last / 4],
            median: sorted[last / 2],
            high: sorted[last - last / 4],
        })
    }
}

impl Rounds {
    /// Each round starts with a different contender.
    pub fn run(rounds: usize, mut speed_of: impl FnMut(usize) -> Option<f64>) -> Self {
        let mut speeds = [const { Vec::new() }; NAMES.len()];
        for round in 0..rounds {
            for turn in 0..NAMES.len() {
                let contender = (turn + round * 3) % NAMES.len();
                speeds[contender].extend(speed_of(contender));
            }
        }
        Self(speeds)
    }

    pub fn our_speed(&self) -> f64 {
        Spread::of(self.0[OURS].iter().copied()).expect("brentmap runs every cell").median
    }

    /// brentmap's speed over a contender's.
    pub fn ratio(&self, contender: usize) -> Option<Spread> {
        Spread::of(self.0[OURS].iter().zip(&self.0[contender]).map(|(ours, theirs)| ours / theirs))
    }
}

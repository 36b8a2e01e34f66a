//! Timing on a noisy machine: contenders take turns, and only figures of one round are compared.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Instant;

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
    span(threads, &run)
}

/// The seconds that cover every thread's start and finish. It is not generic, to be compiled once.
fn span(threads: usize, run: &(dyn Fn(usize) -> (Instant, Instant) + Sync)) -> f64 {
    let (start, end) = thread::scope(|scope| {
        let others: Vec<_> = (1..threads).map(|thread| scope.spawn(move || run(thread))).collect();
        let (mut start, mut end) = run(0);
        for other in others {
            let (its_start, its_end) = other.join().unwrap();
            start = start.min(its_start);
            end = end.max(its_end);
        }
        (start, end)
    });
    (end - start).as_secs_f64()
}

/// The median of some figures, and their quartiles.
#[derive(Clone, Copy)]
pub struct Spread {
    pub low: f64,
    pub median: f64,
    pub high: f64,
}

impl Spread {
    pub fn of(figures: impl IntoIterator<Item = f64>) -> Option<Self> {
        Self::of_all(Vec::from_iter(figures))
    }

    fn of_all(mut sorted: Vec<f64>) -> Option<Self> {
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len().checked_sub(1)?;
        Some(Self {
            low: sorted[last / 4],
            median: (sorted[last / 2] + sorted[last - last / 2]) / 2.0,
            high: sorted[last - last / 4],
        })
    }
}

/// Panics if there is no figure.
pub fn median(figures: impl IntoIterator<Item = f64>) -> f64 {
    Spread::of(figures).expect("there is a figure").median
}

pub fn geometric_mean(ratios: impl IntoIterator<Item = f64>) -> Option<f64> {
    let logarithms = Vec::from_iter(ratios.into_iter().map(f64::ln));
    if logarithms.is_empty() {
        return None;
    }
    Some((logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp())
}

/// The order of so many contenders in a round. Every other round is the one before it backwards, so
/// that none is always ahead of another.
pub fn in_turn(round: usize, contenders: usize) -> Vec<usize> {
    let mut order: Vec<_> = (0..contenders).map(|turn| (turn + round / 2) % contenders).collect();
    if round % 2 == 1 {
        order.reverse();
    }
    order
}

/// Operations per second, by contender and then by round.
pub struct Rounds<Id>(Vec<(Id, Vec<f64>)>);

impl<Id: Copy + Eq> Rounds<Id> {
    /// A contender sits out by having no speed.
    pub fn run<T>(
        rounds: usize,
        contenders: &[(Id, T)],
        mut speed_of: impl FnMut(Id, &T) -> Option<f64>,
    ) -> Self {
        let mut speeds: Vec<_> = contenders.iter().map(|(id, _)| (*id, Vec::new())).collect();
        for at in (0..rounds).flat_map(|round| in_turn(round, contenders.len())) {
            let (id, contender) = &contenders[at];
            speeds[at].1.extend(speed_of(*id, contender));
        }
        speeds.retain(|(_, speeds)| !speeds.is_empty());
        Self(speeds)
    }

    pub fn contenders(&self) -> impl Iterator<Item = Id> {
        self.0.iter().map(|(id, _)| *id)
    }

    pub fn speed(&self, id: Id) -> Option<f64> {
        Some(Spread::of(self.speeds(id))?.median)
    }

    /// One contender's speed over another's, in each round.
    pub fn ratios(&self, id: Id, base: Id) -> impl Iterator<Item = f64> {
        self.speeds(id).zip(self.speeds(base)).map(|(speed, base)| speed / base)
    }

    pub fn ratio(&self, id: Id, base: Id) -> Option<Spread> {
        Spread::of(self.ratios(id, base))
    }

    /// Each contender's median ratio to one of them.
    pub fn over(&self, base: Id) -> Vec<(Id, f64)> {
        self.contenders().filter_map(|id| Some((id, self.ratio(id, base)?.median))).collect()
    }

    fn speeds(&self, id: Id) -> impl Iterator<Item = f64> {
        self.0.iter().filter(move |(other, _)| *other == id).flat_map(|(_, speeds)| speeds).copied()
    }
}

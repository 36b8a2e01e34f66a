//! The slowest reads and writes while a map grows: one thread fills it, and another reads it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use hdrhistogram::Histogram;

use crate::contenders::each;
use crate::data::Key;
use crate::maps::Writes;
use crate::measure::Spread;
use crate::options::Options;
use crate::report;
use crate::workloads::filled;

const RESIDENT: u64 = 1000;
const GROWN: u64 = 2_000_000;
const ROUNDS: usize = 3;

const FIGURES: [&str; 4] = ["read, p99.9", "read, worst", "write, p99.9", "write, worst"];

/// Times `step` for each number, and returns the 99.9th percentile and the maximum in microseconds.
fn tail(numbers: impl Iterator<Item = u64>, step: impl Fn(u64) -> bool) -> [f64; 2] {
    let mut nanoseconds = Histogram::<u64>::new_with_max(60_000_000_000, 2).unwrap();
    for n in numbers {
        let start = Instant::now();
        assert!(step(n));
        nanoseconds.saturating_record(start.elapsed().as_nanos() as u64);
    }
    [nanoseconds.value_at_quantile(0.999), nanoseconds.max()].map(|time| time as f64 / 1000.0)
}

fn measure<M: Writes<Key = u64, Value = u64>>() -> Vec<f64> {
    let (map, grown) = (filled::<M>(RESIDENT), AtomicBool::new(false));
    thread::scope(|scope| {
        let numbers = (0..RESIDENT).cycle().take_while(|_| !grown.load(Relaxed));
        let reads = scope.spawn(|| tail(numbers, |n| map.read(&u64::nth(n)) == Some(n + 1)));
        let writes = tail(RESIDENT..GROWN, |n| map.add(u64::nth(n), n + 1));
        grown.store(true, Relaxed);
        [reads.join().unwrap(), writes].concat()
    })
}

pub fn run(options: &Options) -> String {
    if !options.starts("latency") {
        return String::new();
    }
    let rounds: Vec<_> =
        (0..ROUNDS).map(|_| each!(options, plain general: <u64> measure())).collect();
    let median = |figure: usize, at: usize| {
        let figures = rounds.iter().map(|round| round[at].1[figure]);
        (rounds[0][at].0, Spread::of(figures).unwrap().median)
    };
    let rows = FIGURES.iter().enumerate().map(|(figure, name)| {
        (name.to_string(), (0..rounds[0].len()).map(|at| median(figure, at)).collect())
    });
    report::figures(&format!("Microseconds, while growing to {GROWN} entries"), 1, rows)
}

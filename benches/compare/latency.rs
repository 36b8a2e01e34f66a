//! The slowest reads and writes while a map grows: one thread fills it, and another reads it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use hdrhistogram::Histogram;

use crate::contenders::{Key, Writes, each_general};
use crate::measure::Spread;
use crate::workloads::filled;

const RESIDENT: u64 = 1000;
pub const GROWN: u64 = 2_000_000;
const ROUNDS: usize = 3;

pub const FIGURES: [&str; 4] = ["read, p99.9", "read, worst", "write, p99.9", "write, worst"];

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

fn measure<K: Key, M: Writes<K>>() -> Vec<f64> {
    let (map, grown) = (filled::<K, M>(RESIDENT), AtomicBool::new(false));
    thread::scope(|scope| {
        let numbers = (0..RESIDENT).cycle().take_while(|_| !grown.load(Relaxed));
        let reads = scope.spawn(|| tail(numbers, |n| map.read(&K::nth(n)) == Some(n + 1)));
        let writes = tail(RESIDENT..GROWN, |n| map.add(K::nth(n), n + 1));
        grown.store(true, Relaxed);
        [reads.join().unwrap(), writes].concat()
    })
}

/// The median of each of `FIGURES`, by contender.
pub fn run() -> Vec<Vec<f64>> {
    let rounds: Vec<_> = (0..ROUNDS).map(|_| each_general!(u64, measure())).collect();
    let median = |figure: usize, contender: usize| {
        Spread::of(rounds.iter().map(|round| round[contender][figure])).unwrap().median
    };
    let row = |figure| (0..rounds[0].len()).map(|contender| median(figure, contender)).collect();
    (0..FIGURES.len()).map(row).collect()
}

//! The slowest reads of a map that another thread is filling.

use std::thread;
use std::time::Instant;

use hdrhistogram::Histogram;

use crate::contenders::each;
use crate::data::Key;
use crate::maps::Writes;
use crate::measure::{in_turn, median};
use crate::options::Options;
use crate::report::{self, Report, millions};
use crate::workloads::{add_all, filled};

/// The entries that are there from the start, which are the ones that are read.
const FIRST: u64 = 1000;
const GROWN: u64 = 2_000_000;
const ROUNDS: usize = 3;

const PERCENTILES: [(&str, f64); 3] = [("p99.9", 99.9), ("p99.99", 99.99), ("worst", 100.0)];

/// The nanoseconds of each read.
fn measure<M: Writes<Key = u64, Value = u64>>() -> Histogram<u64> {
    let map = filled::<M>(FIRST);
    let mut times = Histogram::new_with_max(60_000_000_000, 2).expect("the range is valid");
    thread::scope(|scope| {
        let writer = scope.spawn(|| add_all(&map, FIRST..GROWN));
        for n in (0..FIRST).cycle().take_while(|_| !writer.is_finished()) {
            let start = Instant::now();
            assert_eq!(map.read(&u64::nth(n)), Some(n + 1));
            times.saturating_record(start.elapsed().as_nanos() as u64);
        }
    });
    times
}

fn runner<M: Writes<Key = u64, Value = u64>>() -> fn() -> Histogram<u64> {
    measure::<M>
}

pub fn run(options: &Options) -> Report {
    if !options.starts("reads") {
        return Report::default();
    }
    let runners = each!(options, plain general: <u64> runner());
    let mut turns = Vec::from_iter(runners.iter().map(|(map, _)| (*map, Vec::new())));
    for at in (0..ROUNDS).flat_map(|round| in_turn(round, runners.len())) {
        let (_, measure) = runners[at];
        turns[at].1.push(measure());
    }
    let rows = PERCENTILES.map(|(name, percent)| {
        let figure = |times: &Histogram<u64>| times.value_at_percentile(percent) as f64 / 1000.0;
        let medians = turns.iter().map(|(map, rounds)| (*map, median(rounds.iter().map(figure))));
        (name.to_owned(), medians.collect())
    });
    let title = format!(
        "Microseconds for a read, while the map grows\n\nAnother thread fills it to {} entries.",
        millions(GROWN)
    );
    Report::main(report::figures(&title, 1, rows))
}

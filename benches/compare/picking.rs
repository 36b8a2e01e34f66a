//! The time of a snapshot and of a sample, which the peers do not have.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use brentmap::BrentMap;

use crate::cells::LARGE;
use crate::contenders::each;
use crate::data::Key;
use crate::maps::{Reads, Samples, Writes};
use crate::measure::median;
use crate::options::Options;
use crate::report::{self, Report, Row};
use crate::workloads::filled;

type Map = BrentMap<u64, u64>;

/// The microseconds of a call of `snapshot`, which is the longest that it can pause a writer.
/// Another thread writes all the time, so the call has to win its locks.
fn snapshots(len: u64) -> [Row; 2] {
    const TAKEN: usize = 101;
    let map = filled::<Map>(len);
    let take = |_| {
        thread::sleep(Duration::from_millis(2));
        let start = Instant::now();
        let snapshot = map.snapshot();
        let time = start.elapsed();
        assert_eq!(snapshot.len() as u64, len);
        time.as_secs_f64() * 1e6
    };
    let times = thread::scope(|scope| {
        let taker = scope.spawn(|| Vec::from_iter((0..TAKEN).map(take)));
        for n in (0..len).cycle().take_while(|_| !taker.is_finished()) {
            assert!(map.overwrite(&u64::nth(n), n + 1));
        }
        taker.join().unwrap()
    });
    let worst = times.iter().copied().fold(0.0, f64::max);
    let row = |name, time| (format!("{len} entries, {name}"), vec![(Map::CONTENDER, time)]);
    [row("median", median(times)), row("worst", worst)]
}

/// The nanoseconds of a sample, once all but one in `thinning` of the entries have been removed.
fn sample<M: Samples>(len: u64, thinning: u64) -> f64 {
    const SAMPLES: u32 = 5000;
    let map = filled::<M>(len);
    map.keep(|value| value % thinning == 0);
    let round = |_| {
        let start = Instant::now();
        for _ in 0..SAMPLES {
            assert_eq!(black_box(map.pick()).unwrap() % thinning, 0);
        }
        (start.elapsed() / SAMPLES).as_nanos() as f64
    };
    median((0..5).map(round))
}

pub fn run(options: &Options) -> Report {
    let mut rows = Vec::new();
    if options.enters(Map::CONTENDER) {
        for len in [9500, LARGE] {
            if options.starts(format_args!("snapshot/{len}")) {
                rows.extend(snapshots(len));
            }
        }
    }
    let title = "Microseconds to take a snapshot, beside a busy writer";
    let snapshots = report::figures(title, 0, rows);

    let samples = [(9500, 1), (LARGE, 1), (LARGE, 100)].map(|(len, thinning)| {
        let cell = format!("sample/{}-left-of-{len}", len / thinning);
        options.row(cell, || each!(options, BrentMap RwMap InlineMap: <u64> sample(len, thinning)))
    });
    let samples = report::figures("Nanoseconds for a sample", 0, samples.into_iter().flatten());
    Report::main(snapshots + &samples)
}

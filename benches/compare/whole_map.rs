//! Calls on a whole map of u64 pairs, on one thread, beside dashmap.

use std::hint::black_box;
use std::time::Instant;

use crate::contenders::{DASHMAP, each};
use crate::data::Key;
use crate::maps::Sharded;
use crate::measure::Rounds;
use crate::options::Options;
use crate::report::{self, Report};
use crate::workloads::{add_all, filled, total};

const LEN: u64 = 400_000;

#[derive(Clone, Copy)]
enum Call {
    Clone,
    RetainAll,
    RetainHalf,
    /// Removes the first entry that an iterator yields, until a quarter have gone.
    TakeAny,
    /// Adds a few entries to a map that was large, and clears it, again and again.
    RefillAndClear,
    Drain,
    Extend,
    Collect,
    Equal,
    Drop,
}

const CALLS: [(&str, Call, u64); 11] = [
    ("clone", Call::Clone, LEN),
    ("retain-all", Call::RetainAll, LEN),
    ("retain-half", Call::RetainHalf, LEN),
    ("take-any", Call::TakeAny, LEN / 8),
    ("take-any", Call::TakeAny, LEN),
    ("refill-clear", Call::RefillAndClear, LEN),
    ("drain", Call::Drain, LEN),
    ("extend", Call::Extend, LEN),
    ("collect", Call::Collect, LEN),
    ("eq", Call::Equal, LEN),
    ("drop", Call::Drop, LEN),
];

/// Keeps the speed of the work that it timed, in pairs per second.
struct Stopwatch(f64);

impl Stopwatch {
    fn time<R>(&mut self, pairs: u64, work: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = black_box(work());
        self.0 = pairs as f64 / start.elapsed().as_secs_f64();
        result
    }
}

/// Pairs per second.
fn speed<M: Sharded<Key = u64>>(call: Call, len: u64) -> f64 {
    let mut watch = Stopwatch(0.0);
    let pairs = (0..len).map(|n| (u64::nth(n), n + 1));
    let mut map = filled::<M>(if matches!(call, Call::Extend | Call::Collect) { 0 } else { len });
    match call {
        Call::Clone => assert_eq!(watch.time(len, || map.clone()).sum_all(), total(len)),
        Call::RetainAll => {
            watch.time(len, || map.keep(|value| value > 0));
            assert_eq!(map.sum_all(), total(len));
        }
        Call::RetainHalf => {
            watch.time(len, || map.keep(|value| value % 2 == 0));
            assert_eq!(map.sum_all(), 2 * total(len / 2));
        }
        Call::TakeAny => {
            watch.time(len / 4, || {
                for _ in 0..len / 4 {
                    assert!(map.delete(&map.any_key().unwrap()));
                }
            });
        }
        Call::RefillAndClear => {
            const FEW: u64 = 30;
            const REPEATS: u64 = 200;
            map.delete_all();
            // Adding the same keys again shows that they had gone.
            watch.time(FEW * REPEATS, || {
                for _ in 0..REPEATS {
                    add_all(&map, 0..FEW);
                    map.delete_all();
                }
            });
        }
        Call::Drain => {
            assert_eq!(watch.time(len, || map.sum_drained()), total(len));
            assert_eq!(map.sum_all(), 0);
        }
        Call::Extend => {
            watch.time(len, || map.extend(pairs));
            assert_eq!(map.sum_all(), total(len));
        }
        Call::Collect => assert_eq!(watch.time(len, || M::from_iter(pairs)).sum_all(), total(len)),
        Call::Equal => {
            let copy = filled(len);
            assert!(watch.time(len, || map.equals(&copy)));
        }
        Call::Drop => watch.time(len, || drop(map)),
    }
    watch.0
}

fn runner<M: Sharded<Key = u64>>() -> fn(Call, u64) -> f64 {
    speed::<M>
}

pub fn run(options: &Options) -> Report {
    let runners = each!(options, plain sharded: <u64> runner());
    let mut ratios = Vec::new();
    let mut times = Vec::new();
    for (name, call, len) in CALLS {
        let cell = format!("whole/{len}/{name}");
        if !options.starts(&cell) {
            continue;
        }
        let rounds = if matches!(call, Call::TakeAny) { 3 } else { 5 };
        let rounds = Rounds::run(rounds, &runners, |_, speed| Some(speed(call, len)));
        let ratio = |map| Some((map, rounds.ratio(DASHMAP, map)?.median));
        let time = |map| Some((map, 1e9 / rounds.speed(map)?));
        ratios.push((cell.clone(), rounds.contenders().filter_map(ratio).collect()));
        times.push((cell, rounds.contenders().filter_map(time).collect()));
    }
    Report {
        main: report::figures("Whole-map calls: time over dashmap's", 2, ratios),
        details: report::figures("Whole-map calls: nanoseconds for each pair", 2, times),
        ..Report::default()
    }
}

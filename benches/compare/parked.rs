//! What an operation costs while many threads that have used the map are asleep.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use crate::cells::{Subject, grown, subject};
use crate::contenders::each;
use crate::data::Key;
use crate::maps::{ByMap, Writes};
use crate::measure::{Spread, in_turn, timed};
use crate::options::Options;
use crate::report::{self, Row};
use crate::workloads::{HIT, Script, WRITE10, Workload, filled};

const PARKED: usize = 1000;
const LEN: u64 = 9500;

/// The pause before an occasional write.
const PAUSE: Duration = Duration::from_millis(1);

/// Runs `work` once `PARKED` threads have called `visit` and gone to sleep.
fn beside_parked<R>(visit: impl Fn() + Sync, work: impl FnOnce() -> R) -> R {
    let gate = Barrier::new(PARKED + 1);
    thread::scope(|scope| {
        let park = || {
            let visited = catch_unwind(AssertUnwindSafe(&visit));
            gate.wait();
            gate.wait();
            visited
        };
        let parked: Vec<_> = (0..PARKED).map(|_| scope.spawn(park)).collect();
        gate.wait();
        // The threads wake to pass the first gate, and need a moment to reach the second.
        thread::sleep(Duration::from_millis(50));
        // A wrong answer must not leave them there.
        let result = catch_unwind(AssertUnwindSafe(work));
        gate.wait();
        parked.into_iter().for_each(|thread| thread.join().unwrap().unwrap());
        result.unwrap_or_else(|panic| resume_unwind(panic))
    })
}

/// Each map's time for a workload beside the parked threads, over its time without them.
fn slowdown(options: &Options, workload: Workload) -> ByMap<f64> {
    const ROUNDS: usize = 9;
    let maps = grown(each!(options, plain general: <u64> subject()), LEN);
    let script = |thread| Script::new(workload, LEN, 150_000, thread as u64);
    let scripts: Vec<_> = (0..options.threads).map(script).collect();
    let seconds = |map: &dyn Subject<u64>| {
        let play = |thread: usize| {
            assert_eq!(map.play(workload, &scripts[thread]), scripts[thread].sum);
        };
        timed(options.threads, play, |thread, ()| play(thread))
    };
    let round = || Vec::from_iter(maps.iter().map(|(_, map)| seconds(&**map)));
    let greeting = Script::visit();
    let visit =
        || maps.iter().for_each(|(_, map)| assert_eq!(map.play(WRITE10, &greeting), greeting.sum));
    let rounds: Vec<_> = (0..ROUNDS).map(|_| (round(), beside_parked(visit, round))).collect();
    let ratio = |at: usize| Spread::of(rounds.iter().map(|(usual, beside)| beside[at] / usual[at]));
    maps.iter().enumerate().map(|(at, (map, _))| (*map, ratio(at).unwrap().median)).collect()
}

/// A map whose values have a destructor.
trait Owning: Sync {
    /// Reads a key and replaces its value.
    fn visit(&self);
    /// Replaces a value, and returns the nanoseconds that the write alone took.
    fn time_write(&self, number: u64) -> f64;
}

impl<M: Writes<Key = u64, Value = Box<u64>>> Owning for M {
    fn visit(&self) {
        let script = Script::visit();
        assert_eq!(script.mix(self), script.sum);
    }

    fn time_write(&self, number: u64) -> f64 {
        let (key, value) = (u64::nth(number), Box::new(number + 1));
        let start = Instant::now();
        assert!(self.overwrite(&key, value));
        start.elapsed().as_nanos() as f64
    }
}

fn owning<M: Writes<Key = u64, Value = Box<u64>>>() -> Box<dyn Owning> {
    Box::new(filled::<M>(LEN))
}

/// The cost of a write that follows a pause. The mean takes in the rare writes that clear up after
/// many others.
fn occasional(options: &Options) -> Vec<Row> {
    const WRITES: usize = 400;
    /// Untimed, since they may find what the parked threads' own writes left.
    const SETTLING: usize = 20;

    let maps = each!(options, general: <u64, Box<u64>> owning());
    let times = || {
        let mut times: ByMap<_> = maps.iter().map(|(map, _)| (*map, Vec::new())).collect();
        for write in 0..SETTLING + WRITES {
            for at in in_turn(write, maps.len()) {
                thread::sleep(PAUSE);
                let time = maps[at].1.time_write(write as u64 * 61 % LEN);
                times[at].1.extend((write >= SETTLING).then_some(time));
            }
        }
        times
    };
    let alone = times();
    let beside = beside_parked(|| maps.iter().for_each(|(_, map)| map.visit()), times);

    let rows = |label: &str, times: &ByMap<Vec<f64>>| {
        let row = |name, figure: fn(&[f64]) -> f64| {
            let figures = times.iter().map(|(map, times)| (*map, figure(times)));
            (format!("{label}, {name}"), figures.collect())
        };
        [
            row("median", |times| Spread::of(times.iter().copied()).unwrap().median),
            row("mean", |times| times.iter().sum::<f64>() / times.len() as f64),
        ]
    };
    [rows("alone", &alone), rows(&format!("beside {PARKED} parked threads"), &beside)].concat()
}

pub fn run(options: &Options) -> String {
    let occasional = options.starts("parked/occasional").then(|| occasional(options));
    let slowdowns = [HIT, WRITE10].into_iter().filter_map(|workload| {
        options
            .row(format!("parked/t{}/{workload}", options.threads), || slowdown(options, workload))
    });
    let title = format!("Nanoseconds to replace a boxed value, after a pause of {PAUSE:?}");
    report::figures(&title, 0, occasional.unwrap_or_default())
        + &report::figures(
            &format!("Cost beside {PARKED} parked threads over the usual"),
            2,
            slowdowns,
        )
}

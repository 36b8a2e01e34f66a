//! `RwMap`'s async calls on tokio, beside its blocking ones and the peers' ways to wait for a key.

mod awaited;

use std::hint::black_box;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use tokio::runtime::{Builder, Runtime};

use self::awaited::{Awaited, Blocking, LockInEachValue, Scc, Tasks};
use crate::data::Key;
use crate::heap::Meter;
use crate::maps::ByMap;
use crate::measure::Rounds;
use crate::options::Options;
use crate::report::{self, Report};

const LEN: u64 = 9500;

/// The calls in one turn.
const CALLS: u64 = 100_000;

#[derive(Clone, Copy, PartialEq)]
enum Call {
    Get,
    GetMut,
    /// Asks for a present key, with a loader ready for its absence.
    LoadHit,
    InsertAndRemove,
    /// Holds a write guard while the task yields once.
    HoldAcrossAwait,
}

type Work = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Gives the future that makes so many calls on one map, for the task with this number.
type Worker = Box<dyn Fn(Call, u64, u64) -> Work>;

async fn work<M: Awaited>(map: Arc<M>, call: Call, calls: u64, task: u64) {
    let mut rng = fastrand::Rng::with_seed(task);
    let keys = (0..calls).map(|_| black_box(u64::nth(rng.u64(..LEN))));
    match call {
        Call::Get => {
            for key in keys {
                assert!(map.read(key).await == Some(key));
            }
        }
        Call::GetMut => {
            for key in keys {
                assert!(map.write(key, async {}).await);
            }
        }
        Call::LoadHit => {
            for key in keys {
                assert!(map.load(key).await == key);
            }
        }
        Call::InsertAndRemove => {
            for key in keys {
                assert!(map.add(!key).await);
                assert!(map.delete(!key).await);
            }
        }
        Call::HoldAcrossAwait => {
            for key in keys {
                assert!(map.write(key, tokio::task::yield_now()).await);
            }
        }
    }
}

fn enter<M: Awaited>(options: &Options, runtime: &Runtime, workers: &mut ByMap<Worker>) {
    if options.enters(M::CONTENDER) {
        let map = Arc::new(M::default());
        for number in 0..LEN {
            assert!(runtime.block_on(map.add(u64::nth(number))));
        }
        let worker =
            move |call, calls, task| Box::pin(work(map.clone(), call, calls, task)) as Work;
        workers.push((M::CONTENDER, Box::new(worker)));
    }
}

/// Calls a second, over so many tasks.
fn speed(runtime: &Runtime, worker: &Worker, call: Call, tasks: u64) -> f64 {
    // Where tasks wait for one another, a call can take a hundred times as long.
    let calls = if call == Call::HoldAcrossAwait { CALLS / 5 } else { CALLS };
    let work = Vec::from_iter((0..tasks).map(|task| worker(call, calls / tasks, task)));
    let start = Instant::now();
    let running = Vec::from_iter(work.into_iter().map(|work| runtime.spawn(work)));
    for task in running {
        runtime.block_on(task).unwrap();
    }
    calls as f64 / start.elapsed().as_secs_f64()
}

fn allocations(runtime: &Runtime, worker: &Worker, call: Call) -> f64 {
    let work = worker(call, CALLS, 0);
    let meter = Meter::start();
    runtime.block_on(work);
    meter.allocations() / CALLS as f64
}

pub fn run(options: &Options) -> Report {
    let cells = [
        ("get", Call::Get, 1),
        ("get_mut", Call::GetMut, 1),
        ("load-hit", Call::LoadHit, 1),
        ("insert-remove", Call::InsertAndRemove, 1),
        ("get", Call::Get, 100),
        ("hold-across-await", Call::HoldAcrossAwait, 100),
    ];
    let cells =
        cells.map(|(name, call, tasks)| (format!("async/{name}/tasks{tasks}"), call, tasks));
    if !cells.iter().any(|(cell, ..)| options.wants(cell)) {
        return Report::default();
    }
    let alone = Builder::new_current_thread().build().unwrap();
    let shared = Builder::new_multi_thread().worker_threads(options.threads).build().unwrap();
    let mut workers = Vec::new();
    for enter in [enter::<Tasks>, enter::<Blocking>, enter::<LockInEachValue>, enter::<Scc>] {
        enter(options, &alone, &mut workers);
    }

    let mut times = Vec::new();
    let mut ratios = Vec::new();
    let mut counts = Vec::new();
    for (cell, call, tasks) in cells {
        if !options.starts(&cell) {
            continue;
        }
        let runtime = if tasks == 1 { &alone } else { &shared };
        let rounds = Rounds::run(15, &workers, |map, worker| {
            // Blocking calls would deadlock there, once every thread waited for a task's guard.
            if call == Call::HoldAcrossAwait && map == Blocking::CONTENDER {
                return None;
            }
            Some(speed(runtime, worker, call, tasks))
        });
        let time = |map| Some((map, 1e9 / rounds.speed(map)?));
        times.push((cell.clone(), rounds.contenders().filter_map(time).collect()));
        let ratio = rounds.ratio(Blocking::CONTENDER, Tasks::CONTENDER);
        ratios.extend(ratio.map(|ratio| (cell.clone(), vec![(Tasks::CONTENDER, ratio.median)])));
        if tasks == 1 {
            let count = |(map, worker): &(_, Worker)| (*map, allocations(runtime, worker, call));
            counts.push((cell, workers.iter().map(count).collect()));
        }
    }
    Report {
        main: report::figures("On tokio: nanoseconds for each call", 1, times),
        details: report::figures("On tokio: time over the blocking call's", 2, ratios)
            + &report::figures("On tokio: allocations for each call", 2, counts),
        ..Report::default()
    }
}

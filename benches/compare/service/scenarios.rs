//! One contender's turn at each scenario, which gives the nanoseconds of every step in it.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fmt, hint, thread};

use crossbeam_utils::CachePadded;

use super::store::Store;

#[derive(Clone, Copy)]
pub enum Scenario {
    /// One thread writes at intervals, while another reads all the time. A step is one write.
    Paced(Write, Duration),
    /// Two threads serve requests of 50 µs, each with some lookups and one replacement. A step is
    /// a whole request.
    Requests,
    /// One thread adds and removes a key in each of so many maps in turn. A step is one such pair.
    InTurn(usize),
    /// A step makes a map, writes to it ten times and drops it.
    NewMap,
    /// 400 threads add and remove 20,000 keys a second between them. A step is one such pair.
    Crowd,
}

#[derive(Clone, Copy)]
pub enum Write {
    Replace,
    Remove,
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Paced(Write::Replace, interval) => {
                write!(f, "replace-{}us", interval.as_micros())
            }
            Self::Paced(Write::Remove, interval) => write!(f, "remove-{}us", interval.as_micros()),
            Self::Requests => f.write_str("requests"),
            Self::InTurn(maps) => write!(f, "{maps}-maps"),
            Self::NewMap => f.write_str("new-map"),
            Self::Crowd => f.write_str("400-threads"),
        }
    }
}

impl Scenario {
    pub fn rounds(self) -> usize {
        match self {
            Self::Paced(_, interval) if interval >= Duration::from_millis(1) => 3,
            Self::Crowd => 3,
            _ => 5,
        }
    }

    pub fn run(self, store: &dyn Store) -> Vec<f64> {
        match self {
            Self::Paced(write, interval) => paced(store, write, interval),
            Self::Requests => requests(store),
            Self::InTurn(maps) => store.write_in_turn(maps, 110).split_off(10),
            Self::NewMap => steps(Duration::from_millis(10), |n| store.use_new_map(n..n + 5)),
            Self::Crowd => crowd(store),
        }
    }
}

/// Takes steps for so long. The first few are not kept, since they may find what others left.
fn steps(length: Duration, mut step: impl FnMut(u64) -> Duration) -> Vec<f64> {
    const SETTLING: u64 = 8;
    for number in 0..SETTLING {
        step(number);
    }
    let end = Instant::now() + length;
    let numbers = (SETTLING..).take_while(|&number| number == SETTLING || Instant::now() < end);
    numbers.map(|number| step(number).as_nanos() as f64).collect()
}

/// Stands for a request's own work. A sleep would be longer than was asked.
fn work_for(length: Duration) {
    let end = Instant::now() + length;
    while Instant::now() < end {
        hint::spin_loop();
    }
}

fn paced(store: &dyn Store, write: Write, interval: Duration) -> Vec<f64> {
    let step = |number| {
        work_for(interval);
        match write {
            Write::Replace => store.replace(number),
            Write::Remove => store.add_and_remove(number)[1],
        }
    };
    // Long enough for several of the batches in which some maps free their entries.
    let length = (100 * interval).max(Duration::from_millis(30));
    let done = CachePadded::new(AtomicBool::new(false));
    let batches = CachePadded::new(AtomicU64::new(0));
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                store.read(batches.fetch_add(1, Relaxed) * 100, 100);
            }
        });
        wait_until_beside(&batches);
        let times = catch_unwind(AssertUnwindSafe(|| steps(length, step)));
        done.store(true, Relaxed);
        times.unwrap_or_else(|panic| resume_unwind(panic))
    })
}

/// Waits, for a second at most, until another thread is seen to count while this one runs. A new
/// thread can start on its parent's core, and a write would then time the scheduler.
fn wait_until_beside(count: &AtomicU64) {
    const LOOK: Duration = Duration::from_micros(50);
    let give_up = Instant::now() + Duration::from_secs(1);
    let has_counted = |_| {
        let before = count.load(Relaxed);
        work_for(LOOK);
        count.load(Relaxed) != before
    };
    while !(0..10).all(has_counted) && Instant::now() < give_up {}
}

fn requests(store: &dyn Store) -> Vec<f64> {
    let serve = |thread: u64| {
        steps(Duration::from_millis(30), |number| {
            let start = Instant::now();
            store.read(20 * number, 20);
            work_for(Duration::from_micros(50));
            store.replace(2 * number + thread);
            start.elapsed()
        })
    };
    thread::scope(|scope| {
        let other = scope.spawn(|| serve(1));
        [serve(0), other.join().unwrap()].concat()
    })
}

fn crowd(store: &dyn Store) -> Vec<f64> {
    const THREADS: u32 = 400;
    const PERIOD: Duration = Duration::from_millis(20);
    const PAIRS: u32 = 6;

    let gate = Barrier::new(THREADS as usize);
    let write = |thread: u32| {
        gate.wait();
        let start = Instant::now() + PERIOD * thread / THREADS;
        let pair = |turn: u32| {
            thread::sleep((start + PERIOD * turn).saturating_duration_since(Instant::now()));
            let times = store.add_and_remove(u64::from(turn * THREADS + thread));
            times.iter().sum::<Duration>().as_nanos() as f64
        };
        // A thread's first write pays for what it sets up, and the crowd is still waking.
        let times = Vec::from_iter((0..=PAIRS).map(pair)).split_off(1);
        // No thread exits while the others are timed.
        thread::sleep(PERIOD);
        times
    };
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..THREADS).map(|thread| scope.spawn(move || write(thread))));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

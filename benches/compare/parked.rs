//! What an operation costs while many threads that have used the map are asleep.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use crate::contenders::{Brent, Key, Writes, each_general};
use crate::measure::{Spread, timed};
use crate::workloads::{Read, Script, Workload, filled};

pub const PARKED: usize = 1000;
const LEN: u64 = 9500;
const ROUNDS: usize = 9;

const HITS: Workload = Workload::Read(Read::Hit);

type Player<K> = Box<dyn Fn(&Script<K>) + Sync>;

fn player<K: Key, M: Writes<K>>() -> Player<K> {
    let map = filled::<K, M>(LEN);
    Box::new(move |script| assert_eq!(script.mix(&map), script.sum))
}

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

/// For each of the times that `seconds` returns, that beside the parked threads over that without.
fn slowdown(visit: impl Fn() + Sync, seconds: impl Fn() -> Vec<f64>) -> Vec<f64> {
    let rounds: Vec<_> =
        (0..ROUNDS).map(|_| (seconds(), beside_parked(&visit, &seconds))).collect();
    let ratio = |at: usize| Spread::of(rounds.iter().map(|(usual, beside)| beside[at] / usual[at]));
    (0..rounds[0].0.len()).map(|at| ratio(at).unwrap().median).collect()
}

fn scripts(workload: Workload, threads: usize) -> Vec<Script<u64>> {
    (0..threads as u64).map(|thread| Script::new(workload, LEN, 150_000, thread)).collect()
}

fn play(player: &(dyn Fn(&Script<u64>) + Sync), scripts: &[Script<u64>]) -> f64 {
    timed(scripts.len(), |thread| player(&scripts[thread]), |thread, ()| player(&scripts[thread]))
}

/// Rows of slowdowns, by contender.
pub fn run(threads: usize) -> Vec<(String, Vec<f64>)> {
    let (players, once) = (each_general!(u64, player()), Script::new(HITS, LEN, 1, 0));
    let row = |workload| {
        let scripts = scripts(workload, threads);
        slowdown(
            || players.iter().for_each(|player| player(&once)),
            || players.iter().map(|player| play(player, &scripts)).collect(),
        )
    };
    vec![
        ("hits".into(), row(HITS)),
        ("hits, under an old thread's long-held pin".into(), under_a_held_pin(threads)),
        ("10% writes".into(), row(Workload::Mixed { percent: 10, zipf: false })),
    ]
}

/// brentmap's worst case, in which writers have moved the epoch as far as a pin lets them.
fn under_a_held_pin(threads: usize) -> Vec<f64> {
    let (map, scripts) = (filled::<u64, Brent<u64>>(LEN), scripts(HITS, threads));
    let read = |script: &Script<u64>| assert_eq!(script.mix(&map), script.sum);
    let seconds = || {
        let _held = map.pin();
        (0..1000).for_each(|n| assert!(map.overwrite(&u64::nth(n), n + 1)));
        // This thread's lookups would only nest in its pin.
        vec![thread::scope(|scope| scope.spawn(|| play(&read, &scripts)).join().unwrap())]
    };
    slowdown(|| assert!(map.contains_key(&u64::nth(0))), seconds)
}

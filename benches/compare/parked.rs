//! What a read costs while many threads that have used the map are asleep.

use std::sync::Barrier;
use std::thread;

use crate::contenders::{Key, Writes, each_general};
use crate::measure::{Spread, timed};
use crate::workloads::{Read, Script, Workload, filled};

pub const PARKED: usize = 1000;
const LEN: u64 = 9500;
const ROUNDS: usize = 11;

type Reader<K> = Box<dyn Fn(&Script<K>) + Sync>;

fn reader<K: Key, M: Writes<K>>() -> Reader<K> {
    let map = filled::<K, M>(LEN);
    Box::new(move |script| assert_eq!(script.read(&map, Read::Hit), script.sum))
}

/// The time beside the parked threads over the time without them, by contender.
pub fn run(threads: usize) -> Vec<f64> {
    let readers = each_general!(u64, reader());
    let [once, script] =
        [1, 200_000].map(|steps| Script::new(Workload::Read(Read::Hit), LEN, steps, 0));
    let seconds =
        || readers.each_ref().map(|read| timed(threads, |_| read(&script), |_, ()| read(&script)));

    let round = |_| {
        let (usual, gate) = (seconds(), Barrier::new(PARKED + 1));
        let beside = thread::scope(|scope| {
            let park = || {
                readers.iter().for_each(|read| read(&once));
                gate.wait();
                gate.wait();
            };
            let parked: Vec<_> = (0..PARKED).map(|_| scope.spawn(park)).collect();
            gate.wait();
            // The threads wake to pass the first gate, and need a moment to reach the second.
            thread::sleep(std::time::Duration::from_millis(50));
            let beside = seconds();
            gate.wait();
            parked.into_iter().for_each(|thread| thread.join().unwrap());
            beside
        });
        (usual, beside)
    };
    let rounds: Vec<_> = (0..ROUNDS).map(round).collect();
    let ratio = |at: usize| Spread::of(rounds.iter().map(|(usual, beside)| beside[at] / usual[at]));
    (0..readers.len()).map(|contender| ratio(contender).unwrap().median).collect()
}

//! Counts how often a stream of writes takes the locks that a map or the process shares.
//!
//! Every shared read-modify-write of a write is made under its shard's lock or one of these. The
//! sentinel's lock is tried only under the lock for advancing, and the hazard list's by a scan.

use std::hash::Hash;
use std::thread;

use crate::BrentMap;
use crate::sync::probe::{self, SharedSteps};

const KEYS: usize = 2000;
const WRITES: usize = 100_000;

/// One step of a stream, which is given a key and the step's number.
type StreamStep<K> = fn(&BrentMap<K, usize>, &K, usize);

fn replace_or_remove<K: Hash + Eq + Clone>(map: &BrentMap<K, usize>, key: &K, n: usize) {
    if n % 4 == 0 {
        map.remove(key);
    }
    map.insert(key.clone(), n);
}

/// Neither call returns a reference, so the thread never needs a participant for its own sake.
fn discard_and_insert(map: &BrentMap<usize, usize>, key: &usize, n: usize) {
    map.discard(key);
    map.insert(*key, n);
}

fn assert_streams_scale<K>(make_key: fn(usize) -> K, step: StreamStep<K>, shards: usize)
where
    K: Hash + Eq + Clone + Send + Sync,
{
    let keys = Vec::from_iter((0..KEYS).map(make_key));
    let map = BrentMap::builder().shards(shards).build();
    for key in &keys {
        map.insert(key.clone(), 0);
    }
    let stream = |writes| {
        for (n, key) in keys.iter().cycle().take(writes).enumerate() {
            step(&map, key, n);
        }
    };
    let write = || {
        probe::stop_clock();
        stream(10 * KEYS);
        let steps = probe::shared_steps(|| stream(WRITES));
        let SharedSteps { locks, waits, tries, scans } = steps;
        for times in [locks, waits + tries, scans] {
            assert!((1..=WRITES / 64).contains(&times), "{shards} shards: {steps:?}");
        }
    };
    thread::scope(|scope| {
        let writers = [scope.spawn(write), scope.spawn(write)];
        for writer in writers {
            writer.join().unwrap();
        }
    });
}

#[test]
fn no_shared_lock_is_taken_more_than_once_in_64_writes() {
    let _turn = probe::turn();
    for shards in [1, 8, 256, 4096] {
        assert_streams_scale(|n| n, replace_or_remove, shards);
        assert_streams_scale(|n| n.to_string(), replace_or_remove, shards);
    }
    assert_streams_scale(|n| n, discard_and_insert, 8);
}

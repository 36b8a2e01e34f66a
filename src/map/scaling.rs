//! Counts how often a stream of writes takes the locks that a map or the process shares.
//!
//! Every shared read-modify-write of a write is made under one of these locks. They are told apart
//! by what they protect, so the test needs no list: any but a shard's has to stay within the limit.

use std::thread;

use super::BrentMap;
use crate::sync::probe;

const KEYS: usize = 2000;
const WRITES: usize = 100_000;

fn assert_streams_scale<K: std::hash::Hash + Eq + Clone + Send + Sync>(key: fn(usize) -> K) {
    let keys = Vec::from_iter((0..KEYS).map(key));
    for shards in [1, 8, 256, 4096] {
        let map = BrentMap::builder().shards(shards).build();
        keys.iter().for_each(|key| drop(map.insert(key.clone(), 0)));
        let write = || {
            let stream = |writes| {
                for (n, key) in keys.iter().cycle().take(writes).enumerate() {
                    if n % 4 == 0 {
                        map.remove(key);
                    }
                    map.insert(key.clone(), n);
                }
            };
            probe::stop_clock();
            stream(10 * KEYS);
            let locks = probe::locks_taken(|| stream(WRITES));
            assert!(locks.len() > 2, "{locks:?}");
            for (lock, times) in locks.into_iter().filter(|(lock, _)| !lock.contains("::State>")) {
                assert!(times * 64 <= WRITES, "{shards} shards: {lock} was taken {times} times");
            }
        };
        thread::scope(|scope| [(); 2].map(|()| scope.spawn(write)).map(|it| it.join().unwrap()));
    }
}

#[test]
fn no_shared_lock_is_taken_more_than_once_in_64_writes() {
    let _turn = probe::turn();
    assert_streams_scale(|n| n);
    assert_streams_scale(|n| n.to_string());
}

//! Promise 11: no map waits for another, wherever that one's threads are stopped.

use brentmap::BrentMap;

use crate::common::hooks::midway;
use crate::common::{Census, alone, numbers};
use crate::watch::{few, stopped_at};

/// Looks a key up from within so many lookups of it, each of which needs a participant.
fn look_up_within(map: &BrentMap<u64, u64>, depth: usize) {
    let inner = || {
        if depth > 0 {
            look_up_within(map, depth - 1);
        }
    };
    assert!(map.get(&midway(0, inner)).is_some());
}

/// Runs `meanwhile` while a new thread is stopped at each allocation in turn of its first lookups,
/// of writes, and of taking and leaving many references.
pub fn at_every_stop(meanwhile: fn()) {
    let calls: [fn(&BrentMap<u64, u64>); 3] = [
        |map| look_up_within(map, few()),
        |map| {
            let boxed = BrentMap::builder().shards(1).build();
            for n in 0..3 {
                boxed.insert(0, Box::new(n));
            }
            map.clear();
        },
        |map| {
            let _refs = Vec::from_iter((0..200).map(|_| map.get(&0)));
            let _removed = map.remove(&0);
            map.reclaim();
        },
    ];
    for call in calls {
        let stops = (0..40).take_while(|&n| {
            let map = numbers(1);
            // Sweeps retire the surplus participants, so that the next lookups make them again.
            for _ in 0..3 {
                numbers(1).clear();
            }
            stopped_at(n, || call(&map), meanwhile)
        });
        assert!(stops.count() >= 3);
    }
}

#[test]
fn the_writers_of_one_map_do_not_wait_for_a_thread_that_is_stopped_in_another() {
    alone(|| {
        at_every_stop(|| {
            let census = Census::new();
            let map = BrentMap::new();
            for n in 0..1000 {
                map.insert(n % 10, census.issue(n));
            }
            assert_eq!(map.get(&9).unwrap().0, 999);
            map.clear();
        });
    });
}

//! A snapshot against writers of different shards.

use std::hash::BuildHasherDefault;
use std::rc::Rc;

use super::{Lead, Map, Signal, check, insert, remove, spawn, without_sweeps};
use crate::map::BrentMap;

const BOUND: Option<usize> = Some(2);

/// An empty map of two shards, and a key of each in the order in which a snapshot locks them.
fn two_shards() -> (Rc<Map>, [u64; 2]) {
    let map: Map = BrentMap::builder().shards(2).hasher(BuildHasherDefault::default()).build();
    let key_of = |shard| (0..).find(|key: &u64| map.router.route(key).shard_bits() % 2 == shard);
    let keys = [0, 1].map(|shard| key_of(shard).unwrap());
    // The main thread joins the collector here, outside the race.
    assert!(!map.contains_key(&u64::MAX) && map.reclaim());
    (Rc::new(map), keys)
}

/// The value that a snapshot has for each of the keys.
fn snapshot(map: &Map, keys: [u64; 2]) -> [Option<u64>; 2] {
    let snapshot = map.snapshot();
    let pairs = Vec::from_iter(snapshot.iter().map(|(key, value)| (key.get(), value.get())));
    assert_eq!(pairs.len(), snapshot.len());
    keys.map(|key| pairs.iter().find(|pair| pair.0 == key).map(|pair| pair.1))
}

/// Takes a snapshot while one thread gives the first key the value 1, and another gives it to the
/// second once it has word of that. Each writer has joined the collector before, and leaves it after.
fn beside_two_writers(map: &Rc<Map>, keys: [u64; 2]) -> [Option<u64>; 2] {
    // One writer's end is the other's start.
    let turns = Rc::new([(); 3].map(|()| Signal::default()));
    let writers = [0, 1].map(|writer| {
        let signals = Rc::new([(); 2].map(|()| Signal::default()));
        let theirs = Rc::clone(&signals);
        let turns = Rc::clone(&turns);
        let thread = spawn(map, move |map| {
            let [joined, ended] = &*theirs;
            assert!(!map.contains_key(&u64::MAX));
            joined.give();
            turns[writer].wait();
            insert(map, keys[writer], 1);
            turns[writer + 1].give();
            ended.wait();
        });
        signals[0].wait();
        (signals, thread)
    });
    turns[0].give();
    loom::explore();
    let seen = snapshot(map, keys);
    turns[2].wait();
    loom::stop_exploring();
    for (signals, thread) in writers {
        signals[1].give();
        thread.join().unwrap();
        // Loom's `join` does not wait for thread-local destructors.
        loom::thread::yield_now();
    }
    seen
}

/// Going shard by shard would show the second write alone.
#[test]
fn a_snapshot_shows_no_write_without_the_one_that_caused_it() {
    check(BOUND, [[Some(0), Some(0)], [Some(1), Some(0)], [Some(1), Some(1)]], |_| {
        let (map, keys) = two_shards();
        keys.iter().for_each(|&key| assert_eq!(insert(&map, key, 0), None));
        without_sweeps(|| beside_two_writers(&map, keys))
    });
}

/// The first key's shard has no lock to take until the first writer opens it.
#[test]
fn a_snapshot_misses_no_shard_that_opens_while_it_locks_the_others() {
    check(BOUND, [[None, Some(0)], [Some(1), Some(0)], [Some(1), Some(1)]], |_| {
        let (map, keys) = two_shards();
        assert_eq!(insert(&map, keys[1], 0), None);
        without_sweeps(|| beside_two_writers(&map, keys))
    });
}

#[test]
fn a_snapshot_keeps_an_entry_that_is_removed_and_swept() {
    check(BOUND, [None, Some(0)], |lead: Lead| {
        let (map, keys @ [key, _]) = two_shards();
        insert(&map, key, 0);
        let remove_and_sweep = move |map: &Map| (remove(map, key), map.reclaim());
        lead.race(&map, move |map| snapshot(map, keys)[0], remove_and_sweep).0
    });
}

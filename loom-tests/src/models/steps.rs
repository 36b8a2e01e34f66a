//! A lookup and a second writer against a table that is built in steps, and against its publishing.
//!
//! The insertion that begins a successor also zeroes it, and each later step copies two entries or
//! one bucket.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::rc::Rc;

use super::{Identity, Map, check, get, insert, key, map_of, probes, remove, without_sweeps};
use crate::inline_map::InlineMap;
use crate::map::BrentMap;
use crate::steps::IN_STEPS;

const BOUND: Option<usize> = Some(2);

/// The keys of `one_step_from_the_end`. The first two have been copied, and the third has not.
struct Keys {
    early: u64,
    copied: u64,
    displaced: u64,
    new: u64,
}

fn keys() -> Keys {
    Keys { early: key(2, 40), copied: key(0, 20), displaced: key(0, 30), new: key(3, 50) }
}

/// A map whose next insertion or replacement publishes a new table, where `displaced` is at home.
fn one_step_from_the_end() -> Rc<Map> {
    IN_STEPS.set(true);
    let Keys { early, copied, displaced, .. } = keys();
    let gone = key(0, 10);
    let spare = key(1, 60);
    let map = map_of(4, &[gone, copied, displaced]);
    remove(&map, gone);
    assert!(map.reclaim());
    insert(&map, early, 0);
    insert(&map, spare, 0);
    remove(&map, spare);
    assert!(map.reclaim() && probes(&map, displaced) == 2);
    map
}

#[test]
fn a_lookup_against_the_last_step_and_the_publishing() {
    check(BOUND, [None, Some(1)], |lead| {
        let Keys { early, copied, displaced, new } = keys();
        let map = one_step_from_the_end();
        let read = move |map: &Map| {
            let pinned = map.pin();
            let value = |key: u64| pinned.get(&key).map(|value| value.get());
            assert_eq!([copied, displaced].map(value), [Some(0); 2]);
            value(new)
        };
        let (_, seen) = without_sweeps(|| lead.race(&map, move |map| insert(map, new, 1), read));
        assert_eq!((probes(&map, displaced), get(&map, early)), (1, Some(0)));
        seen
    });
}

/// The replaced table and the replaced entry are both freed during the race.
#[test]
fn a_lookup_against_a_replacement_that_publishes() {
    check(BOUND, [Some(0), Some(1)], |lead| {
        let Keys { copied, displaced, .. } = keys();
        let map = one_step_from_the_end();
        let write = move |map: &Map| (insert(map, copied, 1), map.reclaim());
        let (_, seen) = lead.race(&map, write, move |map| get(map, copied));
        assert_eq!((probes(&map, displaced), get(&map, copied)), (1, Some(1)));
        seen
    });
}

#[test]
fn a_removal_of_a_copied_key_against_the_last_step() {
    check(BOUND, [false, true], |lead| {
        let Keys { copied, displaced, new, .. } = keys();
        let map = one_step_from_the_end();
        let second = move |map: &Map| {
            assert_eq!(remove(map, copied), Some(0));
            map.len() == 2
        };
        let (_, was_first) =
            without_sweeps(|| lead.race(&map, move |map| insert(map, new, 1), second));
        assert!(map.reclaim() && probes(&map, displaced) == 1);
        assert_eq!([copied, new].map(|key| get(&map, key)), [None, Some(1)]);
        was_first
    });
}

type Inline = InlineMap<u64, u64, BuildHasherDefault<Identity>>;

fn inline_map(capacity: usize) -> Inline {
    IN_STEPS.set(true);
    InlineMap::builder().shards(1).capacity(capacity).hasher(Default::default()).build()
}

/// A growing map of three buckets, and the two keys in the first, which has been copied. Two more
/// writes publish its successor.
fn inline_map_midway() -> (Rc<Inline>, [u64; 2]) {
    let map = inline_map(5);
    let router = crate::hash::Router::new(BuildHasherDefault::<Identity>::default());
    let at_home = |home| (0_u64..).filter(move |key| router.route(key).home_among(3) == home);
    let keys = Vec::from_iter((0..3).flat_map(|home| at_home.clone()(home).take(2)));
    for &key in &keys {
        map.insert(key, 0);
    }
    map.insert(keys[5], 0);
    assert!(map.reclaim() && !has_grown(&map));
    (Rc::new(map), [keys[0], keys[1]])
}

fn has_grown(map: &Inline) -> bool {
    map.raw.footprint().slots > 6
}

#[test]
fn an_inline_value_does_not_go_back_when_its_table_is_published() {
    check(BOUND, [[0, 0], [0, 1], [1, 1], [0, 2], [1, 2], [2, 2]], |lead| {
        let (map, [key, _]) = inline_map_midway();
        let write = move |map: &Inline| [1, 2].map(|value| map.insert(key, value));
        let read = move |map: &Inline| [(); 2].map(|()| map.get(&key).unwrap());
        let (_, seen) = without_sweeps(|| lead.race(&map, write, read));
        assert!(has_grown(&map) && map.get(&key) == Some(2));
        seen
    });
}

#[test]
fn an_inline_removal_against_the_last_steps() {
    check(BOUND, [false, true], |lead| {
        let (map, [key, leaver]) = inline_map_midway();
        let write = move |map: &Inline| [1, 2].map(|value| map.insert(key, value));
        let second = move |map: &Inline| {
            assert_eq!(map.remove(&leaver), Some(0));
            has_grown(map)
        };
        let (_, was_published) = without_sweeps(|| lead.race(&map, write, second));
        assert!(has_grown(&map));
        assert_eq!((map.get(&key), map.get(&leaver), map.iter().count()), (Some(2), None, 5));
        was_published
    });
}

/// Runs seeded writes on one thread, which meet the cursor in more ways than a race has time for.
/// `write` sets or removes a key, and `get` must then agree with std's map on every key.
fn check_scripts<M: 'static>(
    make: fn() -> M,
    write: fn(&M, u64, Option<u64>),
    get: fn(&M, u64) -> Option<u64>,
) {
    const KEYS: u64 = 20;
    for seed in 0..60_u64 {
        check(Some(0), [()], move |_| {
            let random = ahash::RandomState::with_seeds(seed, 1, 2, 3);
            let map = make();
            let mut model = HashMap::new();
            let key_of = |number: u64| seed * KEYS + number % KEYS;
            for step in 0..50_u64 {
                let bits = random.hash_one(step);
                let key = key_of(bits >> 8);
                let value = Some(step).filter(|_| bits % 4 != 0);
                without_sweeps(|| write(&map, key, value));
                model.insert(key, value);
            }
            for key in (0..KEYS).map(key_of) {
                assert_eq!(get(&map, key), model.get(&key).copied().flatten());
            }
        });
    }
}

#[test]
fn writes_between_the_steps_reach_a_new_index() {
    let make = || {
        IN_STEPS.set(true);
        map_of(0, &[])
    };
    let write = |map: &Rc<Map>, key, value| match value {
        Some(value) => _ = insert(map, key, value),
        None => _ = remove(map, key),
    };
    check_scripts(make, write, |map, key| get(map, key));
}

#[test]
fn writes_and_moves_between_the_steps_reach_a_new_inline_table() {
    let write = |map: &Inline, key, value| match value {
        Some(value) => _ = map.insert(key, value),
        None => _ = map.remove(&key),
    };
    let get = |map: &Inline, key| {
        assert_eq!(map.iter().count(), map.len());
        map.get(&key)
    };
    check_scripts(|| inline_map(0), write, get);
}

/// A key that hashes as whatever number it has now.
struct Fickle(Rc<std::cell::Cell<u64>>);

impl Hash for Fickle {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.get().hash(hasher);
    }
}

impl PartialEq for Fickle {
    fn eq(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Fickle {}

#[test]
fn a_successor_that_has_missed_a_removal_is_not_published() {
    check(Some(0), [()], |_| {
        IN_STEPS.set(true);
        let hasher = BuildHasherDefault::<Identity>::default();
        let map = BrentMap::builder().shards(1).capacity(7).hasher(hasher).build();
        let numbers = Vec::from_iter((0..8).map(|n| Rc::new(std::cell::Cell::new(n))));
        let key = |at: usize| Fickle(Rc::clone(&numbers[at]));
        for at in 0..8 {
            map.insert(key(at), 0);
        }
        // The first key is copied under another hash, and then removed under its usual one.
        numbers[0].set(100);
        map.insert(key(7), 1);
        numbers[0].set(0);
        let removed = map.remove(&key(0)).unwrap();
        while map.raw.footprint().slots == 8 {
            map.remove(&key(7));
            map.insert(key(7), 1);
            map.insert(key(0), 1);
            map.remove(&key(0));
        }
        numbers[0].set(100);
        assert!(!map.contains_key(&key(0)));
        drop(removed);
    });
}

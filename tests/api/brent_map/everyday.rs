//! Building a map, and its single-key reads and writes on one thread.

use std::cell::Cell;
use std::hash::{BuildHasher, Hash, RandomState};

use brentmap::{BrentMap, Equivalent};

use crate::common::{numbers, panic_message, sharded};

#[test]
fn insert_get_and_remove_report_the_entries_involved() {
    let map = BrentMap::new();
    assert!(map.is_empty());
    assert!(map.get("a").is_none());
    assert!(map.remove("a").is_none());
    assert!(map.insert(String::from("a"), 1).is_none());
    assert_eq!(map.insert(String::from("a"), 2).unwrap().pair(), (&String::from("a"), &1));
    assert_eq!((map.len(), map.get_cloned("a"), map.contains_key("a")), (1, Some(2), true));
    assert_eq!(*map.remove("a").unwrap(), 2);
    assert_eq!((map.len(), map.get_cloned("a"), map.contains_key("a")), (0, None, false));
}

#[test]
fn every_key_is_found_through_growth_at_any_shard_count() {
    for shards in [1, 3, 64, 65_536] {
        let map = sharded(shards);
        for n in 0..50_000_u64 {
            assert!(map.insert(n, !n).is_none());
        }
        assert_eq!(map.len(), 50_000);
        assert!((0..100_000).all(|n| map.get_cloned(&n) == (n < 50_000).then_some(!n)));
    }
}

#[test]
fn a_key_can_be_looked_up_by_anything_equivalent() {
    #[derive(Hash)]
    struct Name<'a>(&'a str, u8);
    impl Equivalent<(String, u8)> for Name<'_> {
        fn equivalent(&self, key: &(String, u8)) -> bool {
            (self.0, self.1) == (&key.0, key.1)
        }
    }
    let map = BrentMap::from([((String::from("oak"), 2), "tree")]);
    assert_eq!(map.get_cloned(&Name("oak", 2)), Some("tree"));
    assert!(map.remove(&Name("oak", 3)).is_none());
}

#[test]
fn the_map_keeps_the_hasher_that_it_was_given() {
    let hasher = RandomState::new();
    let maps: [BrentMap<u8, u8, _>; 3] = [
        BrentMap::with_hasher(hasher.clone()),
        BrentMap::with_capacity_and_hasher(10, hasher.clone()),
        BrentMap::builder().capacity(10).hasher(hasher.clone()).build(),
    ];
    assert!(maps.iter().all(|map| map.hasher().hash_one(7) == hasher.hash_one(7)));
    assert!(maps[1].capacity() >= 10 && maps[2].capacity() >= 10);
    assert_ne!(numbers(0).hasher().hash_one(7), numbers(0).hasher().hash_one(7));
}

#[test]
fn a_shard_count_or_capacity_past_the_limit_is_refused() {
    for shards in [0, 65_537, usize::MAX] {
        assert!(panic_message(|| sharded::<u8, u8>(shards)).contains("from 1 to 65536"));
    }
    assert!(panic_message(|| BrentMap::<u8, u8>::with_capacity(usize::MAX)).contains("2^30"));
    assert!(panic_message(|| numbers(1).reserve(usize::MAX)).contains("capacity overflow"));
    let error = sharded::<u8, u8>(1).try_reserve((1 << 30) + 1).unwrap_err();
    assert!(error.to_string().contains("2^30"));
}

#[test]
fn a_pinned_map_gives_plain_references_and_takes_writes() {
    let map = numbers(10);
    let mut pinned = map.pin();
    let before = pinned.get(&3).unwrap();
    pinned.insert(3, 30);
    assert_eq!((before, pinned.get_key_value(&3)), (&3, Some((&3, &30))));
    pinned.repin();
    assert_eq!((pinned.get(&10), pinned.len()), (None, 10));
}

fn with_room(map: BrentMap<u64, u64>) -> BrentMap<u64, u64> {
    map.reserve(120_000);
    map
}

#[test]
fn get_many_draws_keys_ahead_only_in_a_large_map() {
    let drawn_for_one = |map: BrentMap<u64, u64>| {
        let keys = [0; 100];
        let drawn = Cell::new(0);
        let pinned = map.pin();
        let first = pinned.get_many(keys.iter().inspect(|_| drawn.set(drawn.get() + 1))).next();
        assert_eq!(first, Some(Some(&0)));
        drawn.get()
    };
    assert_eq!(drawn_for_one(numbers(100)), 1);
    assert_eq!(drawn_for_one(numbers(20_000)), 1);
    assert!(drawn_for_one(with_room(numbers(100))) > 1);
}

#[test]
fn get_many_answers_in_order_for_any_number_of_keys() {
    // A large map is read in blocks, and a small one key by key.
    for map in [numbers(0), numbers(100), with_room(numbers(0)), with_room(numbers(100))] {
        let pinned = map.pin();
        for count in 0..150 {
            let keys: Vec<u64> = (0..count).map(|n| n * 7 % 200).collect();
            let mut answers = pinned.get_many(&keys);
            for (answered, key) in keys.iter().enumerate() {
                let left = keys.len() - answered;
                assert_eq!(answers.size_hint(), (left, Some(left)));
                assert_eq!(answers.next(), Some(pinned.get(key)));
            }
            assert_eq!((answers.next(), answers.next()), (None, None));

            let mut answers = pinned.get_many(&keys);
            let mut folded = Vec::new();
            folded.extend(answers.next());
            answers.for_each(|answer| folded.push(answer));
            assert!(folded.into_iter().eq(keys.iter().map(|key| pinned.get(key))));
        }
    }
}

#[test]
fn get_many_is_lazy_and_sees_writes_made_between_its_answers() {
    let map = with_room(numbers(1));
    let drawn = Cell::new(0);
    let pinned = map.pin();
    let mut answers =
        pinned.get_many(std::iter::repeat(&0).inspect(|_| drawn.set(drawn.get() + 1)));
    for version in 1..100 {
        if version % 7 == 0 {
            map.reserve(120_000 + (16 << (version / 7)));
        }
        map.insert(0, version);
        assert_eq!(answers.next(), Some(Some(&version)));
    }
    assert!(drawn.get() < 200);
}

#[test]
fn get_many_sees_such_writes_to_keys_that_are_away_from_home() {
    // 184,320 keys fill this index to the point of growth.
    let map = crate::common::sharded(1);
    let keys = Vec::from_iter(0..184_320_u64);
    for &key in &keys {
        map.insert(key, key);
    }
    assert!(map.stats().mean_probes > 1.05);
    let pinned = map.pin();
    let mut answers = pinned.get_many(&keys);
    for &key in &keys {
        let expected = match key % 3 {
            0 => Some(key),
            1 => map.update(&key, |_| 0).map(|_| 0),
            _ => map.remove(&key).and(None),
        };
        assert_eq!(answers.next(), Some(expected.as_ref()));
    }
}

#[test]
fn stats_describe_the_map() {
    let empty = numbers(0).stats();
    assert_eq!((empty.len, empty.slots, empty.max_probes), (0, 0, 0));
    assert_eq!((empty.load_factor, empty.mean_probes), (0.0, 0.0));

    let map = numbers(5000);
    let _held = map.remove(&0);
    let stats = map.stats();
    assert_eq!((stats.len, stats.retired), (4999, 1));
    assert_eq!(stats.load_factor, 4999.0 / stats.slots as f64);
    assert!((1.0..=stats.max_probes as f64).contains(&stats.mean_probes));
    assert!(stats.to_string().starts_with("4999 entries in "));
}

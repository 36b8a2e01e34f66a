//! The builder, statistics, equality and the read-only view.

use std::collections::BTreeMap;
use std::hash::RandomState;

use brentmap::RwMap;

use crate::common::{Census, Constant, panic_message, together};
use crate::support::Map;

#[test]
fn the_builder_sets_the_capacity_the_shards_and_the_hasher() {
    let map: RwMap<u64, u64, RandomState> =
        RwMap::builder().capacity(500).shards(2).hasher(RandomState::new()).build();
    let capacity = map.capacity();
    for n in 0..500 {
        map.insert(n, n);
    }
    assert_eq!((map.len(), map.capacity()), (500, capacity));

    let bytes = |shards| Map::builder().shards(shards).build().stats().heap_bytes;
    assert!(bytes(1) < bytes(64));
    assert!(panic_message(|| bytes(0)).contains("shard count"));
}

#[test]
fn stats_wait_for_no_guard_and_count_no_loader() {
    let map: Map = (0..10_000).map(|n| (n, n)).collect();
    let _held = (map.get_mut(&0), map.get(&1), map.entry(10_000));
    let stats = map.stats();
    assert!(stats.len == 10_000 && stats.slots >= map.capacity(), "{stats}");
    assert!((1.0..1.35).contains(&stats.mean_probes), "{stats}");
    assert!((24 * 10_000..50 * 10_000).contains(&stats.heap_bytes), "{stats}");

    let crowded: RwMap<u64, u64, Constant> = (0..100).map(|n| (n, n)).collect();
    assert!(crowded.stats().max_probes >= 100 / 12);
}

#[test]
fn maps_are_equal_when_their_pairs_are() {
    let map = Map::from([(1, 10), (2, 20)]);
    let mut same = RwMap::with_shard_amount(64);
    same.extend([(2, 20), (1, 10)]);
    let _held = (same.get(&1), same.entry(3));
    for (left, right) in [(&map, &map), (&map, &same), (&same, &map)] {
        assert_eq!(left, right);
    }
    for other in [vec![(1, 10)], vec![(1, 10), (2, 99)], vec![(1, 10), (3, 20)]] {
        let other = RwMap::from_iter(other);
        assert!(other != same);
        assert!(same != other);
    }
}

#[test]
fn a_view_lends_plain_references_to_many_threads_and_turns_back() {
    let map: RwMap<String, u64> = (0..3000).map(|n| (n.to_string(), n)).collect();
    map.retain(|_, n| *n % 3 != 0);
    let capacity = map.capacity();
    let view = map.into_read_only();
    let expected =
        BTreeMap::from_iter((0..3000).filter(|n| n % 3 != 0).map(|n| (n.to_string(), n)));
    together(3, |_| {
        assert!(BTreeMap::from_iter(view.iter()).into_iter().eq(&expected));
        assert!(expected.iter().all(|pair| view.get_key_value(pair.0.as_str()) == Some(pair)));
        assert_eq!(view.clone().keys().count(), 2000);
    });
    assert!(view.get("3").is_none() && !view.contains_key("3") && view.contains_key("4"));
    assert_eq!((view.len(), view.is_empty(), view.capacity()), (2000, false, capacity));
    assert_eq!(view.values().sum::<u64>(), expected.values().sum::<u64>());
    assert_eq!(view.into_inner().insert(String::from("4"), 0), Some(4));
}

#[test]
fn a_view_passes_over_a_leaked_entry_and_drops_everything() {
    let census = Census::new();
    let map = RwMap::<u64, _>::from([(1, census.issue(1))]);
    std::mem::forget((map.get_mut(&1), map.entry(2)));
    let view = map.into_read_only();
    assert!(view.get(&1).is_some() && view.get(&2).is_none() && view.iter().count() == 1);
    drop(view);
    assert_eq!(census.alive(), 0);
    assert_eq!(format!("{:?}", Map::from([(1, 2)]).into_read_only()), "{1: 2}");
}

#[cfg(feature = "rayon")]
#[test]
fn a_view_is_iterated_and_consumed_in_parallel() {
    use rayon::prelude::*;

    let view = Map::from_iter((0..10_000).map(|n| (n, 2 * n))).into_read_only();
    assert_eq!(view.par_iter().map(|it| *it - it.key()).sum::<u64>(), 49_995_000);
    assert_eq!(view.into_par_iter().map(|(key, value)| value - key).sum::<u64>(), 49_995_000);
}

//! Lookups stay short: in a full table, under churn, and in whatever order the keys come.

use std::hash::BuildHasher;

use brentmap::{DefaultHashBuilder, InlineMap};

use crate::common::metered::{COMPARISONS, HASHES, Metered};
use crate::common::{Fx, Identity};

fn one_shard<S>(capacity: usize, hasher: S) -> InlineMap<Metered, (), S> {
    InlineMap::builder().shards(1).capacity(capacity).hasher(hasher).build()
}

#[test]
fn a_full_table_is_shallow_with_good_and_weak_hashers() {
    fn check<S: BuildHasher + Default>() {
        for stride in [1, 3, 1000, 1 << 16, 1 << 40] {
            let map = one_shard(20_000, S::default());
            for n in 0..map.capacity() as u64 {
                map.insert(Metered(n * stride), ());
            }
            let stats = map.stats();
            assert!(stats.load_factor > 0.937, "{stats}");
            assert!(stats.mean_probes < 1.2 && stats.max_probes <= 7, "stride {stride}: {stats}");
        }
    }
    check::<DefaultHashBuilder>();
    check::<Identity>();
    check::<Fx>();
}

#[test]
fn churn_keeps_hits_and_misses_short_for_a_constant_number_of_hashes() {
    for percent in [63, 80, 92, 100] {
        let map = one_shard(5000, DefaultHashBuilder::default());
        let len = map.capacity() as u64 * percent / 100;
        for n in 0..len {
            map.insert(Metered(n), ());
        }
        let mut hashes = 0;
        for round in 0..40 {
            HASHES.set(0);
            for n in round * 3000..(round + 1) * 3000 {
                map.remove(&Metered(n)).unwrap();
                map.insert(Metered(n + len), ());
            }
            hashes += HASHES.get();
            assert!(map.stats().mean_probes < 1.4, "{percent}%, round {round}: {}", map.stats());
        }
        assert!(hashes / 120_000 <= 8, "{percent}%: {} hashes a turn", hashes / 120_000);
        // A bucket holds at most 8 of the 255 tags, so comparisons count the buckets visited.
        COMPARISONS.set(0);
        assert!((0..100_000).all(|n| !map.contains_key(&Metered(u64::MAX - n))));
        assert!(COMPARISONS.get() < 100_000 * 8 * 7 / 4 / 255, "{percent}%: {}", COMPARISONS.get());
    }
}

#[test]
fn evicting_the_first_item_does_not_crowd_the_table() {
    let map = one_shard(20_000, DefaultHashBuilder::default());
    for n in 0..150_000 {
        if n >= 20_000 {
            map.remove(&map.iter().next().unwrap().0).unwrap();
        }
        map.insert(Metered(n), ());
    }
    let stats = map.stats();
    assert!(stats.mean_probes < 1.4 && stats.max_probes < 16, "{stats}");
}

/// An iterator yields keys in the order of their hashes, so they all seek one end of the new table.
#[test]
fn filling_one_map_from_another_with_the_same_hasher_stays_linear() {
    let comparisons_a_key = |len: u64| {
        let source = one_shard(0, DefaultHashBuilder::default());
        for n in 0..len {
            source.insert(Metered(n), ());
        }
        let copy = one_shard(0, source.hasher().clone());
        COMPARISONS.set(0);
        for (key, ()) in &source {
            copy.insert(key, ());
        }
        let comparisons = COMPARISONS.get();
        assert!(copy.len() == source.len() && copy.stats().mean_probes < 1.5, "{}", copy.stats());
        comparisons as f64 / len as f64
    };
    let small = comparisons_a_key(20_000);
    let large = comparisons_a_key(400_000);
    assert!(small < 2.0 && large < 1.5 * small, "{small} and {large}");
}

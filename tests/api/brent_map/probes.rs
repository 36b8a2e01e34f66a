//! Lookups stay short: in a nearly full index, under churn and with weak hashers.

use std::hash::BuildHasher;

use brentmap::{BrentMap, DefaultHashBuilder};

use crate::common::metered::{COMPARISONS, HASHES, Metered};
use crate::common::{Colliding, Constant, Fx, Identity, sharded, sharded_with};

/// One shard, filled with `key(0)`, `key(1)` and so on to the point where it would grow.
fn brimful<S: BuildHasher + Default>(
    at_least: usize,
    key: impl Fn(u64) -> u64,
) -> BrentMap<u64, (), S> {
    let map = sharded_with(1);
    map.reserve(at_least);
    for n in 0..map.capacity() as u64 {
        map.insert(key(n), ());
    }
    map
}

#[test]
fn an_index_fills_past_ninety_percent_before_it_grows() {
    let map = sharded(1);
    let mut slots = 0;
    let mut growths = 0;
    for n in 0..100_000_u64 {
        let capacity = map.capacity();
        map.insert(n, ());
        if map.capacity() != capacity {
            assert!(n as f64 >= 0.9 * slots as f64, "it grew at {n} of {slots}");
            slots = map.stats().slots;
            growths += 1;
        }
    }
    assert!(growths > 10);
}

/// Plain probing cannot keep either figure this low at this load.
#[test]
fn displacement_keeps_a_nearly_full_index_shallow() {
    let stats = brimful::<DefaultHashBuilder>(100_000, |n| n).stats();
    assert!(stats.load_factor > 0.93, "{stats}");
    assert!(stats.mean_probes < 1.13 && stats.max_probes <= 6, "{stats}");
}

#[test]
fn churn_at_any_constant_size_keeps_hits_short() {
    // Both ends of a doubling for one shard, and a spread of sizes for eight.
    let one_shard =
        [10, 45, 90, 91, 180, 360, 361, 650, 720, 2700, 2880, 11_520].map(|len| (1, len));
    let eight_shards = [100, 700, 1400, 2600, 5500, 22_000].map(|len| (8, len));
    for (shards, len) in one_shard.into_iter().chain(eight_shards) {
        let map = sharded(shards);
        let mut keys: Vec<u64> = (0..len).collect();
        for &key in &keys {
            map.insert(key, ());
        }
        let mut rng = fastrand::Rng::with_seed(len);
        for step in 0..10 * len.max(1000) {
            let old = std::mem::replace(&mut keys[rng.usize(..len as usize)], len + step);
            map.remove(&old).unwrap();
            map.insert(len + step, ());
            // In a handful of buckets, chance alone can exceed the limit for a moment.
            if len >= 100 && step % (len / 8) == 0 {
                let stats = map.stats();
                assert!(stats.mean_probes <= 1.35, "{shards} shards, step {step}: {stats}");
            }
        }
        assert_eq!(map.len(), len as usize);
    }
}

/// Churns a shard of `len` keys, and returns the hashes made for each removal and insertion.
fn hashes_per_turn<S: BuildHasher>(map: &BrentMap<Metered, (), S>, len: u64, turns: u64) -> u64 {
    for n in 0..len {
        map.insert(Metered(n), ());
    }
    HASHES.set(0);
    for n in 0..turns {
        map.remove(&Metered(n)).unwrap();
        map.insert(Metered(n + len), ());
    }
    HASHES.get() / turns
}

#[test]
fn churn_keeps_misses_short_for_a_constant_number_of_hashes() {
    for len in [4000, 5000, 5760] {
        let map = sharded(1);
        assert!(hashes_per_turn(&map, len, 400_000) <= 8);
        // A bucket holds at most 12 of the 255 tags, so comparisons count the buckets visited.
        COMPARISONS.set(0);
        assert!((0..100_000).all(|n| !map.contains_key(&Metered(u64::MAX - n))));
        let buckets = COMPARISONS.get() as f64 / 100_000.0 / (len as f64 / 512.0 / 255.0);
        assert!(buckets < 1.5, "{buckets} buckets a miss at {len}");
    }
}

#[test]
fn a_hasher_that_no_rebuild_can_help_does_not_cause_endless_rebuilds() {
    assert!(hashes_per_turn(&sharded_with::<_, _, Colliding<3>>(1), 600, 3000) <= 20);
}

#[test]
fn a_constant_hasher_costs_one_comparison_for_each_entry() {
    let map = sharded_with::<_, _, Constant>(4);
    for n in 0..2000 {
        assert!(map.insert(Metered(n), n).is_none());
    }
    assert!((0..2000).all(|n| map.get_cloned(&Metered(n)) == Some(n)));
    COMPARISONS.set(0);
    map.insert(Metered(2000), 0);
    assert_eq!(COMPARISONS.get(), 2000);
    assert!(map.stats().max_probes <= 2001_usize.div_ceil(12));
}

fn spreads_well<S: BuildHasher + Default>() {
    for stride in (0..48).map(|shift| 1 << shift).chain([3, 10, 1000, 4097, 1_000_000_007]) {
        let stats = brimful::<S>(10_000, |n| n * stride).stats();
        assert!(stats.mean_probes < 1.14 && stats.max_probes <= 8, "stride {stride}: {stats}");

        let map = sharded_with::<_, _, S>(16);
        map.reserve(21_000);
        let capacity = map.capacity();
        for n in 0..21_000 {
            map.insert(n * stride, ());
        }
        assert!(map.capacity() <= capacity + capacity / 16, "stride {stride} crowds the shards");
    }
}

#[test]
fn weak_hashers_spread_as_well_as_a_good_one() {
    spreads_well::<DefaultHashBuilder>();
    spreads_well::<Identity>();
    spreads_well::<Fx>();
}

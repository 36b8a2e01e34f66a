//! `sample`, on every map and set.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use brentmap::{BrentMap, BrentSet, InlineMap, RwMap, RwSet};

use crate::common::{Census, Colliding, panic_message, sharded};

/// A collection of numbers.
trait Sampled: Sync {
    fn add(&self, key: u64);
    fn delete(&self, key: u64);
    fn pick(&self) -> Option<u64>;
    fn shrink(&self);
}

/// Makes an empty collection. The tests take one of these, so that each is compiled only once.
type New = fn() -> Box<dyn Sampled>;

fn new<C: Sampled + Default + 'static>() -> Box<dyn Sampled> {
    Box::new(C::default())
}

fn filled(new: New, keys: impl IntoIterator<Item = u64>) -> Box<dyn Sampled> {
    let all = new();
    for key in keys {
        all.add(key);
    }
    all
}

/// Draws 200 samples for each of the keys, and judges the counts by Pearson's statistic. For a fair
/// choice its mean is one less than the number of keys, and its variance twice that. The bound here
/// is over seven standard deviations above that.
fn assert_even(all: &dyn Sampled, keys: impl IntoIterator<Item = u64>) {
    const EACH: f64 = 200.0;
    let mut counts = BTreeMap::from_iter(keys.into_iter().map(|key| (key, 0.0)));
    for _ in 0..EACH as usize * counts.len() {
        *counts.get_mut(&all.pick().unwrap()).expect("the key is present") += 1.0;
    }
    let statistic: f64 = counts.values().map(|count| (count - EACH).powi(2) / EACH).sum();
    let mean = counts.len() as f64 - 1.0;
    assert!(statistic < mean + 7.0 * (2.0 * mean).sqrt() + 50.0, "{statistic} against {mean}");
}

fn is_even_after_growth(new: New) {
    for len in [1, 2, 9, 100, 1500] {
        assert_even(&*filled(new, 0..len), 0..len);
    }
}

fn is_even_after_churn(new: New) {
    let all = filled(new, 0..500);
    for n in 0..30_000 {
        all.delete(n);
        all.add(n + 500);
    }
    assert_even(&*all, 30_000..30_500);
}

fn is_even_after_thinning(new: New) {
    let all = filled(new, 0..30_000);
    for step in [100, 5000] {
        for n in (0..30_000).filter(|n| n % step != 0) {
            all.delete(n);
        }
        assert_even(&*all, (0..30_000).step_by(step as usize));
    }
    all.shrink();
    assert_even(&*all, (0..30_000).step_by(5000));
}

fn is_none_just_when_empty(new: New) {
    let all = new();
    assert_eq!(all.pick(), None);
    for n in 0..1000 {
        all.add(n);
    }
    for n in 1..1000 {
        all.delete(n);
    }
    assert_eq!(all.pick(), Some(0));
    all.delete(0);
    assert_eq!(all.pick(), None);
}

fn evicts_the_oldest_keys_of_a_cache(new: New) {
    let cache = filled(new, 0..1000);
    for n in 1000..10_000 {
        cache.delete((0..8).filter_map(|_| cache.pick()).min().unwrap());
        cache.add(n);
    }
    assert!((0..20_000).all(|_| cache.pick().unwrap() >= 1000));
}

fn finds_a_key_beside_a_writer(new: New) {
    let all = filled(new, [0]);
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(SeqCst) {
                for n in 1..100 {
                    all.add(n);
                }
                for n in 1..100 {
                    all.delete(n);
                }
                all.shrink();
            }
        });
        let is_right = (0..50_000).all(|_| all.pick().is_some_and(|key| key < 100));
        done.store(true, SeqCst);
        assert!(is_right);
    });
}

macro_rules! over_each {
    ($($module:ident: $name:ident<$($parameter:ty),+>, add($($value:expr)?), $key_of:expr;)+) => {$(
        impl<S: BuildHasher + Sync> Sampled for $name<$($parameter,)+ S> {
            fn add(&self, key: u64) {
                self.insert(key $(, $value)?);
            }

            fn delete(&self, key: u64) {
                self.remove(&key);
            }

            fn pick(&self) -> Option<u64> {
                self.sample().map($key_of)
            }

            fn shrink(&self) {
                self.shrink_to_fit();
            }
        }

        mod $module {
            use super::*;

            over_each!(@tests $name<$($parameter),+>:
                is_even_after_growth is_even_after_churn is_even_after_thinning
                is_none_just_when_empty evicts_the_oldest_keys_of_a_cache
                finds_a_key_beside_a_writer);
        }
    )+};
    (@tests $type:ty: $($test:ident)+) => {$(
        #[test]
        fn $test() {
            super::$test(new::<$type>);
        }
    )+};
}

over_each! {
    brent_map: BrentMap<u64, u8>, add(0), |entry| *entry.key();
    brent_set: BrentSet<u64>, add(), |item| *item;
    inline_map: InlineMap<u64, u8>, add(0), |(key, _)| key;
    rw_map: RwMap<u64, u8>, add(0), |entry| *entry.key();
    rw_set: RwSet<u64>, add(), |item| *item;
}

#[test]
fn keys_that_crowd_a_few_shards_and_buckets_are_as_likely_as_any() {
    // All but two of them have one hash.
    let keys = (0..200).map(|n| 3 * n).chain([1, 2]);
    assert_even(&*filled(new::<BrentSet<u64, Colliding<3>>>, keys.clone()), keys.clone());
    assert_even(&*filled(new::<InlineMap<u64, u8, Colliding<3>>>, keys.clone()), keys);
}

#[test]
fn a_sample_keeps_its_entry_and_no_other() {
    let census = Census::new();
    let map = sharded(4);
    for n in 0..100 {
        map.insert(n, census.issue(n));
    }
    let entry = map.sample().unwrap();
    map.clear();
    assert!((0..100).any(|_| !map.reclaim() && census.alive() == 1));
    assert_eq!(entry.0, *entry.key());
}

#[test]
fn inside_a_closure_it_panics_even_if_the_map_is_empty() {
    let map = BrentMap::<u64, bool>::new();
    assert!(panic_message(|| map.upsert(1, |_| map.sample().is_some())).contains("same map"));
}

#[test]
fn keys_that_are_being_loaded_are_passed_over_without_waiting() {
    let map = RwMap::<u64, u8>::new();
    let _loading = Vec::from_iter((100..200).map(|key| map.entry(key)));
    assert!(map.sample().is_none());
    for key in 0..20 {
        map.add(key);
    }
    assert_even(&map, 0..20);
}

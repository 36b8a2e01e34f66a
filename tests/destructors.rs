//! Promises 7 and 8: destructors that write, wait or panic, and where none may run.

mod common;

use std::cell::Cell;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Weak};

use brentmap::BrentMap;
use common::hooks::{finally, midway};
use common::{BOUND, Census, Counted, alone, numbers, pause, reclaim_once, while_stopped};

/// A value that removes its children from the map when it is dropped.
struct Parent<'c> {
    children: Range<u64>,
    map: Weak<BrentMap<u64, Parent<'c>>>,
    _counted: Counted<'c>,
}

impl Drop for Parent<'_> {
    fn drop(&mut self) {
        if let Some(map) = self.map.upgrade() {
            self.children.clone().for_each(|child| drop(map.remove(&child)));
        }
    }
}

fn family(
    census: &Census,
    len: u64,
    children: impl Fn(u64) -> Range<u64>,
) -> Arc<BrentMap<u64, Parent<'_>>> {
    let map = Arc::new(BrentMap::new());
    for n in 0..len {
        let (children, _counted) = (children(n), census.issue(n));
        map.insert(n, Parent { children, map: Arc::downgrade(&map), _counted });
    }
    map
}

#[test]
fn what_destructors_remove_stays_within_the_bound() {
    const LEN: u64 = 60_000;
    alone(|| {
        for each in [1, 4, 20, 100] {
            let (census, parents) = (Census::new(), LEN / (each + 1));
            let map = family(&census, LEN, |n| {
                if n < parents { parents + n * each..parents + (n + 1) * each } else { 0..0 }
            });
            for n in 0..parents {
                let before = census.alive();
                map.remove(&n);
                let (dropped, dead) = (before - census.alive(), census.alive() - map.len());
                assert!(dead <= BOUND, "{dead} wait, with {each} children each");
                assert!(dropped <= 1024, "one write dropped {dropped}, with {each} children each");
            }
        }
    });
}

#[test]
fn a_long_chain_of_destructors_is_spread_over_writes() {
    alone(|| {
        let census = Census::new();
        let map = family(&census, 10_000, |n| n + 1..n + 2);
        for _ in 0..100 {
            pause();
            let before = census.alive();
            map.remove(&0);
            assert!(before - census.alive() <= 1024, "{} in one write", before - census.alive());
        }
        assert_eq!(census.alive(), 0);
    });
}

#[test]
fn one_reclaim_follows_a_cascade_to_its_end() {
    alone(|| {
        let census = Census::new();
        let map = family(&census, 20_000, |n| 2 * n + 1..2 * n + 3);
        map.remove(&0);
        assert!(map.reclaim() && census.alive() == 0, "{} are left", census.alive());
    });
}

#[test]
fn panics_whose_payloads_panic_lose_no_other_value() {
    /// It has no size, so forgetting one leaks nothing.
    struct Payload;
    impl Drop for Payload {
        fn drop(&mut self) {
            resume_unwind(Box::new(()));
        }
    }
    /// Whether `work` panics.
    fn panics(work: impl FnOnce()) -> bool {
        catch_unwind(AssertUnwindSafe(work)).map_err(std::mem::forget).is_err()
    }
    alone(|| {
        for way in ["reclaim", "writes", "clear", "drop"] {
            let census = Census::new();
            let value = |n| {
                let fail =
                    move || _ = [10, 27].contains(&n).then(|| resume_unwind(Box::new(Payload)));
                (n, (census.issue(n), finally(fail)))
            };
            let map = common::sharded(1);
            (&map).extend((0..50).map(value));
            let pinned = map.pin();
            (0..50).filter(|_| way != "clear").for_each(|n| drop(map.remove(&n)));
            drop(pinned);
            let write = |_: &u32| {
                pause();
                panics(|| drop(map.remove(&0)))
            };
            let panicked = match way {
                "reclaim" => panics(|| _ = map.reclaim()),
                "writes" => (0..20).filter(write).count() > 0,
                "clear" => panics(|| map.clear()),
                _ => panics(|| drop(map)),
            };
            assert_eq!((panicked, census.alive()), (true, 0), "by {way}");
        }
    });
}

#[test]
fn a_destructor_that_waits_delays_no_other_drop() {
    alone(|| {
        for by_reclaim in [false, true] {
            let wait_in_a_destructor = |stop: &(dyn Fn() + Sync)| {
                let map = BrentMap::from([(0, Some(finally(stop)))]);
                map.remove(&0);
                if by_reclaim {
                    map.reclaim();
                } else {
                    (0..2000).for_each(|_| drop(map.insert(1, None)));
                }
            };
            while_stopped(wait_in_a_destructor, || {
                let census = Census::new();
                let map = BrentMap::new();
                (0..5000).for_each(|n| drop(map.insert(0, census.issue(n))));
                assert!(census.alive() <= 1 + BOUND, "{} are alive", census.alive());
                assert!(reclaim_once(&map) && census.alive() == 1);
            });
        }
    });
}

#[test]
fn writes_and_reclaim_inside_a_lookup_run_no_destructor() {
    alone(|| {
        for same_map in [true, false] {
            let (census, looked) = (Census::new(), Cell::new(false));
            let (map, other) = (BrentMap::new(), numbers(1));
            // These leave dead entries whose grace period is long over.
            let pinned = map.pin();
            (0..100).for_each(|n| drop(map.insert(0, census.issue(n))));
            drop(pinned);

            let query = midway(0, || {
                pause();
                (0..3000).for_each(|n| drop(map.insert(0, census.issue(n))));
                map.clear();
                assert!(!map.reclaim());
                assert_eq!(census.alive(), 3100);
                looked.set(true);
            });
            if same_map {
                assert!(map.get(&query).is_none_or(|found| found.0 == 99));
            } else {
                assert!(other.contains_key(&query));
            }
            assert!(looked.get() && map.reclaim() && census.alive() == 0);
        }
    });
}

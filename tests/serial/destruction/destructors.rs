//! Destructors that write, wait or panic, and where none may run.

use std::cell::Cell;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, Weak};
use std::thread::{self, ThreadId};

use brentmap::BrentMap;

use crate::common::hooks::{finally, midway};
use crate::common::{BOUND, Census, Counted, alone, numbers, on_another_thread};
use crate::common::{pause, reclaim_once, sharded, while_stopped};

/// A value that removes its children from the map when it is dropped.
struct Parent<'c> {
    children: Range<u64>,
    map: Weak<BrentMap<u64, Parent<'c>>>,
    _counted: Counted<'c>,
}

impl Drop for Parent<'_> {
    fn drop(&mut self) {
        if let Some(map) = self.map.upgrade() {
            for child in self.children.clone() {
                map.remove(&child);
            }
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
        let children = children(n);
        let _counted = census.issue(n);
        map.insert(n, Parent { children, map: Arc::downgrade(&map), _counted });
    }
    map
}

#[test]
fn what_destructors_remove_stays_within_the_bound() {
    const LEN: u64 = 60_000;
    alone(|| {
        for each in [1, 4, 20, 100] {
            let census = Census::new();
            let parents = LEN / (each + 1);
            let map = family(&census, LEN, |n| {
                if n < parents { parents + n * each..parents + (n + 1) * each } else { 0..0 }
            });
            for n in 0..parents {
                let before = census.alive();
                map.remove(&n);
                let dropped = before - census.alive();
                let retired = census.alive() - map.len();
                assert!(retired <= BOUND, "{retired} wait, with {each} children each");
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
                let fail = move || {
                    if [10, 27].contains(&n) {
                        resume_unwind(Box::new(Payload));
                    }
                };
                (n, (census.issue(n), finally(fail)))
            };
            let map = sharded(1);
            (&map).extend((0..50).map(value));
            let pinned = map.pin();
            for n in (0..50).filter(|_| way != "clear") {
                map.remove(&n);
            }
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
                    for _ in 0..2000 {
                        map.insert(1, None);
                    }
                }
            };
            while_stopped(wait_in_a_destructor, || {
                let census = Census::new();
                let map = BrentMap::new();
                for n in 0..5000 {
                    map.insert(0, census.issue(n));
                }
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
            let census = Census::new();
            let looked = Cell::new(false);
            let map = BrentMap::new();
            let other = numbers(1);
            // These leave retired entries whose grace period is long over.
            let pinned = map.pin();
            for n in 0..100 {
                map.insert(0, census.issue(n));
            }
            drop(pinned);

            let query = midway(0, || {
                pause();
                for n in 0..3000 {
                    map.insert(0, census.issue(n));
                }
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

#[test]
fn lookups_run_no_destructor() {
    struct Homebody<'a>(ThreadId, &'a AtomicUsize);
    impl Drop for Homebody<'_> {
        fn drop(&mut self) {
            self.1.fetch_add(usize::from(thread::current().id() != self.0), SeqCst);
        }
    }
    alone(|| {
        let strays = AtomicUsize::new(0);
        let map = BrentMap::new();
        for _ in 0..50 {
            for n in 0..100 {
                map.insert(n, Homebody(thread::current().id(), &strays));
            }
            on_another_thread(|| assert!((0..2000).all(|n| map.contains_key(&(n % 100)))));
        }
        assert!(map.stats().retired <= 512);
        assert_eq!(strays.load(SeqCst), 0);
    });
}

/// A key or value that writes to its map when it is dropped.
#[derive(Clone)]
struct Meddler(u64, Weak<BrentMap<Meddler, Meddler>>);

impl Drop for Meddler {
    fn drop(&mut self) {
        if let Some(map) = self.1.upgrade() {
            map.remove(&Meddler(u64::MAX, Weak::new()));
            map.reclaim();
        }
    }
}

impl std::hash::Hash for Meddler {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl PartialEq for Meddler {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Meddler {}

#[test]
fn destructors_run_outside_the_lock_even_for_arguments_that_go_unused() {
    alone(|| {
        let map = Arc::new(sharded(1));
        let new = |n| Meddler(n, Arc::downgrade(&map));
        for n in 0..300 {
            map.insert(new(0), new(n));
            map.get_or_insert(new(0), new(n));
            assert!(map.try_insert(new(0), new(n)).is_err());
            map.compute(new(0), |_| brentmap::Op::Keep);
            map.compute(new(1), |_| brentmap::Op::Remove);
            let value = new(n);
            let bystander = new(n);
            assert!(map.update(&new(1), |_| value).is_none());
            assert!(map.remove_if(&new(1), move |_, _| bystander.0 == n).is_none());
            assert!(map.get_or_try_insert_with(new(1), || Err(())).is_err());
        }
        let message = crate::common::panic_message(|| map.upsert(new(2), |_| panic!("mine")).0);
        assert_eq!((message.as_str(), map.len()), ("mine", 1));
    });
}

#[test]
fn a_long_cascade_of_destructors_does_not_overflow_the_stack() {
    const LEN: u64 = 300_000;
    static MAP: LazyLock<BrentMap<u64, Link>> = LazyLock::new(BrentMap::new);
    struct Link(u64);
    impl Drop for Link {
        fn drop(&mut self) {
            MAP.remove(&(self.0 + 1000));
        }
    }
    alone(|| {
        for n in 0..LEN {
            MAP.insert(n, Link(n));
        }
        let cascade = thread::Builder::new().stack_size(256 * 1024).spawn(|| {
            for n in 0..1000 {
                MAP.remove(&n);
            }
            while !MAP.reclaim() {}
        });
        cascade.unwrap().join().unwrap();
        assert!(MAP.is_empty());
    });
}

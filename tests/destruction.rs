//! Promise 7: when, where and how promptly entries are dropped.

mod common;

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, Weak};
use std::thread::{self, ThreadId};

use brentmap::BrentMap;
use common::{Census, alone, on_another_thread, sharded, while_stopped};

#[test]
fn one_writer_leaves_at_most_512_dead_entries() {
    alone(|| {
        for (shards, keys) in [1, 2, 8, 64, 256, 4096].into_iter().flat_map(|n| [(n, 1), (n, 3000)])
        {
            let (census, mut rng) = (Census::new(), fastrand::Rng::with_seed(keys));
            let (map, mut len) = (sharded(shards), 0);
            for step in 0..20_000 {
                let key = rng.u64(..keys);
                match rng.u8(..4) {
                    0 => len -= usize::from(map.remove(&key).is_some()),
                    1 => drop(map.update(&key, |_| census.issue(step))),
                    _ => len += usize::from(map.insert(key, census.issue(step)).is_none()),
                }
                assert!(census.alive() - len <= 512, "{shards} shards, {keys} keys, step {step}");
            }
            assert_eq!(map.stats().retired, census.alive() - len);
        }
    });
}

#[test]
fn the_bound_holds_for_a_succession_of_short_lived_writers() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        for _ in 0..300 {
            on_another_thread(|| (0..50).for_each(|n| drop(map.insert(n, census.issue(n)))));
            assert!(census.alive() - 50 <= 512);
        }
    });
}

#[test]
fn bulk_removals_leave_no_more_behind() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        let removals: [&dyn Fn(); 3] =
            [&|| map.clear(), &|| map.retain(|_, _| false), &|| map.drain().for_each(drop)];
        for remove_all in removals {
            (0..10_000).for_each(|n| drop(map.insert(n, census.issue(n))));
            remove_all();
            assert!(map.is_empty() && census.alive() <= 512, "{} wait", census.alive());
        }
    });
}

#[test]
fn writes_of_any_kind_clear_what_a_pin_held_back() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        let pinned = map.pin();
        (0..10_000).for_each(|n| drop(map.insert(0, census.issue(n))));
        assert_eq!(census.alive(), 10_000);
        drop(pinned);
        (1..=200).for_each(|absent| assert!(map.remove(&absent).is_none()));
        assert!(census.alive() <= 513, "{} are left", census.alive());
    });
}

#[test]
fn reclaim_drops_all_that_no_pin_protects_whoever_removed_it() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        (0..10).for_each(|n| drop(map.insert(n, census.issue(n))));
        while_stopped(
            |stop| {
                (0..9).for_each(|n| drop(map.remove(&n)));
                stop();
            },
            || assert!(map.reclaim() && census.alive() == 1),
        );
        while_stopped(
            |stop| {
                let held = map.get(&9).unwrap();
                stop();
                assert_eq!(held.0, 9);
            },
            || {
                map.remove(&9);
                assert!(!map.reclaim() && census.alive() == 1);
            },
        );
        assert!(map.reclaim() && census.alive() == 0);
    });
}

#[test]
fn one_reclaim_suffices_after_many_threads_came_and_went_under_a_pin() {
    alone(|| {
        let map = BrentMap::from([(0, 0)]);
        let held = map.remove(&0);
        (0..1000).for_each(|_| assert!(!on_another_thread(|| map.contains_key(&0))));
        drop(held);
        assert!(map.reclaim());

        // Nor does what they left in the collector delay later drops.
        for n in 0..2000 {
            map.insert(0, n);
            assert!(map.stats().retired <= 512);
        }
    });
}

#[test]
fn repin_lets_go() {
    alone(|| {
        let map = BrentMap::from([(0, 0)]);
        let mut pinned = map.pin();
        map.remove(&0);
        assert!((0..10).all(|_| !map.reclaim()));
        assert!((0..10).any(|_| {
            pinned.repin();
            map.reclaim()
        }));
    });
}

#[test]
fn dropping_the_map_drops_everything_whatever_is_pinned() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        let _pinned = map.pin();
        (0..5001).for_each(|n| drop(map.insert(n % 1000, census.issue(n))));
        assert_eq!(census.alive(), 5001);
        drop(map);
        assert_eq!(census.alive(), 0);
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
            (0..100).for_each(|n| drop(map.insert(n, Homebody(thread::current().id(), &strays))));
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
            let (value, bystander) = (new(n), new(n));
            assert!(map.update(&new(1), |_| value).is_none());
            assert!(map.remove_if(&new(1), move |_, _| bystander.0 == n).is_none());
            assert!(map.get_or_try_insert_with(new(1), || Err(())).is_err());
        }
        let message = common::panic_message(|| map.upsert(new(2), |_| panic!("mine")).0);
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
        (0..LEN).for_each(|n| drop(MAP.insert(n, Link(n))));
        let cascade = thread::Builder::new().stack_size(256 * 1024).spawn(|| {
            (0..1000).for_each(|n| drop(MAP.remove(&n)));
            while !MAP.reclaim() {}
        });
        cascade.unwrap().join().unwrap();
        assert!(MAP.is_empty());
    });
}

#[test]
fn reclaim_does_not_report_success_while_another_thread_is_still_dropping() {
    struct Slow<'a>(&'a (dyn Fn() + Sync));
    impl Drop for Slow<'_> {
        fn drop(&mut self) {
            self.0();
        }
    }
    alone(|| {
        let gate = std::sync::Barrier::new(2);
        let pass_twice = || (0..2).for_each(|_| _ = gate.wait());
        let map = BrentMap::from([(0, Slow(&pass_twice))]);
        map.remove(&0);
        thread::scope(|scope| {
            scope.spawn(|| assert!(map.reclaim()));
            gate.wait();
            let meanwhile = (map.reclaim(), map.stats().retired);
            gate.wait();
            assert_eq!(meanwhile, (false, 1));
        });
    });
}

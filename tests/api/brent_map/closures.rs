//! Promise 5: closures run at most once, atomically for their key, and cannot deadlock the map.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use brentmap::{BrentMap, Op, Outcome};

use crate::common::{numbers, panic_message, sharded, together};

const THREADS: u64 = 6;

fn race(work: impl Fn(u64) + Sync) {
    together(THREADS as usize, work);
}

#[test]
fn one_racer_makes_the_value_and_all_get_it() {
    let map = sharded(2);
    let made = AtomicU64::new(0);
    let won = AtomicU64::new(0);
    race(|thread| {
        for key in 0..10_000 {
            let entry = map.get_or_insert_with(key, || {
                made.fetch_add(1, SeqCst);
                thread
            });
            assert_eq!(map.get_cloned(&key), Some(*entry));
            match map.try_insert(!key, thread) {
                Ok(entry) => {
                    assert_eq!(*entry, thread);
                    let earlier_wins = won.fetch_add(1, SeqCst);
                    assert!(earlier_wins < 10_000);
                }
                Err(error) => {
                    assert!((error.key, error.value) == (!key, thread) && *error.current != thread)
                }
            }
        }
    });
    assert_eq!((made.into_inner(), won.into_inner()), (10_000, 10_000));
}

#[test]
fn no_increment_is_lost_and_no_closure_is_run_again() {
    let map = numbers(1);
    let calls = AtomicU64::new(0);
    let next = |n: &u64| {
        calls.fetch_add(1, SeqCst);
        n + 1
    };
    race(|_| {
        for _ in 0..5000 {
            map.update(&0, next);
            map.upsert(0, |n| next(n.unwrap()));
            map.compute(0, |n| Op::Put(next(n.unwrap())));
        }
    });
    assert_eq!(
        (map.get_cloned(&0), calls.into_inner()),
        (Some(THREADS * 15_000), THREADS * 15_000)
    );
}

#[test]
fn compute_reports_each_outcome() {
    let map = BrentMap::new();
    let compute = |expected: Option<u8>, op| {
        map.compute("key", |seen| {
            assert_eq!(seen.copied(), expected);
            op
        })
    };
    assert!(matches!(compute(None, Op::Keep), Outcome::Absent));
    assert!(matches!(compute(None, Op::Remove), Outcome::Absent));
    assert!(matches!(compute(None, Op::Put(1)), Outcome::Inserted(new) if *new == 1));
    assert!(matches!(compute(Some(1), Op::Keep), Outcome::Unchanged(same) if *same == 1));
    let replaced = compute(Some(1), Op::Put(2));
    assert!(matches!(replaced, Outcome::Replaced { old, new } if (*old, *new) == (1, 2)));
    assert!(matches!(compute(Some(2), Op::Remove), Outcome::Removed(old) if *old == 2));
    assert!(map.is_empty());
}

type Map = BrentMap<u64, u64>;
type Method = fn(&Map, &dyn Fn() -> u64);

/// Every method that takes a closure, with `inside` as the closure's body.
const CLOSURES: [Method; 6] = [
    |map, inside| drop(map.get_or_insert_with(1000, inside)),
    |map, inside| drop(map.get_or_try_insert_with(1000, || Ok::<_, ()>(inside()))),
    |map, inside| drop(map.update(&0, |_| inside())),
    |map, inside| drop(map.upsert(0, |_| inside())),
    |map, inside| drop(map.remove_if(&0, |_, _| inside() == 0)),
    |map, inside| drop(map.compute(0, |_| Op::Put(inside()))),
];

#[test]
fn lookups_and_len_work_inside_a_closure() {
    for run in CLOSURES {
        let map = numbers(100);
        let calls = AtomicU64::new(0);
        run(&map, &|| {
            assert!(
                (0..100).all(|n| map.get_cloned(&n) == Some(n) && map.pin().get(&n) == Some(&n))
            );
            assert!(map.len() == 100 && !map.is_empty() && map.capacity() >= 100);
            calls.fetch_add(1, SeqCst)
        });
        assert_eq!(calls.into_inner(), 1);
    }
}

#[test]
fn writing_or_iterating_inside_a_closure_panics_for_any_key_and_harms_nothing() {
    let mistakes: &[fn(&Map, u64)] = &[
        |map, key| drop(map.insert(key, 0)),
        |map, key| drop(map.remove(&key)),
        |map, key| drop(map.try_insert(key, 0)),
        |map, key| drop(map.get_or_insert(key, 0)),
        |map, key| drop(map.update(&key, |_| 0)),
        |map, key| drop(map.upsert(key, |_| 0)),
        |map, key| drop(map.pin().insert(key, 0)),
        |mut map, _| map.extend([]),
        |map, _| drop(map.iter()),
        |map, _| drop(map.pin().values()),
        |map, _| drop(map.drain()),
        |map, _| drop(map.clone()),
        |map, _| drop(format!("{map:?}")),
        |map, _| map.retain(|_, _| true),
        |map, _| map.clear(),
        |map, _| map.reserve(0),
        |map, _| map.shrink_to_fit(),
        |map, _| assert!(map.reclaim()),
        |map, _| assert_eq!(map.stats().len, 0),
    ];
    let map = numbers(10);
    for (run, mistake) in CLOSURES.iter().flat_map(|run| mistakes.iter().map(move |m| (run, m))) {
        for key in 0..20 {
            let inside = || {
                mistake(&map, key);
                0
            };
            let message = panic_message(|| run(&map, &inside));
            assert!(
                message.contains("same map") && message.contains("after the call"),
                "{message}"
            );
        }
        assert_eq!(map, numbers(10));
        assert!(map.insert(0, 0).is_some());
    }
}

#[test]
fn a_closure_may_write_to_other_maps_but_not_come_back_through_them() {
    let a = numbers(1);
    let b = numbers(1);
    let c = numbers(1);
    a.update(&0, |_| *b.update(&0, |_| *c.upsert(0, |_| 7)).unwrap() + *c.upsert(1, |_| 1));
    assert_eq!([&a, &b, &c].map(|map| *map.get(&0).unwrap()), [8, 7, 7]);

    let circle = || a.upsert(0, |_| *b.upsert(0, |_| *c.upsert(0, |_| *a.upsert(5, |_| 0))));
    assert!(panic_message(circle).contains("same map"));
    assert!([&a, &b, &c].iter().all(|map| map.remove(&0).is_some()));
}

#[test]
fn an_iterator_made_outside_a_closure_cannot_deadlock_inside_it() {
    let map = numbers(100);
    let iter = map.iter();
    assert!(panic_message(|| map.update(&0, |_| iter.count() as u64)).contains("same map"));
}

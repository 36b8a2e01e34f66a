//! Promises 1 to 4: what readers see, and that they neither wait nor make others wait.

use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, Hash, Hasher};
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::{ptr, thread};

use brentmap::DefaultHashBuilder;

use crate::common::{Census, Colliding, numbers, sharded, sharded_with, while_stopped};

/// Readers poll keys that are never removed while a writer bumps their values, crowds them with
/// passing keys, and grows, wears out and shrinks the index.
fn poll_resident_keys<S: BuildHasher + Default + Sync>(
    shards: usize,
    residents: u64,
    crowd: u64,
    waves: u64,
) {
    // ThreadSanitizer makes each wave dozens of times slower.
    let waves = if cfg!(brentmap_tsan) { waves.div_ceil(30) } else { waves };
    let census = Census::new();
    let map = sharded_with::<_, _, S>(shards);
    for key in 0..residents {
        map.insert(key, census.issue(0));
    }
    let floor: Vec<_> = (0..residents).map(|_| AtomicU64::new(0)).collect();
    let keys: Vec<_> = (0..residents).collect();
    let done = AtomicBool::new(false);

    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                let mut seen = vec![0; keys.len()];
                let mut check = |key: u64, floor: u64, version: Option<u64>| {
                    let version = version.expect("a resident key went missing");
                    assert!(version >= floor.max(seen[key as usize]) && version != u64::MAX);
                    seen[key as usize] = version;
                };
                while !done.load(SeqCst) {
                    for &key in &keys {
                        let floor = floor[key as usize].load(SeqCst);
                        check(key, floor, map.get(&key).map(|value| value.0));
                    }
                    for (&key, value) in keys.iter().zip(map.pin().get_many(&keys)) {
                        check(key, 0, value.map(|value| value.0));
                    }
                }
            });
        }
        let writer = scope.spawn(|| {
            let mut version = 0;
            for wave in 0..waves {
                let first = residents + wave * 4 * crowd;
                for key in first..first + 4 * crowd {
                    if key < first + 3 * crowd {
                        map.insert(key, census.issue(0));
                    }
                    if key >= first + crowd {
                        map.remove(&(key - crowd)).unwrap();
                    }
                    version += 1;
                    map.insert(version % residents, census.issue(version));
                    floor[(version % residents) as usize].store(version, SeqCst);
                }
                map.shrink_to_fit();
            }
        });
        let outcome = writer.join();
        done.store(true, SeqCst);
        outcome.unwrap();
    });
    assert_eq!(map.len(), residents as usize);
    drop(map);
    assert_eq!(census.alive(), 0);
}

#[test]
fn a_resident_key_is_never_missed_and_never_gets_older() {
    poll_resident_keys::<DefaultHashBuilder>(1, 40, 50, 1500);
    poll_resident_keys::<DefaultHashBuilder>(1, 300, 2580, 30);
    // So large that `get_many` reads it in blocks.
    poll_resident_keys::<DefaultHashBuilder>(8, 2000, 100_000, 1);
    poll_resident_keys::<Colliding<7>>(2, 60, 120, 200);
}

#[test]
fn lookups_finish_while_a_writer_is_stopped_in_a_closure() {
    let map = sharded(1);
    map.insert(1, 1);
    while_stopped(
        |stop| {
            map.update(&1, |_| {
                stop();
                2
            });
        },
        || {
            assert_eq!((map.get_cloned(&1), map.get_cloned(&2), map.len()), (Some(1), None, 1));
            assert_eq!(map.pin().get_many([&1]).next(), Some(Some(&1)));
            assert_eq!(*map.get_or_insert(1, 9), 1);
            assert!(map.try_insert(1, 9).is_err());
        },
    );
    assert_eq!(map.get_cloned(&1), Some(2));
}

/// A key whose `Hash` first runs the current thread's hook.
#[derive(PartialEq, Eq)]
struct Slow(u64);

thread_local! {
    static ON_HASH: RefCell<Option<Box<dyn FnMut()>>> = const { RefCell::new(None) };
}

impl Hash for Slow {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        ON_HASH.with_borrow_mut(|hook| hook.as_mut().map(|hook| hook()));
        self.0.hash(hasher);
    }
}

#[test]
fn lookups_on_new_threads_finish_at_every_step_of_a_growth() {
    let map = Arc::new(sharded(1));
    for n in 0..90 {
        map.insert(Slow(n), n);
    }
    assert_eq!(map.capacity(), 90);

    let shared = map.clone();
    let stops = Rc::new(Cell::new(0));
    let counter = stops.clone();
    ON_HASH.set(Some(Box::new(move || {
        counter.set(counter.get() + 1);
        crate::common::on_another_thread(|| {
            assert!((0..90).all(|n| shared.get_cloned(&Slow(n)) == Some(n)))
        });
    })));
    map.insert(Slow(90), 90);
    ON_HASH.set(None);
    assert_eq!((stops.get(), map.capacity()), (91, 180));
}

#[test]
fn a_stopped_writer_holds_up_only_its_own_shard() {
    let map = sharded(65_536);
    // The stopped shard has retired entries, whose slots the other writer's sweeps want to free.
    for n in 0..100 {
        map.insert(0, n);
    }
    while_stopped(
        |stop| {
            map.update(&0, |_| {
                stop();
                0
            });
        },
        // Enough writes to sweep many times, on a key that almost surely lies elsewhere.
        || {
            for n in 0..5000 {
                map.insert(1, n);
            }
        },
    );
    assert_eq!(map.get_cloned(&1), Some(4999));
}

#[test]
fn an_entry_stays_where_it_is_and_a_ref_keeps_showing_it() {
    let map = sharded(1);
    map.insert(0, (AtomicU64::new(0), Mutex::new(0)));
    let held = map.get(&0).unwrap();
    thread::scope(|scope| {
        for thread in 1..=4 {
            let map = &map;
            scope.spawn(move || {
                for n in 0..5000 {
                    map.insert(thread * 10_000 + n, Default::default());
                    let value = map.get(&0).unwrap();
                    value.0.fetch_add(1, SeqCst);
                    *value.1.lock().unwrap() += 1;
                }
            });
        }
    });
    map.retain(|key, _| *key == 0);
    map.shrink_to_fit();
    assert!(ptr::eq(held.value(), map.get(&0).unwrap().value()));

    for _ in 0..5000 {
        map.insert(0, Default::default());
    }
    map.clear();
    map.shrink_to_fit();
    assert_eq!((held.0.load(SeqCst), *held.1.lock().unwrap()), (20_000, 20_000));
}

#[test]
fn holding_a_ref_a_pin_and_an_iterator_blocks_nothing() {
    let map = numbers(100);
    let do_everything = || {
        for n in 0..10_000 {
            map.insert(n, 0);
        }
        map.retain(|key, _| key % 2 == 0);
        map.reserve(50_000);
        assert_eq!(map.drain().count(), 5000);
        map.clear();
        map.shrink_to_fit();
        assert!(!map.reclaim());
    };
    while_stopped(
        |stop| {
            let held = map.get(&7).unwrap();
            let pinned = map.pin();
            let mut iter = map.iter();
            let plain = pinned.get(&8).unwrap();
            let item = iter.next().unwrap();
            stop();
            do_everything();
            assert_eq!((*held, *plain, *item), (7, 8, *item.key()));
        },
        do_everything,
    );
}

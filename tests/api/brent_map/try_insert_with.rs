//! `try_insert_with` says whether its entry is new, and runs its closure only for a new one.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use brentmap::BrentMap;

use crate::common::{panic_message, sharded, together, while_stopped};

#[test]
fn of_the_threads_that_race_on_a_key_one_runs_its_closure_and_all_see_its_value() {
    const KEYS: usize = 2000;
    let map = BrentMap::new();
    let closures_run = AtomicUsize::new(0);
    let winners = AtomicUsize::new(0);
    together(6, |thread| {
        for key in 0..KEYS {
            let make = || {
                closures_run.fetch_add(1, SeqCst);
                thread
            };
            match map.try_insert_with(key, make) {
                Ok(new) => {
                    assert_eq!(*new, thread);
                    winners.fetch_add(1, SeqCst);
                }
                Err(existing) => {
                    assert_ne!(*existing, thread);
                    assert_eq!(*existing, *map.get(&key).unwrap());
                }
            }
        }
    });
    assert_eq!((closures_run.into_inner(), winners.into_inner(), map.len()), (KEYS, KEYS, KEYS));
}

#[test]
fn a_present_key_takes_no_lock_and_the_unused_key_and_closure_are_dropped() {
    let map = sharded(1);
    map.insert(Arc::new(0), 0);
    let hold_the_lock = |stop: &(dyn Fn() + Sync)| {
        map.upsert(Arc::new(1), |_| {
            stop();
            1
        });
    };
    while_stopped(hold_the_lock, || {
        let key = Arc::new(0);
        let captured = Arc::clone(&key);
        let existing = map.try_insert_with(Arc::clone(&key), move || *captured + 7).unwrap_err();
        assert_eq!((*existing, Arc::strong_count(&key)), (0, 1));
    });
}

#[test]
fn a_closure_that_panics_leaves_the_key_absent_and_the_shard_unlocked() {
    let map = sharded(1);
    assert_eq!(panic_message(|| map.try_insert_with(0, || panic!("no value"))), "no value");
    assert!(map.is_empty());
    assert_eq!(*map.try_insert_with(0, || 1).unwrap(), 1);
}

//! Calls that only one of several racing threads may win.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::{numbers, sharded};
use crate::common::together;

const KEYS: u64 = 20_000;

#[test]
fn one_racer_inserts_each_key_and_the_others_are_told_its_value() {
    let map = sharded(2);
    let wins = AtomicU64::new(0);
    together(4, |thread| {
        for key in 0..KEYS {
            match map.try_insert(key, thread) {
                Ok(_) => _ = wins.fetch_add(1, SeqCst),
                Err(error) => {
                    assert!(error.current != thread && map.get(&key) == Some(error.current))
                }
            }
        }
    });
    assert_eq!(wins.into_inner(), KEYS);
}

#[test]
fn one_racer_runs_its_closure_for_each_key() {
    let map = sharded(2);
    let next = AtomicU64::new(0);
    together(4, |_| {
        // Every thread goes in the same order, so key `n` is the `n`th to be made.
        for key in 0..KEYS {
            assert_eq!(map.get_or_insert_with(key, || next.fetch_add(1, SeqCst)), key)
        }
    });
    assert_eq!(next.into_inner(), KEYS);
}

#[test]
fn racing_drains_take_each_pair_once_and_lose_no_increment() {
    let map = numbers(2, 1000);
    let total = AtomicU64::new(0);
    let drain = || _ = total.fetch_add(map.drain().map(|(_, count)| count).sum(), SeqCst);
    together(4, |_| {
        for n in 0..KEYS {
            map.upsert(n % 1000, |count| count.unwrap_or(0) + 1);
            if n % 500 == 0 {
                drain();
            }
        }
    });
    drain();
    assert!(map.is_empty());
    assert_eq!(total.into_inner(), (0..1000).sum::<u64>() + 4 * KEYS);
}

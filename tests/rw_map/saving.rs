//! What is locked while a map is serialized, and how long that waits.

#![cfg(feature = "serde")]

use std::collections::HashMap;
use std::io::{self, Write};

use brentmap::RwSet;

use crate::support::{
    Map, assert_does_not_starve, finishes, sometimes_yield, until_each_has_had, work, work_under,
};

/// Keeps what it is given, and lets the test look at the map each time.
struct Sink<F> {
    bytes: Vec<u8>,
    on_write: F,
}

impl<F: FnMut()> Write for Sink<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (self.on_write)();
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn through_json(map: &Map, on_write: &mut dyn FnMut()) -> HashMap<u64, u64> {
    let mut sink = Sink { bytes: Vec::new(), on_write };
    serde_json::to_writer(&mut sink, map).unwrap();
    serde_json::from_slice(&sink.bytes).unwrap()
}

/// Checks that the length which is written first is true.
fn through_binary(map: &Map) -> HashMap<u64, u64> {
    let bytes = postcard::to_stdvec(map).unwrap();
    let (pairs, rest) = postcard::take_from_bytes(&bytes).unwrap();
    assert!(rest.is_empty());
    pairs
}

fn numbers(len: u64) -> Map {
    (0..len).map(|n| (n, n)).collect()
}

#[test]
fn json_locks_one_key_at_a_time() {
    let map = numbers(200);
    let mut most_locked = 0;
    let read = through_json(&map, &mut || {
        let locked = (0..200).filter(|n| map.try_get_mut(n).is_locked()).count();
        most_locked = locked.max(most_locked);
    });
    assert_eq!(most_locked, 1);
    assert_eq!(read, map.into_iter().collect());
}

#[test]
fn json_stays_well_formed_when_keys_go_while_it_is_written() {
    let map = numbers(200);
    let mut doomed = 100..200;
    let read = through_json(&map, &mut || {
        if let Some(key) = doomed.next().filter(|key| map.try_get_mut(key).is_present()) {
            map.take(&key);
        }
    });
    assert!(read.len() < 150);
    assert!((0..100).all(|n| read[&n] == n));
}

#[test]
fn a_binary_form_waits_a_few_turns_for_writers_that_each_keep_a_key_busy() {
    finishes(|| {
        let map = numbers(1000);
        let save = || assert_eq!(through_binary(&map).len(), 1000);
        assert_does_not_starve(&save, 8, &|own| work_under(map.get_mut(&own)));
    });
}

#[test]
fn a_binary_form_waits_a_few_turns_for_writers_that_remove_their_keys_and_add_them_again() {
    finishes(|| {
        let map = numbers(100);
        let renew = |own| {
            work_under(map.entry(own).or_insert(own));
            map.remove(&own);
        };
        let save = || assert!((92..=100).contains(&through_binary(&map).len()));
        assert_does_not_starve(&save, 8, &renew);
    });
}

#[test]
fn a_sets_binary_form_waits_a_few_turns_for_threads_that_each_keep_an_item_busy() {
    finishes(|| {
        let set = RwSet::<u64>::from_iter(0..100);
        let consider = |own| {
            set.remove_if(&own, |_| {
                work();
                false
            });
        };
        // A length, and a byte for each item.
        let save = || assert_eq!(postcard::to_stdvec(&set).unwrap().len(), 101);
        assert_does_not_starve(&save, 8, &consider);
    });
}

#[test]
fn a_binary_form_shows_no_half_of_a_transfer_and_holds_up_no_way_of_making_one() {
    finishes(|| {
        let accounts = Map::from_iter((0..3).map(|n| (n, 1 << 40)));
        // One of the two is against the order in which the keys are locked for saving.
        for [first, second] in [[0, 1], [1, 0]] {
            let act = |thread| match thread % 3 {
                0 => assert_eq!(through_binary(&accounts).values().sum::<u64>(), 3 << 40),
                1 => {
                    let mut from = accounts.get_mut(&first).unwrap();
                    *from -= 1;
                    sometimes_yield();
                    *accounts.get_mut(&second).unwrap() += 1;
                }
                _ => {
                    let [mut from, mut to] =
                        accounts.get_disjoint_mut([&2, &second]).map(Option::unwrap);
                    *from -= 1;
                    sometimes_yield();
                    *to += 1;
                }
            };
            until_each_has_had(50, 6, &act);
        }
    });
}

//! The `serde` feature, beyond what `every_map` covers. The literal inputs here are the stored
//! format, and must always open.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use brentmap::{BrentMap, BrentSet, RwMap};

use crate::common::allocator::thread_bytes;
use crate::common::{Boast, while_stopped};

type Map = BrentMap<u64, u64>;

#[test]
fn a_sets_stored_form_is_a_plain_sequence() {
    assert_eq!(serde_json::to_string(&BrentSet::from([7])).unwrap(), "[7]");
    assert_eq!(serde_json::from_str::<BrentSet<u8>>("[1,2,1]").unwrap(), BrentSet::from([1, 2]));
    let bytes = postcard::to_stdvec(&BrentSet::<u64>::from_iter(0..1000)).unwrap();
    assert_eq!(postcard::from_bytes(&bytes), Ok(HashSet::<u64>::from_iter(0..1000)));
    let error = serde_json::from_str::<BrentSet<u8>>("{}").unwrap_err();
    assert!(error.to_string().contains("expected a sequence"));
}

#[test]
fn a_sets_claimed_length_is_not_trusted() {
    use serde::Deserialize;
    use serde::de::value::{Error, SeqDeserializer};

    let before = thread_bytes();
    let input = SeqDeserializer::<_, Error>::new(Boast(50_000_000, [0_u8].into_iter()));
    let set = BrentSet::<u8>::deserialize(input).unwrap();
    assert!(thread_bytes() - before < 1 << 20 && set.len() == 1);
}

#[test]
fn a_map_of_locked_values_has_the_same_form_without_its_vacant_entries() {
    let map = serde_json::from_str::<RwMap<u64, u64>>(r#"{"1":9,"1":2}"#).unwrap();
    while_stopped(
        |stop| {
            let _vacant = map.entry(5);
            stop();
        },
        || {
            assert_eq!(serde_json::to_string(&map).unwrap(), r#"{"1":2}"#);
            assert_eq!(postcard::to_stdvec(&map).unwrap(), [1, 1, 2]);
        },
    );
}

#[test]
fn locked_values_are_written_beside_writers_that_hold_two_keys_and_remove_others() {
    let map: RwMap<u64, i64> = (0..100).map(|n| (n, 0)).collect();
    let done = AtomicBool::new(false);
    let transfer = |own: u64| {
        while !done.load(SeqCst) {
            let mut from = map.get_mut(&fastrand::u64(..50)).unwrap();
            thread::yield_now();
            *map.get_mut(&fastrand::u64(50..100)).unwrap() += 1;
            *from -= 1;
            if map.take(&own).is_none() {
                map.insert(own, 0);
            }
        }
    };
    let written: Vec<_> = thread::scope(|scope| {
        for own in 100..104 {
            scope.spawn(move || transfer(own));
        }
        let written = (0..30).map(|_| postcard::to_stdvec(&map)).collect();
        done.store(true, SeqCst);
        written
    });
    for bytes in written.into_iter().map(Result::unwrap) {
        let (read, rest) = postcard::take_from_bytes::<HashMap<u64, i64>>(&bytes).unwrap();
        assert!(rest.is_empty() && (0..100).all(|n| read.contains_key(&n)));
    }
}

#[test]
fn a_guard_that_is_held_while_every_other_key_is_written_only_delays_the_writing() {
    let map: RwMap<u64, u64> = (0..3000).map(|n| (n, 0)).collect();
    let mut first = map.get_mut(&0).unwrap();
    let bytes = thread::scope(|scope| {
        let bytes = scope.spawn(|| postcard::to_stdvec(&map).unwrap());
        for round in 1..=50 {
            for n in 1..3000 {
                map.insert(n, round);
            }
        }
        *first = 50;
        drop(first);
        bytes.join().unwrap()
    });
    assert_eq!(postcard::from_bytes(&bytes), Ok(Map::from_iter((0..3000).map(|n| (n, 50)))));
}

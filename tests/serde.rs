//! The `serde` feature. The literal inputs here are the stored format, and must always open.

#![cfg(feature = "serde")]

mod common;

use std::collections::{HashMap, HashSet};
use std::thread;

use brentmap::{BrentMap, BrentSet};
use common::allocator::{Metered, thread_bytes};
use common::numbers;

#[global_allocator]
static ALLOCATOR: Metered = Metered;

type Map = BrentMap<u64, u64>;

#[test]
fn the_stored_form_is_a_plain_map_or_sequence() {
    assert_eq!(serde_json::to_string(&BrentMap::from([("a", 1)])).unwrap(), r#"{"a":1}"#);
    assert_eq!(serde_json::to_string(&BrentSet::from([7])).unwrap(), "[7]");
    assert_eq!(serde_json::from_str::<Map>(r#"{"0":9,"1":1,"0":0}"#).unwrap(), numbers(2));
    assert_eq!(postcard::from_bytes::<Map>(&[2, 0, 0, 1, 1]).unwrap(), numbers(2));
    assert_eq!(serde_json::from_str::<BrentSet<u8>>("[1,2,1]").unwrap(), BrentSet::from([1, 2]));
}

#[test]
fn the_standard_collections_read_and_write_it() {
    let bytes = postcard::to_stdvec(&numbers(1000)).unwrap();
    let standard: HashMap<u64, u64> = postcard::from_bytes(&bytes).unwrap();
    assert_eq!(standard, (0..1000).map(|n| (n, n)).collect());
    assert_eq!(postcard::from_bytes(&postcard::to_stdvec(&standard).unwrap()), Ok(numbers(1000)));

    let bytes = postcard::to_stdvec(&BrentSet::<u64>::from_iter(0..1000)).unwrap();
    assert_eq!(postcard::from_bytes(&bytes), Ok(HashSet::<u64>::from_iter(0..1000)));
}

#[test]
fn the_written_length_is_true_while_a_writer_runs() {
    let map = numbers(100);
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for n in 100..200_000 {
                map.insert(n, n);
                map.remove(&(n.max(600) - 500));
            }
        });
        while !writer.is_finished() {
            let bytes = postcard::to_stdvec(&map).unwrap();
            let (read, rest) = postcard::take_from_bytes::<HashMap<u64, u64>>(&bytes).unwrap();
            assert!(rest.is_empty() && (0..100).all(|n| read[&n] == n));
        }
    });
}

#[test]
fn a_claimed_length_is_not_trusted() {
    use serde::Deserialize;
    use serde::de::value::{Error, MapDeserializer, SeqDeserializer};

    /// Claims fifty million items, and has one.
    struct Boast<T>(Option<T>);
    impl<T> Iterator for Boast<T> {
        type Item = T;
        fn next(&mut self) -> Option<T> {
            self.0.take()
        }
        fn size_hint(&self) -> (usize, Option<usize>) {
            (50_000_000, Some(50_000_000))
        }
    }
    let before = thread_bytes();
    let map = Map::deserialize(MapDeserializer::<_, Error>::new(Boast(Some((0_u64, 0_u64)))));
    let set = BrentSet::<u8>::deserialize(SeqDeserializer::<_, Error>::new(Boast(Some(0_u8))));
    assert!(thread_bytes() - before < 1 << 22);
    assert_eq!((map.unwrap().len(), set.unwrap().len()), (1, 1));
}

#[test]
fn input_of_the_wrong_shape_gets_an_error_that_says_so() {
    assert!(serde_json::from_str::<Map>("[1]").unwrap_err().to_string().contains("expected a map"));
    let error = serde_json::from_str::<BrentSet<u8>>("{}").unwrap_err();
    assert!(error.to_string().contains("expected a sequence"));
    assert!(postcard::from_bytes::<Map>(&[3, 0, 0]).is_err());
}

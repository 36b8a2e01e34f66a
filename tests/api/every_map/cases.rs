// The tests of `mod.rs`, which includes them once for each `Map`.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::thread;

use crate::common::allocator::granting;
use crate::common::hooks::{around_thread_exit, finally};
use crate::common::{Boast, panic_message, together};

type Contents = HashMap<u64, u64>;

fn contents(map: &Map) -> Contents {
    let all = Vec::from_iter(map.clone());
    assert_eq!(all.len(), map.len());
    Contents::from_iter(all)
}

fn numbers<C: FromIterator<(u64, u64)>>(len: u64) -> C {
    (0..len).map(|n| (n, n)).collect()
}

#[test]
fn the_last_of_a_repeated_key_stands() {
    let mut map = Map::from([(1, 0), (1, 1)]);
    map.extend([(2, 0), (2, 2)]);
    (&map).extend([(0, 9), (0, 0)]);
    assert_eq!(contents(&map), numbers(3));
    assert!(Map::default().is_empty() && !map.is_empty());
}

#[test]
fn an_absurd_size_hint_is_only_a_hint() {
    let map = Map::from_iter(Boast(usize::MAX, (0..10).map(|n| (n, n))));
    assert_eq!(contents(&map), numbers(10));
}

#[test]
fn a_clone_is_a_map_of_its_own() {
    let map: Map = numbers(5000);
    let copy = map.clone();
    map.clear();
    for n in 5000..9000 {
        copy.insert(n, n);
    }
    assert_eq!((contents(&map), contents(&copy)), (numbers(0), numbers(9000)));
}

#[test]
fn debug_shows_the_contents() {
    assert_eq!(format!("{:?}", Map::from([(1, 2)])), "{1: 2}");
}

#[test]
fn a_map_with_capacity_does_not_grow_before_it_is_full_and_clear_keeps_the_room() {
    for len in [1, 7, 100, 3000, 40_000] {
        let map = Map::with_capacity(len);
        let capacity = map.capacity();
        for n in 0..len as u64 {
            map.insert(n, n);
        }
        assert!(capacity >= len && map.capacity() == capacity, "{len}");
        map.clear();
        assert_eq!(map.capacity(), capacity);
        map.shrink_to_fit();
        assert_eq!(map.capacity(), 0);
    }
}

#[test]
fn a_capacity_past_the_limit_is_refused_at_once() {
    let map: Map = numbers(10);
    let capacity = map.capacity();
    for additional in [usize::MAX, usize::MAX / 2, 1 << 47] {
        let error = map.try_reserve(additional).unwrap_err();
        assert!(error.to_string().starts_with("capacity overflow"), "{error}");
        assert!(panic_message(|| map.reserve(additional)).contains("capacity overflow"));
        assert!(panic_message(|| Map::with_capacity(additional)).contains("capacity overflow"));
    }
    assert_eq!((map.capacity(), contents(&map)), (capacity, numbers(10)));
}

#[test]
fn a_refused_allocation_is_an_error_that_loses_nothing() {
    let refusals = (0..).take_while(|&grants| {
        let map: Map = numbers(30);
        let outcome = granting(grants, || map.try_reserve(600));
        for n in 30..700 {
            map.insert(n, n);
        }
        assert_eq!(contents(&map), numbers(700));
        outcome.is_err_and(|error| error.to_string().starts_with("out of memory"))
    });
    assert!(refusals.count() >= 4);
}

#[test]
fn a_cache_that_evicts_its_first_item_stays_the_same_size() {
    let map = Map::with_capacity(8000);
    let capacity = map.capacity();
    for n in 0..60_000 {
        if n >= 8000 {
            map.remove(&FIRST_KEY(&map).unwrap()).unwrap();
        }
        map.insert(n, n);
    }
    assert_eq!((map.len(), map.capacity()), (8000, capacity));
}

#[test]
fn no_increment_is_lost() {
    let map = Map::new();
    together(4, |_| {
        for n in 0..20_000 {
            INCREMENT(&map, n % 2000);
        }
    });
    assert_eq!(contents(&map), (0..2000).map(|key| (key, 40)).collect());
}

#[test]
fn a_static_map_works_in_the_destructors_of_thread_locals() {
    static MAP: LazyLock<Map> = LazyLock::new(Map::new);
    fn count() {
        for key in 0..300 {
            INCREMENT(&MAP, key);
        }
        MAP.shrink_to_fit();
        assert!(MAP.contains_key(&0) && MAP.iter().count() == 300);
    }
    around_thread_exit(count, count);
    assert_eq!(contents(&MAP), (0..300).map(|key| (key, 3)).collect());
}

#[test]
fn the_map_works_while_unwinding() {
    let map = Map::new();
    panic_message(|| {
        let _cleanup = finally(|| {
            for n in 0..2000 {
                map.insert(n % 500, n % 500);
            }
        });
        panic!("unwinding");
    });
    assert_eq!(contents(&map), numbers(500));
}

#[test]
fn thousands_of_short_lived_threads_share_a_map() {
    let map = Map::new();
    for _ in 0..125 {
        thread::scope(|scope| {
            for _ in 0..16 {
                scope.spawn(|| INCREMENT(&map, u64::from(map.contains_key(&1))));
            }
        });
    }
    assert_eq!(contents(&map), Contents::from([(0, 2000)]));
}

#[cfg(feature = "rayon")]
#[test]
fn parallel_building_and_iteration_agree_with_the_serial_ones() {
    use rayon::prelude::*;

    let pairs = |keys: std::ops::Range<u64>| keys.into_par_iter().map(|n| (n, n));
    let mut map: Map = pairs(0..20_000).collect();
    map.par_extend(pairs(20_000..40_000));
    (&map).par_extend(pairs(30_000..50_000));
    assert_eq!((contents(&map), map.par_iter().count()), (numbers(50_000), 50_000));
}

#[cfg(feature = "serde")]
mod serde {
    use ::serde::Deserialize;
    use ::serde::de::value::{Error, MapDeserializer};

    use super::*;
    use crate::common::allocator::thread_bytes;

    /// These literals are the stored format, and must always open.
    #[test]
    fn the_stored_form_is_a_plain_map() {
        assert_eq!(serde_json::to_string(&Map::from([(1, 2)])).unwrap(), r#"{"1":2}"#);
        assert_eq!(contents(&serde_json::from_str(r#"{"0":9,"1":1,"0":0}"#).unwrap()), numbers(2));
        assert_eq!(contents(&postcard::from_bytes(&[2, 0, 0, 1, 1]).unwrap()), numbers(2));
    }

    #[test]
    fn the_standard_map_reads_and_writes_it() {
        let bytes = postcard::to_stdvec(&numbers::<Map>(1000)).unwrap();
        assert_eq!(postcard::from_bytes(&bytes), Ok(numbers::<Contents>(1000)));
        let bytes = postcard::to_stdvec(&numbers::<Contents>(1000)).unwrap();
        assert_eq!(contents(&postcard::from_bytes(&bytes).unwrap()), numbers(1000));
    }

    #[test]
    fn the_written_length_is_true_while_a_writer_runs() {
        let map: Map = numbers(100);
        thread::scope(|scope| {
            let writer = scope.spawn(|| {
                for n in 100..100_000 {
                    map.insert(n, n);
                    map.remove(&(n.max(600) - 500));
                }
            });
            while !writer.is_finished() {
                let bytes = postcard::to_stdvec(&map).unwrap();
                let (read, rest) = postcard::take_from_bytes::<Contents>(&bytes).unwrap();
                assert!(rest.is_empty() && (0..100).all(|n| read[&n] == n));
            }
        });
    }

    #[test]
    fn a_claimed_length_is_not_trusted() {
        let before = thread_bytes();
        let input = Boast(50_000_000, [(0_u64, 0_u64)].into_iter());
        let map = Map::deserialize(MapDeserializer::<_, Error>::new(input)).unwrap();
        assert!(thread_bytes() - before < 1 << 20);
        assert_eq!(contents(&map), numbers(1));
    }

    #[test]
    fn input_of_the_wrong_shape_gets_an_error_that_says_so() {
        let error = serde_json::from_str::<Map>("[1]").unwrap_err();
        assert!(error.to_string().contains("expected a map"));
        assert!(postcard::from_bytes::<Map>(&[3, 0, 0]).is_err());
    }
}

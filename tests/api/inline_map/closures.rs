//! User code that runs inside the map: closures, loops and `Eq`.

use std::hash::{Hash, Hasher};

use brentmap::InlineMap;

use super::numbers;
use crate::common::panic_message;

#[test]
fn inside_a_closure_lookups_work_and_writing_or_iterating_panics() {
    let map = numbers(64, 100);
    let misuses: [fn(&InlineMap<u64, u64>); 14] = [
        |map| _ = map.insert(500, 0),
        |map| _ = map.remove(&500),
        |map| _ = map.get_or_insert(1, 0),
        |map| _ = map.get_or_insert_with(1, || 0),
        |map| _ = map.try_insert(1, 0),
        |map| _ = map.iter(),
        |map| _ = map.drain(),
        |map| _ = map.sample(),
        |map| _ = map.stats(),
        |map| _ = map.clone(),
        |map| map.retain(|_, _| true),
        |map| map.clear(),
        |map| map.reserve(0),
        |map| map.shrink_to_fit(),
    ];
    for misuse in misuses {
        let inside = |value| {
            assert_eq!((map.get(&0), map.pin().get(&7), map.len()), (Some(0), Some(7), 100));
            assert!(map.capacity() >= 100);
            misuse(&map);
            value
        };
        assert!(panic_message(|| map.update(&0, inside)).contains("same map"));
        assert!(panic_message(|| map.upsert(200, |_| inside(0))).contains("same map"));
        assert!(panic_message(|| map.get_or_insert_with(200, || inside(0))).contains("same map"));
        assert!(panic_message(|| map.remove_if(&0, |_, _| inside(0) == 0)).contains("same map"));
    }
    assert_eq!(map, numbers(1, 100));
}

#[test]
fn retain_shows_current_values_and_spares_one_that_it_did_not_show() {
    let map = numbers(1, 100);
    let mut shown = Vec::new();
    map.retain(|key, value| {
        if shown.is_empty() {
            for n in 0..100 {
                map.insert(n, 1000);
            }
        }
        shown.push((key, value));
        false
    });
    assert!(shown.len() == 100 && shown[1..].iter().all(|&(_, value)| value == 1000));
    assert_eq!(map, InlineMap::from([(shown[0].0, 1000)]));
}

#[test]
fn a_loop_may_write_and_its_first_key_does_not_come_again() {
    let map = numbers(4, 1000);
    let mut seen = Vec::new();
    for (key, _) in map.iter().filter(|&(key, _)| key < 1000) {
        map.remove(&key);
        map.insert(key, 0);
        map.insert(key + 1000, 0);
        seen.push(key);
    }
    seen.sort_unstable();
    assert_eq!(seen, Vec::from_iter(0..1000));
}

#[test]
fn keys_are_compared_by_eq_and_the_stored_one_stays() {
    #[derive(Clone, Copy, Debug, bytemuck::NoUninit)]
    #[repr(transparent)]
    struct Caseless(u8);

    impl Hash for Caseless {
        fn hash<H: Hasher>(&self, hasher: &mut H) {
            self.0.to_ascii_lowercase().hash(hasher);
        }
    }

    impl PartialEq for Caseless {
        fn eq(&self, other: &Self) -> bool {
            self.0.eq_ignore_ascii_case(&other.0)
        }
    }

    impl Eq for Caseless {}

    let map = InlineMap::from([(Caseless(b'a'), 1_u8)]);
    assert_eq!(map.insert(Caseless(b'A'), 2), Some(1));
    assert_eq!(format!("{:?}", map.pin()), "{Caseless(97): 2}");
}

#[test]
fn compare_exchange_goes_by_the_bytes() {
    let map = InlineMap::from([(1_u8, f64::NAN), (2, 0.0)]);
    assert!(map.compare_exchange(&1, f64::NAN, 1.0).is_ok_and(f64::is_nan));
    assert_eq!(map.compare_exchange(&2, -0.0, 1.0), Err(Some(0.0)));
    assert_eq!(map, InlineMap::from([(1, 1.0), (2, 0.0)]));
}

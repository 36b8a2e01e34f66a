//! Unusual entries, and unusual places to be called from.

use std::fmt::Debug;
use std::sync::LazyLock;

use brentmap::RwMap;

use crate::common::on_another_thread;

fn round_trip<V: PartialEq + Debug>(make: fn(u8) -> V) {
    let map = RwMap::new();
    (0..20).for_each(|n| assert!(map.insert(n, make(n)).is_none()));
    (10..30).for_each(|n| drop(map.entry(n).or_insert_with(|| make(n))));
    map.alter_all(|_, value| value);
    assert!(map.iter().all(|value| std::ptr::from_ref(value.value()).is_aligned()));
    assert!((0..30).all(|n| map.take(&n) == Some(make(n))) && map.is_empty());
}

#[test]
fn values_may_be_empty_over_aligned_or_very_large() {
    #[derive(Debug, PartialEq)]
    #[repr(align(4096))]
    struct Page(u8);
    round_trip(|_| ());
    round_trip(Page);
    round_trip(|n| [n; 70_000]);
}

#[test]
fn a_static_map_works_in_the_destructors_of_thread_locals() {
    static EXITS: LazyLock<RwMap<u8, u32>> = LazyLock::new(RwMap::new);

    struct Farewell;
    impl Drop for Farewell {
        fn drop(&mut self) {
            let count = EXITS.take(&0).unwrap_or(0);
            *EXITS.entry(0).or_default() = count + 1;
        }
    }
    thread_local!(static FAREWELL: Farewell = const { Farewell });

    for _ in 0..100 {
        on_another_thread(|| {
            // Made before the map's own thread-locals, and so usually dropped after them.
            FAREWELL.with(|_| ());
            assert!(!EXITS.contains_key(&1));
        });
    }
    assert_eq!(EXITS.take(&0), Some(100));
}

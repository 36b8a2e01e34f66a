//! Unusual values.

use std::fmt::Debug;

use brentmap::RwMap;

fn round_trip<V: PartialEq + Debug>(make: fn(u8) -> V) {
    let map = RwMap::new();
    for n in 0..20 {
        assert!(map.insert(n, make(n)).is_none());
    }
    for n in 10..30 {
        map.entry(n).or_insert_with(|| make(n));
    }
    map.alter_all(|_, value| value);
    assert!(map.iter().all(|value| std::ptr::from_ref(value.value()).is_aligned()));
    for n in 0..30 {
        assert_eq!(map.take(&n), Some(make(n)));
    }
    assert!(map.is_empty());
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

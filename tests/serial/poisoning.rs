//! Under AddressSanitizer a free slot is poisoned, so a stale read cannot hide in its chunk.

use brentmap::BrentMap;

use crate::common::alone;

unsafe extern "C" {
    safe fn __asan_address_is_poisoned(address: *const u64) -> i32;
}

#[test]
fn a_slot_is_poisoned_from_its_release_until_its_reuse() {
    alone(|| {
        let map = BrentMap::builder().shards(1).build();
        let slot: *const u64 = map.get_or_insert(1_u64, 1_u64).value();
        let held = map.remove(&1);
        assert!(!map.reclaim() && __asan_address_is_poisoned(slot) == 0);
        drop(held);
        assert!(map.reclaim() && __asan_address_is_poisoned(slot) == 1);
        assert!(std::ptr::eq(map.get_or_insert(2, 2).value(), slot));
        assert_eq!(__asan_address_is_poisoned(slot), 0);
    });
}

//! Memory follows the contents.

use brentmap::InlineMap;
use bytemuck::NoUninit;

use super::{numbers, sharded};
use crate::common::allocator::{thread_bytes, thread_calls};

/// With no replaced table waiting. Other tests stop lookups, which can delay that.
fn settled_bytes<K: NoUninit + std::hash::Hash + Eq, V: NoUninit>(map: &InlineMap<K, V>) -> usize {
    while !map.reclaim() {}
    map.stats().heap_bytes
}

#[test]
fn a_slot_takes_the_pairs_bytes_rounded_up_and_two_more() {
    fn bytes_a_slot<K: NoUninit + std::hash::Hash + Eq, V: NoUninit>() -> usize {
        let stats = InlineMap::<K, V>::builder().shards(1).capacity(10_000).build().stats();
        stats.heap_bytes / stats.slots
    }
    assert_eq!([bytes_a_slot::<u8, u8>(), bytes_a_slot::<u32, u32>()], [6, 10]);
    assert_eq!([bytes_a_slot::<u64, u32>(), bytes_a_slot::<u32, u64>()], [14, 18]);
    assert_eq!([bytes_a_slot::<u64, ()>(), bytes_a_slot::<[u8; 32], u64>()], [10, 42]);
}

#[test]
fn stats_count_the_bytes_that_are_really_allocated() {
    let map = numbers(8, 50_000);
    let claimed = settled_bytes(&map);
    let before = thread_bytes();
    drop(map);
    assert_eq!(before - thread_bytes(), claimed as isize);
}

#[test]
fn reads_and_the_first_item_allocate_nothing() {
    let map = numbers(8, 300_000);
    let keys = Vec::from_iter(0..50);
    // Within 128 pins the collector may do bookkeeping of its own, but not twice in a row.
    let calls = |_| {
        let before = thread_calls();
        assert!(map.get(&1).is_some());
        assert!(map.iter().next().is_some());
        assert_eq!(map.pin().get_many(&keys).flatten().count(), 50);
        thread_calls() - before
    };
    assert_eq!((0..3).map(calls).min(), Some(0));
}

#[test]
fn a_pinned_keeps_replaced_tables_until_it_is_renewed_and_then_writes_free_them() {
    let map = numbers(1, 10_000);
    let mut pinned = map.pin();
    let before = map.stats().heap_bytes;
    map.reserve(100_000);
    assert!(!map.reclaim());
    assert!(pinned.get(&9) == Some(9));
    let with_both = map.stats().heap_bytes;
    pinned.repin();
    while map.stats().heap_bytes > with_both - before / 3 {
        map.insert(0, 0);
    }
    assert!(map.reclaim());
}

#[test]
fn shrinking_gives_back_all_that_scattered_survivors_do_not_need() {
    let map = numbers(8, 200_000);
    map.retain(|key, _| key % 100 == 0);
    map.shrink_to_fit();
    assert!(settled_bytes(&map) < 2000 * 23, "{}", map.stats());
    map.clear();
    map.shrink_to_fit();
    // A shard that has been written keeps its lock.
    assert_eq!(settled_bytes(&map), sharded::<u64, u64>(8).stats().heap_bytes + 8 * 128);
}

#[test]
fn a_reservation_that_no_machine_could_hold_fails_before_it_takes_anything() {
    let map = sharded::<[u8; 32], u64>(1 << 16);
    assert!(map.try_reserve(1 << 45).unwrap_err().to_string().starts_with("out of memory"));
    assert_eq!(map.capacity(), 0);
}

#[test]
fn many_small_reservations_rebuild_only_a_few_times() {
    let map = sharded(1);
    let mut sizes = Vec::new();
    for n in 0..20_000_u32 {
        map.reserve(1);
        map.insert(n, n);
        sizes.push(map.capacity());
    }
    sizes.dedup();
    assert!(sizes.len() < 20, "{sizes:?}");
}

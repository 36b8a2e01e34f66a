//! Promise 7: `shrink_to_fit` packs the entries, and nobody can tell but by the memory.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use brentmap::RwMap;

use crate::common::Census;
use crate::support::{Manual, beside, finishes};

/// Every hundredth number below `len`, in the slots that they had among all the others.
fn thinned<V>(len: u64, value: impl Fn(u64) -> V) -> RwMap<u64, V> {
    let map = RwMap::with_shard_amount(8);
    (0..len).for_each(|n| drop(map.insert(n, value(n))));
    map.retain(|n, _| n % 100 == 0);
    map
}

/// Another test's lookup can be stopped for long enough to keep some room from being freed.
fn shrinks_to<V>(map: &RwMap<u64, V>, bytes: usize) -> bool {
    (0..50).any(|_| {
        map.shrink_to_fit();
        map.stats().heap_bytes < bytes
    })
}

#[test]
fn a_scattered_hundredth_takes_under_150_bytes_an_entry() {
    #[derive(Debug, PartialEq)]
    struct NoClone(u64);

    let map = thinned(200_000, NoClone);
    assert!(map.stats().heap_bytes > 1000 * map.len());
    assert!(shrinks_to(&map, 150 * 2000), "{}", map.stats());
    assert!(map.len() == 2000 && (0..2000).all(|n| map.take(&(n * 100)) == Some(NoClone(n * 100))));
}

#[test]
fn packing_drops_nothing_and_leaves_what_is_held_in_its_place() {
    let census = Census::new();
    let map = thinned(100_000, |n| census.issue(n));
    let (read, mut write) = (map.get(&99_900).unwrap(), map.get_mut(&99_800).unwrap());
    let vacant = map.entry(7);
    let waiter = Manual::waiting(map.get_async(&99_800));
    let place = std::ptr::from_ref(read.value());
    assert!(shrinks_to(&map, 150 * 1000), "{}", map.stats());
    assert!(census.alive() == 1000 && std::ptr::eq(place, map.get(&99_900).unwrap().value()));

    write.0 = 1;
    drop((write, vacant.or_insert(census.issue(7))));
    assert_eq!(waiter.finish().unwrap().0, 1);
    assert!(map.len() == 1001 && map.iter().all(|it| it.0 == *it.key() || *it.key() == 99_800));
}

#[test]
fn an_iterator_yields_each_key_once_however_often_the_map_is_shrunk() {
    let map = thinned(50_000, |n| n);
    let mut seen = BTreeSet::new();
    for (at, item) in map.iter().enumerate() {
        assert!(seen.insert(*item));
        if at % 50 == 0 {
            map.shrink_to_fit();
        }
    }
    assert_eq!(seen.len(), 500);
    assert!(shrinks_to(&map, 150 * 500), "{}", map.stats());
}

#[test]
fn no_key_or_change_is_lost_while_entries_move() {
    finishes(|| {
        let (map, changes) = (RwMap::with_shard_amount(1), AtomicU64::new(0));
        let (mut moves, last) = (0, AtomicU64::new(0));
        let work = |thread| {
            // The latest of the keys that stay is the one that is about to move.
            let Some(key) = last.load(SeqCst).checked_sub(1) else { return };
            match thread {
                0 => *map.get_mut(&key).unwrap() += 1,
                1 => *map.entry(key).or_insert_with(|| panic!("it is there")) += 1,
                _ => return assert!(map.contains_key(&key) && !map.try_get(&key).is_absent()),
            }
            changes.fetch_add(1, SeqCst);
            std::thread::yield_now();
        };
        beside(3, work, || {
            for key in 0..150 {
                (1000..1500).for_each(|filler| _ = map.insert(filler, 0));
                let place = std::ptr::from_ref(map.entry(key).or_insert(0).value());
                (1000..1500).for_each(|filler| _ = map.take(&filler));
                last.store(key + 1, SeqCst);
                map.shrink_to_fit();
                moves += u32::from(!std::ptr::eq(place, map.get(&key).unwrap().value()));
            }
        });
        assert!(moves > 0, "nothing moved, which shows nothing");
        assert_eq!((map.len(), map.iter().map(|it| *it).sum()), (150, changes.into_inner()));
    });
}

//! Promise 7: `shrink_to_fit` compacts the entries, and nobody can tell but by the memory.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use brentmap::RwMap;

use crate::common::Census;
use crate::support::{Manual, beside, finishes, is_true_after_shrinking};

/// Every hundredth number below `len`, in the slots that they had among all the others.
fn thinned<V>(len: u64, value: impl Fn(u64) -> V) -> RwMap<u64, V> {
    let map = RwMap::with_shard_amount(8);
    for n in 0..len {
        map.insert(n, value(n));
    }
    map.retain(|n, _| n % 100 == 0);
    map
}

fn shrinks_to<V>(map: &RwMap<u64, V>, bytes: usize) -> bool {
    is_true_after_shrinking(&|| map.shrink_to_fit(), &|| map.stats().heap_bytes < bytes)
}

#[test]
fn a_scattered_hundredth_takes_under_150_bytes_an_entry() {
    #[derive(Debug, PartialEq)]
    struct NoClone(u64);

    let map = thinned(200_000, NoClone);
    assert!(map.stats().heap_bytes > 1000 * map.len());
    assert!(shrinks_to(&map, 150 * 2000), "{}", map.stats());
    assert_eq!(map.len(), 2000);
    for n in (0..200_000).step_by(100) {
        assert_eq!(map.take(&n), Some(NoClone(n)));
    }
}

#[test]
fn compaction_drops_nothing_and_leaves_what_is_held_in_its_place() {
    let census = Census::new();
    let map = thinned(100_000, |n| census.issue(n));
    let read = map.get(&99_900).unwrap();
    let mut write = map.get_mut(&99_800).unwrap();
    let vacant = map.entry(7);
    let waiter = Manual::waiting(map.get_async(&99_800));
    let place = std::ptr::from_ref(read.value());
    assert!(shrinks_to(&map, 150 * 1000), "{}", map.stats());
    assert!(census.alive() == 1000 && std::ptr::eq(place, map.get(&99_900).unwrap().value()));

    write.0 = 1;
    vacant.or_insert(census.issue(7));
    drop(write);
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
        let map = RwMap::with_shard_amount(1);
        let changes = AtomicU64::new(0);
        let last = AtomicU64::new(0);
        let mut moves = 0;
        let work = |thread| {
            // The latest of the keys that stay is the one that is about to move.
            let Some(key) = last.load(SeqCst).checked_sub(1) else { return };
            match thread {
                0 => *map.get_mut(&key).unwrap() += 1,
                1 => *map.entry(key).or_insert_with(|| panic!("it is there")) += 1,
                _ => {
                    assert!(map.contains_key(&key) && !map.try_get(&key).is_absent());
                    return;
                }
            }
            changes.fetch_add(1, SeqCst);
            std::thread::yield_now();
        };
        beside(3, work, || {
            for key in 0..150 {
                for filler in 1000..1500 {
                    map.insert(filler, 0);
                }
                let place = std::ptr::from_ref(map.entry(key).or_insert(0).value());
                for filler in 1000..1500 {
                    map.take(&filler);
                }
                last.store(key + 1, SeqCst);
                map.shrink_to_fit();
                moves += u32::from(!std::ptr::eq(place, map.get(&key).unwrap().value()));
            }
        });
        assert!(moves > 0, "nothing moved, which shows nothing");
        assert_eq!((map.len(), map.iter().map(|it| *it).sum()), (150, changes.into_inner()));
    });
}

//! What one write does, counted in the keys that it hashes.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use brentmap::BrentMap;

use crate::allocator::{BYTES, LAST_ZEROED};
use crate::common::together;
use crate::subject::{Key, MAPS, MOST_HASHES, Subject, assert_has, fill, others_hashed};

#[test]
fn no_insertion_into_a_growing_map_hashes_many_keys_or_has_a_table_zeroed() {
    const LEN: u64 = 100_000;
    for make in MAPS {
        let map = make();
        let mut total = 0;
        for key in 0..LEN {
            let hashed = others_hashed(|| map.insert(key, key));
            assert!(hashed <= MOST_HASHES, "{hashed} at {key}");
            assert!(map.capacity() >= map.len());
            total += hashed;
        }
        // The steps hash no key more often than whole rebuilds would.
        assert!((LEN / 2..4 * LEN).contains(&total), "{total}");
        assert_eq!(LAST_ZEROED.get(), None);
        assert!((0..LEN).all(|key| map.get(key) == Some(key)));
    }
}

#[test]
fn no_write_hashes_many_keys_while_churn_has_a_table_rebuilt() {
    for make in MAPS {
        let map = make();
        let mut model = fill(&*map, 20_000);
        let capacity = map.capacity();
        let len = model.len() as u64;
        LAST_ZEROED.set(None);
        let mut total = 0;
        for old in 0..2 * len {
            let by_removal = others_hashed(|| map.remove(old));
            let by_insertion = others_hashed(|| map.insert(old + len, 0));
            assert!(by_removal.max(by_insertion) <= MOST_HASHES);
            total += by_insertion;
            model.remove(&old);
            model.insert(old + len, 0);
        }
        assert!(total > len, "no table was rebuilt");
        assert_eq!((map.capacity(), LAST_ZEROED.get()), (capacity, None));
        assert_has(&*map, &model);
    }
}

#[test]
fn writers_take_the_steps_between_them_and_readers_miss_no_key() {
    const WRITERS: u64 = 4;
    const EACH: u64 = 10_000;
    for make in MAPS {
        let map = make();
        let written = [const { AtomicU64::new(0) }; WRITERS as usize];
        together(WRITERS as usize, |writer| {
            for n in 0..EACH {
                let key = n * WRITERS + writer;
                assert!(others_hashed(|| map.insert(key, 0)) <= MOST_HASHES);
                assert!(others_hashed(|| map.increment(key)) <= MOST_HASHES);
                written[writer as usize].store(n + 1, SeqCst);

                let other = fastrand::u64(..WRITERS);
                let count = written[other as usize].load(SeqCst);
                if count > 0 {
                    assert_eq!(map.get(fastrand::u64(..count) * WRITERS + other), Some(1));
                }
            }
        });
        assert_has(&*map, &(0..WRITERS * EACH).map(|key| (key, 1)).collect());
    }
}

/// The pin keeps every replaced entry in its slot, so the slab outgrows the directory many times.
#[test]
fn a_directory_that_fills_up_is_replaced_in_steps_too() {
    let map = BrentMap::<Key, u64>::builder().shards(1).build();
    let mut model = fill(&map, 20_000);
    let len = model.len() as u64;
    LAST_ZEROED.set(None);
    let _pinned = map.pin();
    let mut total = 0;
    for n in 0..4 * len {
        let hashed = others_hashed(|| Subject::insert(&map, n % len, n));
        assert!(hashed <= MOST_HASHES);
        total += hashed;
        model.insert(n % len, n);
    }
    assert!(total >= len, "no table was rebuilt");
    // A copy of the index would have been made in zeroed memory.
    assert_eq!(LAST_ZEROED.get(), None);
    assert_has(&map, &model);
}

/// The live entries end up at the top of a slab that has thousands of slots for each of them.
#[test]
fn a_small_index_over_a_vast_slab_still_grows_in_steps() {
    let map = BrentMap::<Key, u64>::builder().shards(1).build();
    let mut model = fill(&map, 1400);
    let len = model.len() as u64;
    let _pinned = map.pin();
    for n in 0..3000 * len {
        map.insert(Key(n % len), n % len);
    }
    for key in len..2 * len {
        let hashed = others_hashed(|| Subject::insert(&map, key, key));
        assert!(hashed <= MOST_HASHES, "{hashed} at {key}");
        model.insert(key, key);
    }
    assert_has(&map, &model);
}

#[test]
fn a_write_does_not_copy_the_shard_for_an_iterator_that_has_stopped() {
    let map = BrentMap::<Key, u64>::builder().shards(1).capacity(60_000).build();
    for key in 0..50_000 {
        map.insert(Key(key), 0);
    }
    let mut iterator = map.iter();
    let first = iterator.next().unwrap().key().0;
    for key in 50_000..51_000 {
        let before = BYTES.get();
        map.insert(Key(key), 0);
        // A copy of the bitmaps would take 18 KiB.
        assert!(BYTES.get() - before < 2048);
    }
    for key in 0..1000 {
        map.remove(&Key(key));
    }
    let mut seen = Vec::from_iter(iterator.map(|entry| entry.key().0).chain([first]));
    seen.sort_unstable();
    assert!(seen.into_iter().eq(0..50_000));
}

/// The other programs rely on this when they are built with small steps.
#[test]
#[cfg(brentmap_small_steps)]
fn with_small_steps_most_insertions_meet_a_table_in_the_making() {
    for make in MAPS {
        let map = make();
        let stepped = (0..300).filter(|&key| others_hashed(|| map.insert(key, 0)) > 0);
        assert!(stepped.count() > 200);
    }
}

//! Every kind of call, on a shard that is in the middle of growing.

use std::panic::{AssertUnwindSafe, catch_unwind};

use brentmap::BrentMap;

use crate::subject::{Contents, FUSE, Key, MAPS, Subject, assert_has, fill, grow_halfway};

/// A map that is half grown, its contents, and the next key that it has never had.
fn half_grown(make: fn() -> Box<dyn Subject>) -> (Box<dyn Subject>, Contents, u64) {
    let map = make();
    let mut model = fill(&*map, 2500);
    let mut next = model.len() as u64;
    grow_halfway(&*map, &mut model, &mut next);
    (map, model, next)
}

/// Adds enough keys to end any growth that is under way, and checks the contents.
fn finish(map: &dyn Subject, model: &mut Contents, next: u64) {
    for key in next..next + 200 {
        assert_eq!(map.insert(key, 0), model.insert(key, 0));
    }
    assert!(!map.is_growing());
    assert_has(map, model);
    for key in 0..next {
        assert_eq!(map.get(key), model.get(&key).copied());
    }
}

#[test]
fn writes_on_both_sides_of_the_cursor_reach_the_new_table() {
    for (make, seed) in MAPS.into_iter().cycle().zip(0..30) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (map, mut model, next) = half_grown(make);
        for step in 0..400 {
            let key = rng.u64(..next);
            match rng.u8(..10) {
                0 => assert_eq!(map.insert(key, step), model.insert(key, step)),
                1..=4 => {
                    map.increment(key);
                    model.entry(key).and_modify(|value| *value += 1);
                }
                _ => assert_eq!(map.remove(key), model.remove(&key)),
            }
        }
        finish(&*map, &mut model, next);
    }
}

#[test]
fn calls_on_the_whole_map_finish_the_new_table_or_give_it_up() {
    type Call = fn(&mut Box<dyn Subject>, &mut Contents);
    let calls: [Call; 6] = [
        |map, model| {
            let capacity = map.capacity();
            assert!(capacity > model.len() * 5 / 4, "it counts the table that is being built");
            map.clear();
            assert_eq!(map.capacity(), capacity);
            model.clear();
        },
        |map, model| {
            map.reserve(10_000);
            assert!(map.capacity() >= model.len() + 10_000);
        },
        |map, model| {
            map.reserve(1);
            assert!(map.capacity() > model.len());
        },
        |map, _| map.shrink_to_fit(),
        |map, model| {
            map.retain_even_keys();
            model.retain(|key, _| key % 2 == 0);
            map.shrink_to_fit();
        },
        |map, _| *map = map.duplicate(),
    ];
    for make in MAPS {
        for call in calls {
            let (mut map, mut model, next) = half_grown(make);
            call(&mut map, &mut model);
            assert_has(&*map, &model);
            finish(&*map, &mut model, next);
        }
    }
}

#[test]
fn calls_that_only_a_brent_map_has_keep_the_new_table_true() {
    let mut map = BrentMap::<Key, u64>::builder().shards(1).build();
    let mut model = fill(&map, 2500);
    let mut next = model.len() as u64;
    grow_halfway(&map, &mut model, &mut next);

    for (key, value) in map.iter_mut() {
        *value += 1;
        model.insert(key.0, *value);
    }
    for entry in map.drain().take(2000) {
        model.remove(&entry.key().0);
    }
    assert_eq!(map.snapshot().len(), model.len());
    map.compact();
    finish(&map, &mut model, next);
}

#[test]
fn updates_alone_finish_a_new_table_where_they_lock_the_shard() {
    let [brent_map, _, inline_map] = MAPS;
    for make in [brent_map, inline_map] {
        let (map, mut model, _) = half_grown(make);
        for key in 0..50 {
            map.increment(key);
            model.insert(key, key + 1);
        }
        assert!(!map.is_growing());
        assert_has(&*map, &model);
    }
}

#[test]
fn an_update_whose_step_panics_has_not_happened() {
    for make in MAPS {
        let (map, mut model, next) = half_grown(make);
        FUSE.set(Some(5));
        if catch_unwind(AssertUnwindSafe(|| map.increment(0))).is_ok() {
            model.insert(0, 1);
        }
        FUSE.set(None);
        finish(&*map, &mut model, next);
    }
}

#[test]
fn a_hash_that_panics_in_a_step_loses_no_key_and_doubles_none() {
    for make in MAPS {
        let (map, mut model, next) = half_grown(make);
        for hashes_before in (1..40).step_by(3) {
            FUSE.set(Some(hashes_before));
            assert!(catch_unwind(AssertUnwindSafe(|| map.insert(next, 0))).is_err());
            assert_eq!(map.get(next), None);
        }
        finish(&*map, &mut model, next);

        // A key that had been copied twice would outlive its removal.
        for key in model.drain().map(|(key, _)| key) {
            assert!(map.remove(key).is_some() && map.get(key).is_none());
        }
    }
}

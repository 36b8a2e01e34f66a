//! A reader of the whole map against each kind of write.

use super::{Map, check, get, insert, key, map_of, probes, remove, slot, without_sweeps};
use crate::sync::places_made;

const BOUND: Option<usize> = Some(2);

/// Has a write return the number of directory places that it made.
fn places_of<R>(write: impl FnOnce(&Map) -> R) -> impl FnOnce(&Map) -> usize {
    |map| {
        let before = places_made();
        write(map);
        places_made() - before
    }
}

#[test]
fn against_a_brent_move() {
    check(BOUND, [None, Some(1)], |lead| {
        let moved = key(0, 9);
        let new = key(0, 20);
        let map = map_of(5, &[moved, key(0, 30), key(1, 40), key(1, 50)]);
        let read = move |map: &Map| {
            assert_eq!(get(map, moved), Some(0));
            get(map, new)
        };
        let (_, seen) = lead.race(&map, move |map| insert(map, new, 1), read);
        assert_eq!((probes(&map, moved), probes(&map, new)), (2, 1));
        seen
    });
}

#[test]
fn against_replacement() {
    check(BOUND, [Some(0), Some(1)], |lead| {
        let write = |map: &Map| (insert(map, 1, 1), map.reclaim());
        lead.race(&map_of(2, &[1]), write, |map| get(map, 1)).1
    });
}

#[test]
fn against_removal_and_reuse_of_the_slot() {
    // A reader that found the entry may or may not be in the way of the reuse, and so may one
    // that did not.
    let both = [false, true].into_iter().flat_map(|reused| [(None, reused), (Some(0), reused)]);
    check(BOUND, both, |lead| {
        let old = key(0, 20);
        let new = key(1, 20);
        let map = map_of(2, &[old]);
        let old_slot = slot(&map, old);
        let write = move |map: &Map| (remove(map, old), map.reclaim(), insert(map, new, 1));
        let (_, seen) = lead.race(&map, write, move |map| get(map, old));
        (seen, slot(&map, new) == old_slot)
    });
}

#[test]
fn against_the_first_insertion() {
    check(BOUND, [None, Some(1)], |lead| {
        lead.race(&map_of(0, &[]), |map| insert(map, 1, 1), |map| get(map, 1)).1
    });
}

/// Looks up key 1, which is always there, and then a key that the writer adds.
fn old_then(new: u64) -> impl FnOnce(&Map) -> Option<u64> {
    move |map| {
        let pinned = map.pin();
        assert_eq!(pinned.get(&1).map(|value| value.get()), Some(0));
        pinned.get(&new).map(|value| value.get())
    }
}

#[test]
fn against_growth() {
    check(BOUND, [None, Some(1)], |lead| {
        let map = map_of(3, &[1, 2, 3]);
        assert_eq!(map.capacity(), 3);
        let (_, seen) = lead.race(&map, |map| insert(map, 4, 1), old_then(4));
        assert_eq!(map.capacity(), 7);
        seen
    });
}

#[test]
fn against_a_rebuild_at_the_same_size() {
    check(BOUND, [None, Some(1)], |lead| {
        let [first, second, displaced, new] = [key(0, 10), key(0, 20), key(0, 30), key(2, 40)];
        let map = map_of(4, &[first, second, displaced]);
        remove(&map, first);
        assert!(map.reclaim() && probes(&map, displaced) == 2);
        let read = move |map: &Map| {
            let pinned = map.pin();
            assert!(pinned.get(&displaced).is_some());
            pinned.get(&new).map(|value| value.get())
        };
        let (_, seen) = lead.race(&map, move |map| insert(map, new, 1), read);
        assert_eq!((probes(&map, displaced), map.capacity()), (1, 7));
        seen
    });
}

#[test]
fn against_a_new_chunk() {
    check(BOUND, [None, Some(1)], |lead| {
        let map = map_of(0, &[1, 2]);
        let bytes = map.stats().heap_bytes;
        let (places, seen) = lead.race(&map, places_of(|map| insert(map, 3, 1)), old_then(3));
        assert!(places == 0 && map.stats().heap_bytes > bytes);
        seen
    });
}

/// The new entry's number would lie outside the old directory.
#[test]
fn against_growth_of_the_chunk_directory() {
    check(BOUND, [Some(1), Some(2)], |lead| {
        // Three live entries and a retired one fill both the chunks that the directory has room for.
        let map = map_of(3, &[1, 2, 3]);
        insert(&map, 3, 1);
        let (places, seen) = lead.race(&map, places_of(|map| insert(map, 3, 2)), old_then(3));
        assert_eq!((map.capacity(), places), (3, 5));
        seen
    });
}

#[test]
fn against_shrinking() {
    check(BOUND, [Some(0)], |lead| {
        let map = map_of(0, &[1, 2, 3, 4]);
        assert!(remove(&map, 3).and(remove(&map, 4)).is_some());
        assert!(map.reclaim() && map.capacity() == 7);
        let ((), seen) = lead.race(&map, Map::shrink_to_fit, |map| get(map, 1));
        assert_eq!(map.capacity(), 3);
        seen
    });
}

#[test]
fn against_clear() {
    check(BOUND, [None, Some(0)], |lead| {
        lead.race(&map_of(2, &[1]), Map::clear, |map| get(map, 1)).1
    });
}

/// The second answer must not come from a candidate in a table that has since been replaced.
#[test]
fn a_batch_against_growth_and_removal() {
    check(BOUND, [(true, true), (true, false), (false, false)], |lead| {
        let map = map_of(2, &[1]);
        let write = |map: &Map| (map.try_reserve(3), remove(map, 1));
        let read = |map: &Map| {
            let pinned = map.pin();
            let mut answers =
                pinned.get_many([&1, &1]).map(|value| value.is_some_and(|value| value.get() == 0));
            let first = answers.next();
            let between = pinned.get(&1);
            let second = answers.next();
            assert!(between.is_some() || second == Some(false));
            (first.unwrap(), second.unwrap())
        };
        let seen = without_sweeps(|| lead.race(&map, write, read).1);
        assert_eq!(map.capacity(), 7);
        seen
    });
}

#[test]
fn a_batch_with_a_displaced_key_against_its_replacement() {
    check(BOUND, [[0, 0, 0], [0, 0, 1], [0, 1, 1], [1, 1, 1]], |lead| {
        let displaced = key(0, 20);
        let map = map_of(5, &[key(0, 30), key(0, 40), displaced]);
        assert_eq!(probes(&map, displaced), 2);
        let read = move |map: &Map| {
            let pinned = map.pin();
            let mut answers = pinned.get_many([&displaced, &displaced]).flatten();
            [answers.next(), pinned.get(&displaced), answers.next()]
                .map(|value| value.unwrap().get())
        };
        lead.race(&map, move |map| insert(map, displaced, 1), read).1
    });
}

#[test]
fn two_in_a_row_against_remove_then_insert() {
    let history = [Some(0), None, Some(1)];
    let in_order =
        (0..3).flat_map(|first| (first..3).map(move |second| [history[first], history[second]]));
    check(BOUND, in_order, |lead| {
        let write = |map: &Map| (remove(map, 1), insert(map, 1, 1));
        let read = |map: &Map| {
            let pinned = map.pin();
            [(); 2].map(|()| pinned.get(&1).map(|value| value.get()))
        };
        let map = map_of(2, &[1]);
        without_sweeps(|| lead.race(&map, write, read).1)
    });
}

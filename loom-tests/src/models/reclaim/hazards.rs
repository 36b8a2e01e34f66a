//! Hazard slots against a sweep that reads them. In most of these the grace period has passed
//! before the race, so no fence of the collector's can hide a missing Acquire or Release.

use std::rc::Rc;

use crate::models::{Map, beside, check, insert, map_of, remove, spawn};

const BOUND: Option<usize> = Some(2);

/// A reference that the model's threads can take with them.
fn unbounded(map: &Rc<Map>) -> &'static Map {
    // SAFETY: each model keeps the map until its references are gone.
    unsafe { &*Rc::as_ptr(map) }
}

#[test]
fn a_slot_is_emptied_on_another_thread() {
    check(BOUND, [false, true], |lead| {
        let map = map_of(2, &[1]);
        let held = unbounded(&map).remove(&1).unwrap();
        assert!(!map.reclaim());
        let (seen, emptied) = lead.race(&map, move |_| held.get(), Map::reclaim);
        assert_eq!(seen, 0);
        emptied
    });
}

#[test]
fn a_slot_outlives_its_thread_and_its_block_is_freed_after_it() {
    check(BOUND, [false, true], |lead| {
        let map = map_of(2, &[1]);
        let lasting = unbounded(&map);
        let held = spawn(&map, move |_| lasting.get(&1).unwrap()).join().unwrap();
        // Loom's `join` does not wait for thread-local destructors.
        loom::thread::yield_now();
        assert!(remove(&map, 1).is_some() && !map.reclaim());
        let (seen, emptied) = lead.race(&map, move |_| held.get(), Map::reclaim);
        assert_eq!(seen, 0);
        emptied
    });
}

/// The sweep may first hear of the old hazard's end from either store of the new one.
#[test]
fn a_slot_is_used_again() {
    check(BOUND, [false, true], |lead| {
        let map = map_of(3, &[1, 2, 3]);
        let held = unbounded(&map).remove(&1).unwrap();
        let mut iter = unbounded(&map).iter();
        drop(iter.next());
        assert!(!map.reclaim());
        let reuse = move |_: &Map| {
            assert_eq!(held.get(), 0);
            drop(held);
            iter.next().unwrap().get()
        };
        lead.race(&map, reuse, Map::reclaim).1
    });
}

#[test]
fn a_ref_outlives_its_iterator() {
    check(BOUND, [false, true], |lead| {
        let map = map_of(2, &[1, 2]);
        let mut iter = unbounded(&map).iter();
        drop(iter.next());
        map.clear();
        assert!(!map.reclaim());
        let outlive = move |_: &Map| {
            let item = iter.next().unwrap();
            drop(iter);
            // A step of loom's, at which the sweep can come between.
            loom::thread::yield_now();
            item.get()
        };
        let (seen, emptied) = lead.race(&map, outlive, Map::reclaim);
        assert_eq!(seen, 0);
        emptied
    });
}

/// Some map hazard is there throughout, and the entry goes all the same once the older has ended.
#[test]
fn overlapping_map_hazards_starve_no_sweep() {
    check(BOUND, [false, true], |lead| {
        let map = map_of(2, &[1]);
        let older = Rc::new(unbounded(&map).pin());
        let value: *const crate::models::Watched = older.get(&1).unwrap();
        assert!(insert(&map, 1, 1).is_some());
        let newer = unbounded(&map).pin();
        assert!(!map.reclaim());
        let read = move |_: &Map| {
            // SAFETY: `older` keeps it, and loom checks that.
            assert_eq!(unsafe { &*value }.get(), 0);
            drop(older);
        };
        let ((), emptied) = lead.race(&map, read, Map::reclaim);
        assert!(map.reclaim() && newer.get(&1).unwrap().get() == 1);
        emptied
    });
}

#[test]
fn a_renewed_map_hazard_lets_go_of_the_old_and_protects_the_new() {
    let outcomes = [(true, None), (false, None), (false, Some(0))];
    check(BOUND, outcomes, |lead| {
        let map = map_of(2, &[1]);
        let mut pinned = unbounded(&map).pin();
        let read = move |_: &Map| {
            pinned.get(&1).map(|value| value.get());
            pinned.repin();
            (pinned.get(&1).map(|value| value.get()), pinned)
        };
        let write = |map: &Map| {
            assert!(map.discard(&1));
            map.reclaim()
        };
        let (emptied, (seen, _pinned)) = lead.race(&map, write, read);
        (emptied, seen)
    });
}

/// The sweep then reads only the slot's scope.
#[test]
fn a_slot_is_used_again_for_another_map() {
    check(BOUND, [false, true], |_| {
        let map = map_of(2, &[1]);
        let other = map_of(2, &[1, 2]);
        let mut iter = unbounded(&other).iter();
        drop(iter.next());
        let held = unbounded(&map).remove(&1).unwrap();
        assert!(!map.reclaim());
        let reuse = |_: &Map| {
            assert_eq!(held.get(), 0);
            drop(held);
            iter.next()
        };
        beside(&map, reuse, Map::reclaim).1
    });
}

/// One thread fills its block, abandons it and adds another, while a sweep prunes an empty one.
#[test]
fn blocks_come_and_go_under_a_sweep() {
    check(BOUND, [3], |_| {
        let map = map_of(4, &[1, 2, 3, 4]);
        let mut iter = unbounded(&map).iter();
        drop(iter.next());
        map.clear();
        assert!(!map.reclaim());
        // These fill a block of their own and one slot of the next.
        let other = map_of(2, &[1]);
        let filling = [(); 4].map(|()| other.get(&1));
        let take = move |_: &Map| Vec::from_iter(iter.by_ref().take(3));
        // Not before the other thread has joined, which would prune their block.
        let sweep = |map: &Map| {
            drop(filling);
            map.reclaim()
        };
        let (_, items) = beside(&map, sweep, take);
        items.iter().filter(|item| item.get() == 0).count()
    });
}

/// Pruning takes every block off the list for a moment. A scan must neither read the list then, nor
/// afterwards see it as it was. The maps differ, so only the list's lock orders the two sweeps.
#[test]
fn a_scan_misses_no_hazard_while_another_maps_sweep_prunes() {
    check(BOUND, [(false, false)], |lead| {
        let map = map_of(2, &[1]);
        let other = map_of(2, &[1, 2]);
        let held = [&map, &other].map(|map| unbounded(map).remove(&1).unwrap());
        assert!(!map.reclaim() && !other.reclaim());
        // These fill a block of their own and one slot of the next.
        let filling = [(); 3].map(|()| unbounded(&other).get(&2));
        let pruned = unbounded(&other);
        let prune = move |_: &Map| {
            drop(filling);
            pruned.reclaim()
        };
        let emptied = lead.race(&map, prune, Map::reclaim);
        assert!(held.iter().all(|value| value.get() == 0));
        emptied
    });
}

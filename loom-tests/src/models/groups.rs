//! Threads that pin different collectors. The new thread of each race makes a group, or brings an
//! empty one back into use, and leaves it empty at the end.

use std::rc::Rc;

use super::{Lead, Map, check, get, insert, map_of, remove, spawn};
use crate::sizes::GROUP_THREADS;
use crate::sync::groups_made;

const BOUND: Option<usize> = Some(2);

/// Races a removal and a `reclaim` against a lookup of the same key, which must make `new_groups`.
fn removal_against_lookup(new_groups: usize, prepare: fn(&Rc<Map>)) {
    GROUP_THREADS.set(1);
    let outcomes = [(true, None), (false, None), (true, Some(0)), (false, Some(0))];
    check(BOUND, outcomes, move |lead: Lead| {
        let map = map_of(2, &[1]);
        prepare(&map);
        let before = groups_made();
        let write = |map: &Map| remove(map, 1).is_some() && map.reclaim();
        let outcome = lead.race(&map, write, |map| get(map, 1));
        assert_eq!(groups_made() - before, new_groups);
        outcome
    });
}

#[test]
fn a_ref_outlasts_reclaim_while_a_group_is_made() {
    removal_against_lookup(1, |_| {});
}

#[test]
fn a_ref_outlasts_reclaim_while_a_group_comes_back_into_use() {
    removal_against_lookup(0, |map| {
        assert_eq!(spawn(map, |map| get(map, 1)).join().unwrap(), Some(0));
        // Loom's `join` does not wait for thread-local destructors.
        loom::thread::yield_now();
        // The group misses a ticket while it is empty.
        assert!(insert(map, 1, 0).is_some() && map.reclaim());
    });
}

/// The first `reclaim` sees the ticket through the first group, so the second takes no step there,
/// and has no fence that would hide a missing Acquire.
#[test]
fn a_group_is_taken_for_empty_only_after_its_members_last_read() {
    GROUP_THREADS.set(1);
    check(BOUND, [false, true], |_| {
        let (map, before) = (map_of(2, &[1]), groups_made());
        let reader = spawn(&map, |map| {
            let held = map.get(&1).unwrap();
            loom::thread::yield_now();
            held.get()
        });
        loom::thread::yield_now();
        assert_eq!((groups_made() - before, remove(&map, 1)), (1, Some(0)));
        assert!(!map.reclaim());
        loom::explore();
        loom::thread::yield_now();
        let emptied = map.reclaim();
        assert_eq!(reader.join().unwrap(), 0);
        loom::stop_exploring();
        emptied
    });
}

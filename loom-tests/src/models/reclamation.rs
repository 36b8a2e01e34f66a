//! Held references against the epoch. The keeper takes part in all of these: the thread that is
//! new to the collector registers it anew, and both threads step it.

use super::{Map, check, get, insert, map_of, remove};

const BOUND: Option<usize> = Some(2);

#[test]
fn a_held_ref_outlasts_removal_and_reclaim() {
    let outcomes = [(true, None), (false, None), (true, Some(0)), (false, Some(0))];
    check(BOUND, outcomes, |lead| {
        let map = map_of(2, &[1]);
        let write = |map: &Map| remove(map, 1).is_some() && map.reclaim();
        // The holder steps the epoch too, and must not free its own entry either.
        let hold = |map: &Map| {
            let held = map.get(&1);
            map.reclaim();
            held.map(|held| held.get())
        };
        lead.race(&map, write, hold)
    });
}

#[test]
fn the_ref_that_a_write_returns_outlasts_another_threads_reclaim() {
    check(BOUND, [false, true], |lead| {
        let (old, emptied) = lead.race(&map_of(2, &[1]), |map| insert(map, 1, 1), Map::reclaim);
        assert_eq!(old, Some(0));
        emptied
    });
}

#[test]
fn a_renewed_pin_protects_what_it_finds_next() {
    check(BOUND, [None, Some(0)], |lead| {
        let write = |map: &Map| (remove(map, 1), map.reclaim());
        let read = |map: &Map| {
            let mut pinned = map.pin();
            pinned.repin();
            pinned.get(&1).map(|value| value.get())
        };
        lead.race(&map_of(2, &[1]), write, read).1
    });
}

#[test]
fn a_held_ref_outlasts_the_sweeps_of_ordinary_writes() {
    check(BOUND, [0, 1, 2, 3].map(Some), |lead| {
        let map = map_of(4, &[1]);
        let write = |map: &Map| [1, 2, 3].map(|value| insert(map, 1, value));
        lead.race(&map, write, |map| get(map, 1)).1
    });
}

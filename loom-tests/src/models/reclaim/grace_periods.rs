//! Lookups and new hazards against a grace period.

use std::hash::{Hash, Hasher};
use std::rc::Rc;

use equivalent::Equivalent;

use crate::models::{Lead, Map, Signal, Watched, check, get, insert, map_of, remove};

const BOUND: Option<usize> = Some(2);

/// Whether `reclaim` emptied the map, and what the reader found.
const ALL_FOUR: [(bool, Option<u64>); 4] =
    [(true, None), (false, None), (true, Some(0)), (false, Some(0))];

fn remove_and_reclaim(map: &Map) -> bool {
    assert!(map.discard(&1));
    map.reclaim()
}

/// The new thread adds a participant, and registers the sentinel anew.
#[test]
fn a_ref_outlasts_removal_and_reclaim() {
    check(BOUND, ALL_FOUR, |lead| {
        lead.race_with_newcomer(&map_of(2, &[1]), remove_and_reclaim, |map| get(map, 1))
    });
}

#[test]
fn a_ref_in_a_new_block_outlasts_removal_and_reclaim() {
    check(BOUND, ALL_FOUR, |_| {
        let map = map_of(2, &[1, 2]);
        // A block has two slots here.
        let _others = [map.get(&2), map.get(&2)];
        Lead::Second.race(&map, remove_and_reclaim, |map| get(map, 1))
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
fn a_map_hazard_protects_what_it_finds() {
    check(BOUND, ALL_FOUR, |lead| {
        let read = |map: &Map| map.pin().get(&1).map(|value| value.get());
        lead.race(&map_of(2, &[1]), remove_and_reclaim, read)
    });
}

#[test]
fn a_ref_outlasts_the_sweeps_of_ordinary_writes() {
    check(BOUND, [0, 1].map(Some).into_iter().chain([None]), |lead| {
        let write = |map: &Map| (insert(map, 1, 1), remove(map, 1));
        lead.race(&map_of(2, &[1]), write, |map| get(map, 1)).1
    });
}

/// The sweep may learn that the first lookup has ended only from the pin of the second. With
/// crossbeam's portable `pin` that store releases nothing unless a fence of ours comes before it.
#[test]
fn a_sweep_that_sees_a_later_pin_comes_after_the_earlier_lookup() {
    let outcomes = [(true, false), (false, false), (true, true), (false, true)];
    check(BOUND, outcomes, |lead| {
        let look_twice = |map: &Map| {
            let was_present = map.contains_key(&1);
            assert!(!map.contains_key(&2));
            was_present
        };
        lead.race(&map_of(2, &[1]), remove_and_reclaim, look_twice)
    });
}

/// The same for the hazard that the first lookup set, which the sweep has to see.
#[test]
fn a_sweep_that_sees_a_later_pin_sees_the_earlier_ref() {
    check(BOUND, ALL_FOUR, |lead| {
        let look_twice = |map: &Map| {
            let first = map.get(&1);
            assert!(!map.contains_key(&2));
            first.map(|value| value.get())
        };
        lead.race(&map_of(2, &[1]), remove_and_reclaim, look_twice)
    });
}

/// The two maps share no lock but the sentinel's and the hazard list's.
#[test]
fn two_maps_are_swept_at_once() {
    check(Some(1), [true], |_| {
        let maps = Rc::new([map_of(2, &[1]), map_of(2, &[1])]);
        Lead::First.race(&maps, |maps| maps[0].discard(&1), |maps| maps[1].discard(&1));
        maps.iter().all(|map| map.is_empty() && map.reclaim())
    });
}

/// A lookup of the key 1 that stops midway, until it is told to go on.
#[derive(Default)]
struct Stopping {
    stopped: Signal,
    resumed: Signal,
}

impl Hash for Stopping {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        1_u64.hash(hasher);
    }
}

impl Equivalent<Watched> for Stopping {
    fn equivalent(&self, key: &Watched) -> bool {
        self.stopped.give();
        self.resumed.wait();
        key.get() == 1
    }
}

/// The reader steps the epoch itself, for another map, so the sweep takes no lock that it released.
#[test]
fn a_sweep_that_finds_its_ticket_passed_comes_after_the_lookups_that_it_waited_for() {
    type Shared = (Rc<Map>, Rc<Map>, Stopping);
    let read = |(map, other, query): &Shared| {
        assert!(map.contains_key(query));
        other.clear();
    };
    let sweep = |(map, _, query): &Shared| {
        query.stopped.wait();
        map.clear();
        query.resumed.give();
        loom::thread::yield_now();
        map.reclaim()
    };
    check(Some(1), [false, true], move |lead| {
        let shared = Rc::new((map_of(2, &[1]), map_of(2, &[1]), Stopping::default()));
        lead.race(&shared, read, sweep).1
    });
}

/// While one sweep is between reading the slots and using what it read, another finds an entry
/// protected by a hazard that was set in between.
#[test]
fn a_scan_says_nothing_of_an_entry_that_was_retired_after_it() {
    check(Some(1), [Some(0)], |lead| {
        let map = map_of(4, &[1, 2]);
        // This gives the first sweep a reason to read the slots.
        let _other = map.remove(&2);
        let hold_and_remove = |map: &Map| {
            let held = map.remove(&1);
            loom::thread::yield_now();
            held.map(|value| value.get())
        };
        lead.race(&map, Map::reclaim, hold_and_remove).1
    });
}

//! Participants that are borrowed, owned and deregistered, against each other and against a sweep.
//!
//! Loom checks each access to a participant's registration and to its handle's bag, so two threads
//! that use one at once, or a hand-over that orders nothing, fail a model.

use std::rc::Rc;

use crate::models::{Lead, Map, check, get, map_of, spawn};
use crate::sizes::{POOL, PoolSettings};

const BOUND: Option<usize> = Some(2);

/// Whether `reclaim` emptied the map, and what the reader found.
const ALL_FOUR: [(bool, Option<u64>); 4] =
    [(true, None), (false, None), (true, Some(0)), (false, Some(0))];

const NEVER: u32 = u32::MAX - 1;

fn remove_and_reclaim(map: &Map) -> bool {
    assert!(map.discard(&1));
    map.reclaim()
}

/// Both threads had the first participant last. The one that finds it taken adds another.
#[test]
fn two_borrowers_never_share_a_participant() {
    POOL.set(PoolSettings { calls_before_owning: NEVER, ownable: 0, permanent: 4 });
    check(None, [(Some(0), Some(0))], |lead| {
        lead.race(&map_of(2, &[1]), |map| get(map, 1), |map| get(map, 1))
    });
}

#[test]
fn a_borrower_never_takes_an_owned_participant() {
    POOL.set(PoolSettings { calls_before_owning: 0, ownable: 1, permanent: 4 });
    check(None, [(Some(0), Some(0))], |lead| {
        lead.race(&map_of(2, &[1]), |map| get(map, 1), |map| get(map, 1))
    });
}

/// Either may add the second participant, and the other then takes that or adds a third.
#[test]
fn two_threads_add_a_participant_at_once() {
    POOL.set(PoolSettings { calls_before_owning: NEVER, ownable: 0, permanent: 4 });
    check(Some(1), [(false, false)], |lead| {
        let absent = |map: &Map| map.contains_key(&2);
        let map = Rc::new(Map::default());
        lead.race_with_newcomer(&map, absent, absent)
    });
}

/// The writer borrows the participant whose slot the reader has filled, or the reader the writer's.
#[test]
fn a_borrowers_ref_outlasts_removal_and_reclaim() {
    POOL.set(PoolSettings { calls_before_owning: NEVER, ownable: 0, permanent: 4 });
    check(BOUND, ALL_FOUR, |lead| {
        lead.race(&map_of(2, &[1]), remove_and_reclaim, |map| get(map, 1))
    });
}

/// The new thread comes to own a participant in its second lookup, and gives it back when it exits.
#[test]
fn a_thread_becomes_an_owner_during_a_sweep() {
    check(BOUND, ALL_FOUR, |_| {
        POOL.set(PoolSettings { calls_before_owning: NEVER, ownable: 1, permanent: 4 });
        let map = map_of(2, &[1]);
        POOL.set(PoolSettings { calls_before_owning: 1, ..POOL.get() });
        let read = |map: &Map| {
            assert!(!map.contains_key(&2));
            get(map, 1)
        };
        Lead::First.race_with_newcomer(&map, remove_and_reclaim, read)
    });
}

#[test]
fn a_participant_passes_from_an_owner_that_exits_to_a_borrower() {
    check(BOUND, [Some(0)], |_| {
        POOL.set(PoolSettings { calls_before_owning: NEVER, ownable: 1, permanent: 4 });
        let map = map_of(2, &[1]);
        POOL.set(PoolSettings { calls_before_owning: 0, ..POOL.get() });
        let owner = spawn(&map, |map| {
            assert_eq!(get(map, 1), Some(0));
            POOL.set(PoolSettings { calls_before_owning: NEVER, ..POOL.get() });
        });
        loom::explore();
        owner.join().unwrap();
        let found = get(&map, 1);
        loom::stop_exploring();
        found
    });
}

/// None is permanent, so the second of two sweeps deregisters the participant that the reader had
/// last, unless the reader gets there first.
#[test]
fn a_participant_is_deregistered_as_its_last_borrower_returns() {
    POOL.set(PoolSettings { calls_before_owning: NEVER, ownable: 0, permanent: 0 });
    check(Some(1), [None, Some(0)], |lead| {
        let map = map_of(4, &[1, 2]);
        let sweep_twice = |map: &Map| {
            // Unlike `remove`, this needs no participant.
            map.discard(&2);
            remove_and_reclaim(map)
        };
        lead.race(&map, sweep_twice, |map| get(map, 1)).1
    });
}

#[test]
fn a_ref_outlives_the_participant_that_filled_its_slot() {
    POOL.set(PoolSettings { calls_before_owning: NEVER, ownable: 0, permanent: 0 });
    check(Some(1), [false], |lead| {
        let map = map_of(4, &[1, 2, 3]);
        let held = map.get(&1).unwrap();
        let sweep = |key: u64| move |map: &Map| map.discard(&key);
        assert!(sweep(1)(&map));
        lead.race(&map, sweep(2), sweep(3));
        let emptied = map.reclaim();
        assert_eq!(held.get(), 0);
        emptied
    });
}

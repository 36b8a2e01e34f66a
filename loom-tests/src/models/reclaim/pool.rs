//! Participants that are lent, owned and retired, against each other and against a sweep.
//!
//! Loom checks each access to a seat's participant and to its handle's bag, so two threads in one
//! seat, or a handover that orders nothing, fail a model.

use std::rc::Rc;

use crate::models::{Lead, Map, check, get, map_of, spawn};
use crate::sizes::{SEATS, Seats};

const BOUND: Option<usize> = Some(2);

/// Whether `reclaim` emptied the map, and what the reader found.
const ALL_FOUR: [(bool, Option<u64>); 4] =
    [(true, None), (false, None), (true, Some(0)), (false, Some(0))];

const NEVER: u32 = u32::MAX - 1;

fn remove_and_reclaim(map: &Map) -> bool {
    map.discard_if(&1, |_, _| true) && map.reclaim()
}

/// Both threads had the first seat last. The one that finds it taken adds another.
#[test]
fn two_borrowers_never_share_a_participant() {
    SEATS.set(Seats { calls_before_owning: NEVER, owned: 0, kept: 4 });
    check(None, [(Some(0), Some(0))], |lead| {
        lead.race(&map_of(2, &[1]), |map| get(map, 1), |map| get(map, 1))
    });
}

#[test]
fn a_borrower_never_takes_an_owners_seat() {
    SEATS.set(Seats { calls_before_owning: 0, owned: 1, kept: 4 });
    check(None, [(Some(0), Some(0))], |lead| {
        lead.race(&map_of(2, &[1]), |map| get(map, 1), |map| get(map, 1))
    });
}

/// Each may be the one to add the second seat, and the other then takes that or adds a third.
#[test]
fn two_threads_add_a_seat_at_once() {
    SEATS.set(Seats { calls_before_owning: NEVER, owned: 0, kept: 4 });
    check(Some(1), [(false, false)], |lead| {
        let absent = |map: &Map| map.contains_key(&2);
        let map = Rc::new(Map::default());
        lead.race_with_newcomer(&map, absent, absent)
    });
}

/// The writer borrows the seat whose slot the reader has filled, or the reader the writer's.
#[test]
fn a_borrowers_ref_outlasts_removal_and_reclaim() {
    SEATS.set(Seats { calls_before_owning: NEVER, owned: 0, kept: 4 });
    check(BOUND, ALL_FOUR, |lead| {
        lead.race(&map_of(2, &[1]), remove_and_reclaim, |map| get(map, 1))
    });
}

/// The new thread comes to own a seat in its second lookup, and gives it back when it exits.
#[test]
fn a_thread_is_promoted_during_a_sweep() {
    check(BOUND, ALL_FOUR, |_| {
        SEATS.set(Seats { calls_before_owning: NEVER, owned: 1, kept: 4 });
        let map = map_of(2, &[1]);
        SEATS.set(Seats { calls_before_owning: 1, ..SEATS.get() });
        let read = |map: &Map| {
            assert!(!map.contains_key(&2));
            get(map, 1)
        };
        Lead::First.race_with_newcomer(&map, remove_and_reclaim, read)
    });
}

#[test]
fn a_seat_passes_from_an_owner_that_exits_to_a_borrower() {
    check(BOUND, [Some(0)], |_| {
        SEATS.set(Seats { calls_before_owning: NEVER, owned: 1, kept: 4 });
        let map = map_of(2, &[1]);
        SEATS.set(Seats { calls_before_owning: 0, ..SEATS.get() });
        let owner = spawn(&map, |map| {
            assert_eq!(get(map, 1), Some(0));
            SEATS.set(Seats { calls_before_owning: NEVER, ..SEATS.get() });
        });
        loom::explore();
        owner.join().unwrap();
        let found = get(&map, 1);
        loom::stop_exploring();
        found
    });
}

/// No seat is kept, so the second of two sweeps retires the participant that the reader had last,
/// unless the reader gets there first.
#[test]
fn a_participant_is_retired_as_its_last_borrower_returns() {
    SEATS.set(Seats { calls_before_owning: NEVER, owned: 0, kept: 0 });
    check(Some(1), [None, Some(0)], |lead| {
        let map = map_of(4, &[1, 2]);
        let sweep_twice = |map: &Map| {
            // Unlike `remove`, this needs no participant.
            map.discard_if(&2, |_, _| true);
            remove_and_reclaim(map)
        };
        lead.race(&map, sweep_twice, |map| get(map, 1)).1
    });
}

#[test]
fn a_ref_outlives_the_participant_that_filled_its_slot() {
    SEATS.set(Seats { calls_before_owning: NEVER, owned: 0, kept: 0 });
    check(Some(1), [false], |lead| {
        let map = map_of(4, &[1, 2, 3]);
        let held = map.get(&1).unwrap();
        let sweep = |key: u64| move |map: &Map| map.discard_if(&key, |_, _| true);
        assert!(sweep(1)(&map));
        lead.race(&map, sweep(2), sweep(3));
        let emptied = map.reclaim();
        assert_eq!(held.get(), 0);
        emptied
    });
}

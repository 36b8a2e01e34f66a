//! Callers that hold two keys at once. Loom reports any that wait for each other as a deadlock.

use super::guards::{BOUND, Map, increment, map_with};
use crate::models::{Watched, check, without_sweeps};
use crate::sync::parking::TIMED_SLEEPS;

/// Races two callers on the keys 1 and 2, whose values are 0. The first key has the lower slot.
fn check_on_two_keys(
    first: fn(&Map) -> [u64; 2],
    second: fn(&Map) -> [u64; 2],
    outcomes: [([u64; 2], [u64; 2]); 2],
) {
    check(BOUND, outcomes, move |lead| {
        let map = map_with(Some(0));
        map.insert(Watched::new(2), Watched::new(0));
        without_sweeps(|| lead.race(&map, first, second))
    });
}

const ONE_AFTER_THE_OTHER: [([u64; 2], [u64; 2]); 2] = [([1, 1], [2, 2]), ([2, 2], [1, 1])];

fn add_to_both(map: &Map, keys: [&u64; 2]) -> [u64; 2] {
    map.get_disjoint_mut(keys).map(|value| increment(&mut value.unwrap()))
}

/// Locks the keys one by one, against the iterators' order.
fn add_backwards(map: &Map) -> [u64; 2] {
    let mut second = map.get_mut(&2).unwrap();
    let mut first = map.get_mut(&1).unwrap();
    [increment(&mut first), increment(&mut second)]
}

#[test]
fn two_keys_are_locked_in_opposite_orders() {
    check_on_two_keys(
        |map| add_to_both(map, [&1, &2]),
        |map| add_to_both(map, [&2, &1]),
        ONE_AFTER_THE_OTHER,
    );
}

#[test]
fn two_keys_are_locked_beside_an_iterator_that_keeps_its_items() {
    let read_both = |map: &Map| {
        let items = Vec::from_iter(map);
        [items[0].get(), items[1].get()]
    };
    let outcomes = [([1, 1], [0, 0]), ([1, 1], [1, 1])];
    check_on_two_keys(|map| add_to_both(map, [&2, &1]), read_both, outcomes);
}

#[test]
fn two_keys_are_let_go_for_a_thread_that_locks_them_in_the_other_order() {
    let timed_sleeps = TIMED_SLEEPS.get();
    check_on_two_keys(|map| add_to_both(map, [&1, &2]), add_backwards, ONE_AFTER_THE_OTHER);
    assert!(TIMED_SLEEPS.get() > timed_sleeps, "nobody waited with a key in hand");
}

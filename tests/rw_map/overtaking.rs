//! Promise 5: a waiter keeps its seniority when its key is removed and added again.

use brentmap::RwSet;
use brentmap::rw_map::Entry;
use futures_executor::block_on;

use crate::support::{Map, finishes, turns_during, work, work_under};

type Call = (&'static str, fn(&Map));

/// A woken thread may wait some turns for a core. One that starves waits 200.
const A_FEW: u64 = 30;

/// Calls that add the key if it is absent, and so cannot end merely because it has gone.
const CALLS: [Call; 4] = [
    ("entry", |map| drop(map.entry(1))),
    ("insert", |map| _ = map.insert(1, 1)),
    ("get_or_insert_with", |map| drop(map.get_or_insert_with(1, || 1))),
    ("entry_async", |map| drop(block_on(map.entry_async(1)))),
];

fn assert_each_call_gets_past(turn: fn(&Map)) {
    finishes(move || {
        for (name, call) in CALLS {
            for rivals in [1, 3] {
                let map = Map::new();
                let turns = turns_during(&|| call(&map), rivals, &|_| turn(&map));
                assert!(turns < A_FEW, "`{name}` waited {turns} turns of each of {rivals} rivals");
            }
        }
    });
}

#[test]
fn a_waiter_gets_past_threads_that_unlock_a_key_remove_it_and_add_it_again() {
    assert_each_call_gets_past(|map| {
        work_under(map.entry(1).or_insert(0));
        map.remove(&1);
    });
}

#[test]
fn a_waiter_gets_past_threads_that_remove_a_key_through_its_entry() {
    assert_each_call_gets_past(|map| {
        let entry = map.entry(1).insert_entry(0);
        work();
        entry.remove();
    });
}

#[test]
fn a_waiter_gets_past_threads_that_leave_a_key_vacant() {
    assert_each_call_gets_past(|map| {
        let entry = map.entry(1);
        work();
        if let Entry::Occupied(entry) = entry {
            entry.remove();
        }
    });
}

#[test]
fn a_waiter_gets_past_threads_that_clear_the_map() {
    assert_each_call_gets_past(|map| {
        work_under(map.entry(1).or_insert(0));
        map.clear();
    });
}

#[test]
fn a_sets_insertion_gets_past_a_thread_that_removes_the_item_and_adds_it_again() {
    finishes(|| {
        let set = RwSet::<u64>::new();
        let turn = |_| {
            set.insert(1);
            set.remove_if(&1, |_| {
                work();
                false
            });
            set.remove(&1);
        };
        let turns = turns_during(&|| _ = set.insert(1), 1, &turn);
        assert!(turns < A_FEW, "it waited {turns} turns");
    });
}

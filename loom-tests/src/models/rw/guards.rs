//! Guards, entries and removals of one key, against each other.
//!
//! Loom reports a lost wake-up as a deadlock, and a value that is used without its lock as a race.

use std::hash::BuildHasherDefault;
use std::rc::Rc;

use crate::models::{Identity, Lead, Watched, check};
use crate::rw_map::{Entry, RwMap};
use crate::sync::parking::SLEEPS;

pub(super) const BOUND: Option<usize> = Some(2);

pub(super) type Map = RwMap<Watched, Watched, BuildHasherDefault<Identity>>;

impl Clone for Watched {
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

/// A map of one shard in which the key 1 has this value.
pub(super) fn map_with(value: Option<u64>) -> Rc<Map> {
    let map = Map::with_capacity_and_hasher_and_shard_amount(2, Default::default(), 1);
    assert_eq!(value.and_then(|value| map.put(value)), None);
    // The main thread joins the collector here, outside the race.
    assert_eq!(map.contains_key(&1), value.is_some());
    Rc::new(map)
}

impl Map {
    pub(super) fn put(&self, value: u64) -> Option<u64> {
        self.insert(Watched::new(1), Watched::new(value)).map(|old| old.get())
    }

    pub(super) fn read(&self) -> Option<u64> {
        self.get(&1).map(|value| value.get())
    }

    pub(super) fn pull(&self) -> Option<u64> {
        self.take(&1).map(|value| value.get())
    }

    pub(super) fn open(&self) -> Entry<'_, Watched, Watched> {
        self.entry(Watched::new(1))
    }
}

pub(super) fn increment(value: &mut Watched) -> u64 {
    *value = Watched::new(value.get() + 1);
    value.get()
}

/// As `check`, for a race that some execution must make a thread sleep in. An outcome is what each
/// side returned, and the value that was left.
pub(super) fn check_with_sleep<A, B>(
    preemptions: Option<usize>,
    start: Option<u64>,
    first: fn(&Map) -> A,
    second: fn(&Map) -> B,
    outcomes: impl IntoIterator<Item = (A, B, Option<u64>)>,
) where
    A: Ord + std::fmt::Debug + Send + 'static,
    B: Ord + std::fmt::Debug + Send + 'static,
{
    let sleeps = SLEEPS.get();
    check(preemptions, outcomes, move |lead: Lead| {
        let map = map_with(start);
        let (a, b) = lead.race(&map, first, second);
        let left = map.read();
        assert_eq!(map.len(), usize::from(left.is_some()));
        (a, b, left)
    });
    assert!(SLEEPS.get() > sleeps, "no thread slept");
}

#[test]
fn a_change_through_a_guard_is_not_lost_to_a_removal() {
    check_with_sleep(
        BOUND,
        Some(0),
        |map| map.get_mut(&1).map(|mut value| increment(&mut value)),
        Map::pull,
        [(Some(1), Some(1), None), (None, Some(0), None)],
    );
}

#[test]
fn a_removal_waits_for_a_reader() {
    check_with_sleep(
        BOUND,
        Some(0),
        Map::read,
        Map::pull,
        [(Some(0), Some(0), None), (None, Some(0), None)],
    );
}

#[test]
fn of_two_entries_for_an_absent_key_one_is_vacant() {
    check_with_sleep(
        BOUND,
        None,
        |map| map.open().or_insert_with(|| Watched::new(1)).get(),
        |map| map.open().or_insert_with(|| Watched::new(2)).get(),
        [(1, 1, Some(1)), (2, 2, Some(2))],
    );
}

#[test]
fn whoever_waited_for_an_abandoned_entry_gets_one_of_its_own() {
    check_with_sleep(
        BOUND,
        None,
        |map| matches!(map.open(), Entry::Vacant(_)),
        |map| map.open().or_insert(Watched::new(2)).get(),
        [(true, 2, Some(2)), (false, 2, Some(2))],
    );
}

#[test]
fn an_insertion_is_not_lost_in_an_entry_that_is_being_removed() {
    check_with_sleep(
        BOUND,
        Some(0),
        |map| map.put(1),
        Map::pull,
        [(Some(0), Some(1), None), (None, Some(0), Some(1))],
    );
}

#[test]
fn a_reader_sees_what_was_written_before_a_downgrade() {
    check_with_sleep(
        BOUND,
        Some(0),
        |map| {
            let mut value = map.get_mut(&1).unwrap();
            increment(&mut value);
            value.downgrade().get()
        },
        Map::read,
        [(1, Some(0), Some(1)), (1, Some(1), Some(1))],
    );
}

pub(super) fn replace(map: &Map) -> u64 {
    match map.open() {
        Entry::Occupied(entry) => entry.replace_entry(Watched::new(1)).1.get(),
        Entry::Vacant(_) => unreachable!("the key is present"),
    }
}

#[test]
fn a_reader_sees_one_side_of_a_replacement() {
    check_with_sleep(
        BOUND,
        Some(0),
        replace,
        Map::read,
        [(0, Some(0), Some(1)), (0, Some(1), Some(1))],
    );
}

#[test]
fn a_clone_waits_for_a_guard_or_a_replacement() {
    let copied = |map: &Map| map.clone().into_iter().next().map(|(_, value)| value.get());
    let change = |map: &Map| increment(&mut map.get_mut(&1).unwrap()) - 1;
    for write in [change, replace] {
        let outcomes = [(0, Some(0), Some(1)), (0, Some(1), Some(1))];
        check_with_sleep(BOUND, Some(0), write, copied, outcomes);
    }
}

#[test]
fn an_iterator_locks_a_pair_or_passes_over_its_removal() {
    let met = |map: &Map| map.iter().next().map(|pair| (pair.key().get(), pair.get()));
    let outcomes = [(Some((1, 0)), Some(0), None), (None, Some(0), None)];
    check_with_sleep(BOUND, Some(0), met, Map::pull, outcomes);
}

#[test]
fn who_sees_a_key_come_or_go_sees_what_was_done_before() {
    struct Shared(Rc<Map>, loom::cell::Cell<bool>);

    fn model(start: Option<u64>, has_changed: fn(&Map) -> bool) {
        check(BOUND, [None, Some(true)], move |lead| {
            let shared = Rc::new(Shared(map_with(start), loom::cell::Cell::new(false)));
            let write = move |shared: &Shared| match shared.0.open() {
                // The note is made after the entry is published, which would otherwise carry it.
                Entry::Vacant(entry) => {
                    shared.1.set(true);
                    entry.insert(Watched::new(1));
                }
                Entry::Occupied(entry) => {
                    shared.1.set(true);
                    entry.remove();
                }
            };
            let read = move |shared: &Shared| has_changed(&shared.0).then(|| shared.1.get());
            lead.race(&shared, write, read).1
        });
    }
    model(None, |map| map.contains_key(&1));
    model(Some(0), |map| !map.contains_key(&1));
    model(Some(0), |map| map.try_get(&1).is_absent());
}

/// The loader keeps a read guard, so no unlocking comes between its value and this reader.
#[test]
fn a_reader_that_joins_a_loaders_guard_sees_the_value() {
    check(BOUND, [None, Some(5)], |lead| {
        let load = |map: &Map| map.get_or_insert_with(Watched::new(1), || Watched::new(5)).get();
        let read = |map: &Map| map.try_get(&1).try_unwrap().map(|value| value.get());
        lead.race(&map_with(None), load, read).1
    });
}

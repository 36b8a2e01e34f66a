//! `len` against keys that come and go. It must agree with a lookup before it or after it.

use std::hash::BuildHasherDefault;
use std::rc::Rc;

use loom::cell::Cell;

use super::guards::{BOUND, Map, map_with};
use crate::hash::Router;
use crate::models::{Identity, Watched, check, without_sweeps};
use crate::rw_map::Entry;

type Look = fn(&Map) -> bool;

fn insert(map: &Map) {
    map.put(0);
}

fn fill(map: &Map) {
    map.open().or_insert(Watched::new(0));
}

fn remove(map: &Map) {
    map.pull();
}

fn is_counted(map: &Map) -> bool {
    map.len() == 1
}

fn is_found(map: &Map) -> bool {
    map.contains_key(&1)
}

/// Looks in one way and then in the other, while `change` is made. The second look must not show an
/// earlier state than the first.
fn looks_agree(start: Option<u64>, change: fn(&Map)) {
    let before = start.is_some();
    let orders: [[Look; 2]; 2] = [[is_counted, is_found], [is_found, is_counted]];
    for looks in orders {
        check(BOUND, [[before, before], [before, !before], [!before, !before]], move |lead| {
            let map = map_with(start);
            without_sweeps(|| lead.race(&map, change, move |map| looks.map(|look| look(map))).1)
        });
    }
}

#[test]
fn an_inserted_key_is_counted_just_when_it_can_be_found() {
    looks_agree(None, insert);
}

#[test]
fn a_filled_entry_is_counted_just_when_it_can_be_found() {
    looks_agree(None, fill);
}

#[test]
fn a_removed_key_is_counted_just_while_it_can_be_found() {
    looks_agree(Some(0), remove);
}

#[test]
fn a_key_that_is_the_first_in_its_shard_is_counted_once_it_is_found() {
    check(BOUND, [(false, 0), (false, 1), (true, 1)], |lead| {
        let map = Rc::new(Map::with_hasher_and_shard_amount(Default::default(), 1));
        assert!(!is_found(&map));
        lead.race(&map, insert, |map| (is_found(map), map.len())).1
    });
}

#[test]
fn a_key_that_leaves_and_returns_is_never_counted_twice() {
    check(BOUND, [0, 1], |lead| {
        let add_and_count = |map: &Map| {
            map.put(1);
            map.len()
        };
        lead.race(&map_with(Some(0)), Map::pull, add_and_count).1
    });
}

/// The count that shows both removals may have been stored by either thread.
#[test]
fn who_counts_a_removal_sees_what_was_done_before() {
    check(BOUND, [None, Some(true)], |lead| {
        let map = map_with(Some(0));
        map.insert(Watched::new(2), Watched::new(0));
        let note_and_remove = |(map, note): &(Rc<Map>, Cell<bool>)| {
            let Entry::Occupied(entry) = map.open() else { unreachable!("the key is present") };
            note.set(true);
            entry.remove();
        };
        let remove_and_count = |(map, note): &(Rc<Map>, Cell<bool>)| {
            map.take(&2);
            map.is_empty().then(|| note.get())
        };
        let shared = Rc::new((map, Cell::new(false)));
        without_sweeps(|| lead.race(&shared, note_and_remove, remove_and_count).1)
    });
}

/// The entry is vacant before the race, so the lookup can pin before the fence that follows a fill.
#[test]
fn who_finds_a_filled_entry_sees_what_its_loader_did_before() {
    check(BOUND, [None, Some(true)], |lead| {
        let map = map_with(None);
        // SAFETY: the `Rc` keeps the map in its place until the race has used the entry up.
        let vacant = unsafe { &*Rc::as_ptr(&map) }.open();
        let note_and_fill = move |(_, note): &(Rc<Map>, Cell<bool>)| {
            note.set(true);
            vacant.or_insert(Watched::new(0));
        };
        let look = |(map, note): &(Rc<Map>, Cell<bool>)| is_found(map).then(|| note.get());
        lead.race(&Rc::new((map, Cell::new(false))), note_and_fill, look).1
    });
}

/// Two threads each fill an entry and then count.
fn one_of_two_counts_both(shards: usize) {
    let router = Router::new(BuildHasherDefault::<Identity>::default());
    let key_in = |shard| (0_u64..).find(|key| router.route(key).shard_bits() % 2 == shard).unwrap();
    let keys = [0, 1].map(key_in);
    check(BOUND, [(1, 2), (2, 1), (2, 2)], move |lead| {
        let map = Map::with_capacity_and_hasher_and_shard_amount(4, Default::default(), shards);
        assert!(!is_found(&map));
        let [first, second] = keys.map(|key| {
            move |map: &Map| {
                map.entry(Watched::new(key)).or_insert(Watched::new(0));
                map.len()
            }
        });
        let map = Rc::new(map);
        let counts = without_sweeps(|| lead.race(&map, first, second));
        assert_eq!(map.len(), 2);
        counts
    });
}

#[test]
fn of_two_threads_that_fill_entries_in_one_shard_one_counts_both() {
    one_of_two_counts_both(1);
}

#[test]
fn of_two_threads_that_fill_entries_in_two_shards_one_counts_both() {
    one_of_two_counts_both(2);
}

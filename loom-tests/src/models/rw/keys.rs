//! An `RwMap`'s key is taken out, replaced or moved while another thread wants it.
//!
//! Loom reports a key that is compared while it is dropped, or after that, as a race.

use std::ptr;
use std::rc::Rc;

use super::guards::{BOUND, Map, increment, map_with, replace};
use super::queue::poll_once;
use crate::models::{Watched, check, without_sweeps};
use crate::rw_map::Entry;
use crate::sync::parking::TIMED_SLEEPS;

/// Some execution must make the writer wait for the comparison.
fn against_a_comparison(write: fn(&Map) -> u64, answers: &[bool]) {
    let timed_sleeps = TIMED_SLEEPS.get();
    check(BOUND, answers.iter().map(|&answer| (0, answer)), move |lead| {
        let map = map_with(Some(0));
        without_sweeps(|| lead.race(&map, write, |map| map.contains_key(&1)))
    });
    assert!(TIMED_SLEEPS.get() > timed_sleeps, "the writer never waited");
}

#[test]
fn a_remover_waits_for_a_comparison() {
    against_a_comparison(|map| map.pull().unwrap(), &[false, true]);
}

#[test]
fn a_replacement_waits_for_a_comparison_and_the_key_stays_present() {
    against_a_comparison(replace, &[true]);
}

#[test]
fn a_comparison_sees_the_key_that_an_heir_brought() {
    check(BOUND, [false, true], |lead| {
        let map = map_with(Some(0));
        let hand_over = |map: &Map| {
            let Entry::Occupied(entry) = map.open() else { unreachable!("the key is present") };
            let mut heir = Box::pin(map.entry_async(Watched::new(1)));
            assert!(poll_once(&mut heir).is_none());
            entry.remove();
            assert!(matches!(poll_once(&mut heir), Some(Entry::Vacant(_))));
        };
        let look = |map: &Map| map.try_get(&1).is_locked();
        without_sweeps(|| lead.race(&map, hand_over, look).1)
    });
}

#[test]
fn a_rebuild_hashes_a_key_that_is_being_removed() {
    check(BOUND, [(Some(0), 0)], |lead| {
        let map = map_with(Some(0));
        let taken = without_sweeps(|| lead.race(&map, Map::pull, |map| map.reserve(4)).0);
        // An entry that was left linked would keep its table.
        map.shrink_to_fit();
        (taken, map.capacity())
    });
}

/// Races `other` against the packing of the key 1, whose value is 0. An outcome is what `other`
/// returned, the value that was left, and whether it had moved.
fn against_packing<R: Ord + std::fmt::Debug + Send + 'static>(
    other: fn(&Map) -> R,
    outcomes: impl IntoIterator<Item = (R, Option<u64>, bool)>,
) {
    let place = |map: &Map| map.get(&1).map(|value| ptr::from_ref(value.value()));
    check(BOUND, outcomes, move |lead| {
        // Two keys fill the first chunk, and leave it empty.
        let map = Rc::new(Map::with_hasher_and_shard_amount(Default::default(), 1));
        [2, 3, 1].into_iter().for_each(|key| drop(map.insert(Watched::new(key), Watched::new(0))));
        assert!(map.take(&2).is_some() && map.take(&3).is_some() && map.reclaim());
        let before = place(&map);
        let seen = without_sweeps(|| lead.race(&map, other, Map::shrink_to_fit).0);
        (seen, map.read(), place(&map).is_some_and(|after| Some(after) != before))
    });
}

#[test]
fn packing_loses_no_change_through_a_guard() {
    let change = |map: &Map| increment(&mut map.get_mut(&1).unwrap());
    against_packing(change, [(1, Some(1), false), (1, Some(1), true)]);
}

#[test]
fn packing_hides_no_key_from_a_comparison() {
    against_packing(|map| map.contains_key(&1), [(true, Some(0), false), (true, Some(0), true)]);
}

/// Once an entry has a twin, a lookup finds it and locks it in two steps.
#[test]
fn a_lookup_follows_a_pair_that_moves_after_it_was_found() {
    #[derive(Hash)]
    struct Twin(u64);

    impl equivalent::Equivalent<Watched> for Twin {
        fn equivalent(&self, _: &Watched) -> bool {
            false
        }
    }

    let outcomes = |left| [false, true].map(|has_moved| (Some(0), Some(left), has_moved));
    against_packing(|map| map.get(&Twin(1)).map_or_else(|| map.read(), |_| None), outcomes(0));
    against_packing(|map| map.get(&Twin(1)).map_or_else(|| map.put(1), |_| None), outcomes(1));
}

#[test]
fn packing_hides_no_key_from_an_iterator() {
    let keys = |map: &Map| Vec::from_iter(map.iter().map(|item| item.key().get()));
    against_packing(keys, [(vec![1], Some(0), false), (vec![1], Some(0), true)]);
}

#[test]
fn packing_brings_no_removed_key_back() {
    against_packing(Map::pull, [(Some(0), None, false)]);
}

//! An `RwMap`'s key is taken out, replaced or moved while another thread wants it.
//!
//! Loom reports a key that is compared while it is dropped, or after that, as a race.

use std::hash::BuildHasherDefault;
use std::ptr;
use std::rc::Rc;

use super::guards::{BOUND, Map, increment, map_with, replace};
use super::queue::poll_once;
use crate::hash::{Route, Router};
use crate::models::{Identity, Watched, check, without_sweeps};
use crate::raw::rw::RawRwMap;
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
fn a_comparison_sees_the_key_of_a_waiter_that_took_the_entry_over() {
    check(BOUND, [false, true], |lead| {
        let map = map_with(Some(0));
        let hand_over = |map: &Map| {
            let Entry::Occupied(entry) = map.open() else { unreachable!("the key is present") };
            let mut waiter = Box::pin(map.entry_async(Watched::new(1)));
            assert!(poll_once(&mut waiter).is_none());
            entry.remove();
            assert!(matches!(poll_once(&mut waiter), Some(Entry::Vacant(_))));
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
        assert_eq!(map.stats().retired, 1, "the remover found its entry, and unlinked it");
        map.shrink_to_fit();
        (taken, map.capacity())
    });
}

/// Races `other` against the compaction of the key 1, whose value is 0. An outcome is what `other`
/// returned, the value that was left, and whether it had moved.
fn against_compaction<R: Ord + std::fmt::Debug + Send + 'static>(
    other: fn(&Map) -> R,
    outcomes: impl IntoIterator<Item = (R, Option<u64>, bool)>,
) {
    let place = |map: &Map| map.get(&1).map(|value| ptr::from_ref(value.value()));
    check(BOUND, outcomes, move |lead| {
        // Two keys fill the first chunk, and leave it empty.
        let map = Rc::new(Map::with_hasher_and_shard_amount(Default::default(), 1));
        for key in [2, 3, 1] {
            map.insert(Watched::new(key), Watched::new(0));
        }
        assert!(map.take(&2).is_some() && map.take(&3).is_some() && map.reclaim());
        let before = place(&map);
        let seen = without_sweeps(|| lead.race(&map, other, Map::shrink_to_fit).0);
        (seen, map.read(), place(&map).is_some_and(|after| Some(after) != before))
    });
}

#[test]
fn compaction_loses_no_change_through_a_guard() {
    let change = |map: &Map| increment(&mut map.get_mut(&1).unwrap());
    against_compaction(change, [(1, Some(1), false), (1, Some(1), true)]);
}

#[test]
fn compaction_hides_no_key_from_a_comparison() {
    against_compaction(|map| map.contains_key(&1), [(true, Some(0), false), (true, Some(0), true)]);
}

/// Once an entry has a fingerprint collision, a lookup finds it and locks it in two steps.
#[test]
fn a_lookup_follows_a_pair_that_moves_after_it_was_found() {
    #[derive(Hash)]
    struct Colliding(u64);

    impl equivalent::Equivalent<Watched> for Colliding {
        fn equivalent(&self, _: &Watched) -> bool {
            false
        }
    }

    let outcomes = |left| [false, true].map(|has_moved| (Some(0), Some(left), has_moved));
    against_compaction(
        |map| map.get(&Colliding(1)).map_or_else(|| map.read(), |_| None),
        outcomes(0),
    );
    against_compaction(
        |map| map.get(&Colliding(1)).map_or_else(|| map.put(1), |_| None),
        outcomes(1),
    );
}

#[test]
fn compaction_hides_no_key_from_an_iterator() {
    let keys = |map: &Map| Vec::from_iter(map.iter().map(|item| item.key().get()));
    against_compaction(keys, [(vec![1], Some(0), false), (vec![1], Some(0), true)]);
}

#[test]
fn compaction_brings_no_removed_key_back() {
    against_compaction(Map::pull, [(Some(0), None, false)]);
}

/// A key whose hash has changed is taken out of an entry that is still linked. Meanwhile another
/// thread may unlink that entry, but must not use its slot again.
#[test]
fn an_entry_that_no_search_finds_stays_until_its_key_is_out() {
    struct Hidden {
        map: RawRwMap<Watched, Watched>,
        router: Router<BuildHasherDefault<Identity>>,
    }

    impl Hidden {
        fn add(&self, key: u64) {
            let route = self.router.route(&key);
            self.map.insert(route, Watched::new(key), Watched::new(0), &self.router);
        }

        fn remove(&self, key: u64) -> u64 {
            let route = self.router.route(&key);
            let guard = self.map.lock(route, &key).unwrap();
            let changed_route = Route(!route.0);
            self.map.occupied(guard, changed_route).remove().0.get()
        }
    }

    check(Some(1), [(1, 1)], |lead| {
        let hidden = Hidden { map: RawRwMap::new(1), router: Router::new(Default::default()) };
        hidden.add(1);
        hidden.add(2);
        assert_eq!(hidden.remove(2), 2);
        let unlink_and_reuse = |hidden: &Hidden| {
            hidden.map.after_removals();
            hidden.map.reclaim();
            hidden.add(3);
        };
        let hidden = Rc::new(hidden);
        let (removed, ()) = lead.race(&hidden, |hidden| hidden.remove(1), unlink_and_reuse);
        (removed, hidden.map.len())
    });
}

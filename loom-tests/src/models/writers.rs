//! Threads that take the lock, against each other.

use std::rc::Rc;

use super::{Map, Watched, check, get, insert, map_of, remove, without_sweeps};
use crate::map::BrentMap;

const BOUND: Option<usize> = Some(2);

#[test]
fn two_updates_of_one_key_take_turns() {
    let increment = |map: &Map| {
        map.upsert(Watched::new(1), |old| Watched::new(old.map_or(1, |old| old.get() + 1))).get()
    };
    check(BOUND, [(1, 2), (2, 1)], move |lead| {
        let map = map_of(2, &[]);
        let results = lead.race(&map, increment, increment);
        assert_eq!((get(&map, 1), map.len()), (Some(2), 1));
        results
    });
}

#[test]
fn two_insertions_of_an_absent_key_agree() {
    let offer =
        |value| move |map: &Map| map.get_or_insert(Watched::new(1), Watched::new(value)).get();
    check(BOUND, [(1, 1), (2, 2)], move |lead| lead.race(&map_of(2, &[]), offer(1), offer(2)));
}

#[test]
fn one_of_two_removals_gets_the_entry() {
    check(BOUND, [(Some(0), None), (None, Some(0))], |lead| {
        let map = map_of(2, &[1]);
        without_sweeps(|| lead.race(&map, |map| remove(map, 1), |map| remove(map, 1)))
    });
}

#[test]
fn an_iterator_meets_a_key_once_while_it_is_replaced_and_its_slot_reused() {
    let outcomes = [vec![(1, 0)], vec![(1, 1)], vec![(1, 1), (2, 0)]];
    check(BOUND, outcomes, |lead| {
        let write = |map: &Map| {
            without_sweeps(|| insert(map, 1, 1));
            map.reclaim();
            without_sweeps(|| insert(map, 2, 0));
        };
        let iterate = |map: &Map| {
            // The items are read after the iterator has gone.
            let items: Vec<_> = map.iter().collect();
            let mut pairs: Vec<_> =
                items.iter().map(|item| (item.key().get(), item.get())).collect();
            pairs.sort_unstable();
            pairs
        };
        lead.race(&map_of(2, &[1]), write, iterate).1
    });
}

#[test]
fn two_pinned_writers_cannot_both_miss_the_others_key() {
    let write_then_read = |own, other| {
        move |map: &Map| {
            let pinned = map.pin();
            insert(map, own, 0);
            pinned.get(&other).is_some()
        }
    };
    check(BOUND, [(true, true), (true, false), (false, true)], move |lead| {
        let map: Map = BrentMap::builder().shards(2).capacity(2).hasher(Default::default()).build();
        let in_shard = |shard| (0..).find(|key| map.router.route(key).shard_bits() % 2 == shard);
        let a = in_shard(0).unwrap();
        let b = in_shard(1).unwrap();
        lead.race(&Rc::new(map), write_then_read(a, b), write_then_read(b, a))
    });
}

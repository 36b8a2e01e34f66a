//! Shards that open and empty under other threads.

use super::{Lead, Map, check, get, insert, map_of};

const BOUND: Option<usize> = Some(2);

#[test]
fn two_first_writes_open_one_shard() {
    check(BOUND, [(None, Some(1)), (Some(2), None)], |lead| {
        lead.race(&map_of(0, &[]), |map| insert(map, 1, 1), |map| insert(map, 1, 2))
    });
}

#[test]
fn a_write_is_not_lost_to_a_shard_that_gives_up_its_table() {
    check(BOUND, [false, true], |_| {
        let map = map_of(2, &[]);
        let shrink = |map: &Map| {
            map.shrink_to_fit();
            map.capacity() == 0
        };
        let (emptied, _) = Lead::First.race(&map, shrink, |map| insert(map, 1, 1));
        assert_eq!((get(&map, 1), map.len()), (Some(1), 1));
        emptied
    });
}

#[test]
fn len_reads_a_shard_that_has_just_been_opened() {
    check(BOUND, [0, 1], |lead| lead.race(&map_of(0, &[]), |map| insert(map, 1, 1), Map::len).1);
}

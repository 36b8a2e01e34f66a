//! Shards that open and close under other threads.

use super::{Map, check, get, insert, map_of};

const BOUND: Option<usize> = Some(2);

#[test]
fn two_first_writes_open_one_shard() {
    check(BOUND, [(None, Some(1)), (Some(2), None)], |lead| {
        lead.race(&map_of(0, &[]), |map| insert(map, 1, 1), |map| insert(map, 1, 2))
    });
}

/// The insertion keeps the reserved index if it comes first, and else opens the shard again.
#[test]
fn a_write_is_not_lost_to_a_shard_that_closes() {
    check(BOUND, [false, true], |lead| {
        let map = map_of(2, &[]);
        let closed = |map: &Map| {
            map.shrink_to_fit();
            map.capacity() == 0
        };
        let (_, closed) = lead.race(&map, |map| insert(map, 1, 1), closed);
        assert_eq!((get(&map, 1), map.len()), (Some(1), 1));
        closed
    });
}

#[test]
fn len_reads_no_shard_that_has_been_freed() {
    check(BOUND, [0], |lead| {
        let (map, unopened) = (map_of(2, &[]), map_of(0, &[]));
        let (len, ()) = lead.race(&map, Map::len, Map::shrink_to_fit);
        map.shrink_to_fit();
        assert_eq!(map.raw.footprint().heap_bytes, unopened.raw.footprint().heap_bytes);
        len
    });
}

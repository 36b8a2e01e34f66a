//! A writer in a dense stream, which takes no shared lock, against another thread's sweep.

use std::rc::Rc;
use std::time::Instant;

use crate::models::{Map, check, get, insert, map_of};
use crate::sync::STOPPED_CLOCK;

/// Takes this thread far enough into a stream for its next write to go to its buffer.
fn start_stream(map: &Map) {
    replace(map, 4);
}

fn replace(map: &Map, times: usize) {
    for _ in 0..times {
        assert!(insert(map, 1, 0).is_some());
    }
}

/// The writer reads the entry before it retires it, and only the buffer orders that before its
/// drop.
#[test]
fn another_thread_takes_what_is_in_a_buffer() {
    STOPPED_CLOCK.set(Some(Instant::now()));
    check(Some(2), [0, 1], |_| {
        let map = map_of(4, &[1]);
        start_stream(&map);
        assert!(map.reclaim());
        let write = |map: &Map| assert!(map.discard_if(&1, |_, value| value.get() == 0));
        crate::models::Lead::First.race(&map, write, Map::reclaim);
        let waiting = map.raw.footprint().retired;
        assert!(map.reclaim() && get(&map, 1).is_none());
        waiting
    });
}

/// The buffer has gone round, so the writer fills a cell that the sweep has just read.
#[test]
fn a_writer_fills_again_the_cells_that_a_sweep_has_taken() {
    STOPPED_CLOCK.set(Some(Instant::now()));
    check(Some(1), [true], |_| {
        let map = map_of(16, &[1]);
        start_stream(&map);
        assert!(map.reclaim());
        replace(&map, 3);
        let write = |map: &Map| replace(map, 2);
        crate::models::Lead::First.race(&map, write, Map::reclaim);
        // Loom reports an entry that is lost or dropped twice.
        map.reclaim()
    });
}

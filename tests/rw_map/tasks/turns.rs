//! Whose turn it is among readers and writers, poll by poll.

use crate::support::{Manual, Map};

#[test]
fn tasks_are_served_in_order_and_neighbouring_readers_together() {
    let map = Map::from([(1, 0)]);
    let first = map.get(&1);
    let writer = Manual::waiting(map.insert_async(1, 1));
    let readers = [(); 2].map(|()| Manual::waiting(map.get_async(&1)));
    let remover = Manual::waiting(map.remove_async(&1));
    let late = Manual::waiting(map.get_async(&1));
    drop(first);
    assert!(!readers[0].is_woken() && map.try_get(&1).is_locked());
    assert_eq!(writer.finish(), Some(0));
    let guards = readers.map(|reader| reader.finish().unwrap());
    assert!(guards.iter().all(|guard| **guard == 1));
    assert!(!remover.is_woken() && !late.is_woken());
    drop(guards);
    assert_eq!(remover.finish(), Some((1, 1)));
    assert!(late.finish().is_none());
}

#[test]
fn a_writer_that_gives_up_lets_the_readers_behind_it_in() {
    let map = Map::from([(1, 0)]);
    let _first = map.get(&1);
    let writer = Manual::waiting(map.get_mut_async(&1));
    let reader = Manual::waiting(map.get_async(&1));
    drop(writer);
    assert!(reader.finish().is_some());
}

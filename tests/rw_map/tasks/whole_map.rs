//! The async calls on the whole map: what they wait for, and that they let other tasks run.

use std::cell::{Cell, RefCell};
use std::task::Poll;

use crate::support::{Manual, Map};

fn numbers(shards: usize, len: u64) -> Map {
    let mut map = Map::with_shard_amount(shards);
    map.extend((0..len).map(|n| (n, n)));
    map
}

#[test]
fn clear_async_waits_for_guards_and_passes_over_loaders() {
    let map = numbers(4, 100);
    let read = map.get(&1).unwrap();
    let write = map.get_mut(&2).unwrap();
    let loader = map.entry(100);
    let mut clear = Manual::new(map.clear_async());
    assert!(clear.run().is_pending());
    drop(write);
    assert!(clear.run().is_pending());
    assert!(map.contains_key(&1));
    drop(read);
    assert!(clear.run().is_ready());
    assert!(map.is_empty());
    loader.or_insert(7);
    assert_eq!(map, Map::from([(100, 7)]));
}

#[test]
fn wait_for_loaders_async_ends_with_the_last_of_them_and_waits_for_no_guard() {
    let map = numbers(4, 100);
    let _guard = map.get_mut(&0);
    let filled = map.entry(100);
    let abandoned = map.entry(101);
    let dropped = Manual::waiting(map.get_or_insert_with_async(102, std::future::pending()));
    let mut wait = Manual::new(map.wait_for_loaders_async());
    assert!(wait.run().is_pending());
    let _kept = filled.or_insert(1);
    assert!(wait.run().is_pending());
    drop(abandoned);
    assert!(wait.run().is_pending());
    drop(dropped);
    assert!(wait.run().is_ready());
}

#[test]
fn wait_for_loaders_async_ends_while_new_loaders_keep_taking_over() {
    let map = Map::new();
    let load = || map.get_or_insert_with_async(1, std::future::pending());
    let mut loaders = Vec::from_iter((0..3).map(|_| Manual::waiting(load())));
    let mut wait = Manual::waiting(map.wait_for_loaders_async());
    for _ in 0..3 {
        loaders.push(Manual::waiting(load()));
        loaders.remove(0);
        for loader in &mut loaders {
            assert!(loader.run().is_pending());
        }
    }
    assert!(wait.run().is_ready());
}

#[test]
fn for_each_async_shows_each_pair_once_under_one_read_guard() {
    let map = numbers(4, 50);
    let _loader = map.entry(50);
    let mut shown = Vec::new();
    let look = |key: &u64, value: &u64| {
        let locked = Vec::from_iter((0..50).filter(|key| map.try_get_mut(key).is_locked()));
        assert_eq!(locked, [*key]);
        assert!(map.try_get(key).is_present());
        shown.push((*key, *value));
    };
    assert!(Manual::new(map.for_each_async(look)).run().is_ready());
    shown.sort_unstable();
    assert!(shown.into_iter().eq((0..50).map(|n| (n, n))));
}

#[test]
fn for_each_async_waits_for_a_writer_and_not_for_a_reader() {
    let map = Map::from([(1, 10), (2, 20), (3, 30)]);
    let _read = map.get(&1);
    let mut write = map.get_mut(&2).unwrap();
    let doomed = map.entry(3).insert_entry(30);
    let shown = RefCell::new(Vec::new());
    let mut for_each = Manual::new(map.for_each_async(|_, value| shown.borrow_mut().push(*value)));
    assert!(for_each.run().is_pending());
    *write = 21;
    drop(write);
    doomed.remove();
    assert!(for_each.run().is_ready());
    shown.borrow_mut().sort_unstable();
    assert_eq!(*shown.borrow(), [10, 21]);
}

const ENTRIES: u64 = 10_000;

/// Runs a call that has nothing to wait for, and returns its polls. It may not make more than
/// 1,024 entries' `progress` in one.
fn run_in_steps(mut call: Manual<'_, ()>, progress: &dyn Fn() -> u64) -> u64 {
    for polls in 1..=ENTRIES {
        assert!(call.is_woken(), "it yielded, and did not ask to be polled again");
        let before = progress();
        let poll = call.poll();
        assert!(progress() - before <= 1024, "{} entries in one poll", progress() - before);
        if poll == Poll::Ready(()) {
            return polls;
        }
    }
    panic!("it yields at every entry, or never ends");
}

#[test]
fn each_call_yields_at_least_once_in_1024_entries() {
    for shards in [1, 256] {
        let map = numbers(shards, ENTRIES);
        let visits = Cell::new(0);
        let visit = || visits.set(visits.get() + 1);
        let keep = |_: &u64, _: &mut u64| {
            visit();
            true
        };
        run_in_steps(Manual::new(map.retain_async(keep)), &|| visits.get());
        run_in_steps(Manual::new(map.for_each_async(|_, _| visit())), &|| visits.get());
        assert_eq!(visits.get(), 2 * ENTRIES);

        let polls = run_in_steps(Manual::new(map.wait_for_loaders_async()), &|| 0);
        assert!(polls > ENTRIES / 1024, "{polls} polls");
        run_in_steps(Manual::new(map.clear_async()), &|| ENTRIES - map.len() as u64);
        assert!(map.is_empty());
    }
}

#[test]
fn vacant_entries_count_towards_a_yield() {
    let map = Map::new();
    let _loaders = Vec::from_iter((0..ENTRIES).map(|key| map.entry(key)));
    let calls = [
        Manual::new(map.retain_async(|_, _| unreachable!("no key has a value"))),
        Manual::new(map.for_each_async(|_, _| unreachable!("no key has a value"))),
        Manual::new(map.clear_async()),
    ];
    for call in calls {
        let polls = run_in_steps(call, &|| 0);
        assert!(polls > ENTRIES / 1024, "{polls} polls");
    }
}

#[test]
fn the_map_may_change_in_any_way_while_a_call_has_yielded() {
    let map = numbers(2, 5000);
    let mut visits = vec![0; 5000];
    let count = |key: &u64, _: &u64| {
        if let Some(visits) = visits.get_mut(*key as usize) {
            *visits += 1;
        }
    };
    let mut for_each = Manual::new(map.for_each_async(count));
    let mut extra = 5000..8000;
    while for_each.poll().is_pending() {
        assert!(for_each.is_woken());
        assert!((0..5000).all(|key| !map.try_get_mut(&key).is_locked()), "it kept a guard");
        map.retain(|key, _| key % 2 == 0);
        for key in extra.by_ref().take(1000) {
            map.insert(key, key);
        }
        map.shrink_to_fit();
    }
    drop(for_each);
    assert!(visits.iter().all(|visits| *visits <= 1));
    assert!(visits.iter().step_by(2).all(|visits| *visits == 1));
}

#[test]
fn a_call_that_is_dropped_where_it_yields_leaves_the_rest_as_it_was() {
    let map = numbers(2, 5000);
    drop(Manual::waiting(map.clear_async()));
    let left = map.len();
    assert!((5000 - 1024..5000).contains(&left), "{left}");
    assert_eq!(map.iter_mut().filter(|entry| entry.key() == entry.value()).count(), left);
}

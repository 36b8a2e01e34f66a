//! `RwMap`'s guards.

use brentmap::RwMap;
use loom::future::block_on;
use loom::sync::Arc;

use crate::{Data, fails_with, outcomes, race};

type Map = RwMap<u32, Data>;

#[test]
fn write_guards_exclude_each_other() {
    let seen = outcomes(|| {
        let map = Arc::new(Map::new());
        let increment = |map: &Map| {
            let data = map.entry(1).or_default();
            data.set(data.get() + 1);
        };
        race(&map, increment, increment);
        map.view(&1, |_, data| data.get())
    });
    assert_eq!(seen, [Some(2)]);
}

#[test]
fn a_reader_sees_all_or_none_of_a_write_guards_work() {
    let seen = outcomes(|| {
        let map = Arc::new(Map::from_iter([(1, Data::default())]));
        let write = |map: &Map| map.get_mut(&1).map(|data| (data.set(1), data.set(2)));
        race(&map, write, |map| map.get(&1).unwrap().get()).1
    });
    assert_eq!(seen, [0, 2]);
}

#[test]
fn a_write_under_a_read_guard_is_caught() {
    fails_with("Causality violation", || {
        let map = Arc::new(Map::from_iter([(1, Data::default())]));
        let write = |map: &Map| map.get(&1).unwrap().set(1);
        race(&map, write, write);
    });
}

#[test]
fn guards_taken_in_opposite_orders_are_caught() {
    fails_with("deadlock", || {
        let map = std::sync::Arc::new(RwMap::<u32, u32>::from_iter([(1, 0), (2, 0)]));
        let theirs = std::sync::Arc::clone(&map);
        let other = loom::thread::spawn(move || drop((theirs.get_mut(&1), theirs.get_mut(&2))));
        drop((map.get_mut(&2), map.get_mut(&1)));
        other.join().unwrap();
    });
}

#[test]
fn a_failed_model_drops_the_values_of_a_thread_that_never_started() {
    let token = std::sync::Arc::new(());
    let unused = std::sync::Arc::downgrade(&token);
    fails_with("at once", move || {
        let map = RwMap::from([(1, unused.upgrade())]);
        loom::thread::spawn(move || drop(map));
        panic!("at once");
    });
    assert_eq!(std::sync::Arc::strong_count(&token), 1);
}

#[test]
fn a_task_and_a_thread_exclude_each_other() {
    let seen = outcomes(|| {
        let map = Arc::new(Map::from_iter([(1, Data::default())]));
        let add = |data: &Data, step| (data.get(), data.set(data.get() + step)).0;
        let task = move |map: &Map| add(&block_on(map.get_mut_async(&1)).unwrap(), 1);
        race(&map, task, move |map| add(&map.get_mut(&1).unwrap(), 2))
    });
    assert_eq!(seen, [(0, 1), (2, 0)]);
}

#[test]
fn of_two_loading_tasks_one_runs_and_the_other_sees_its_work() {
    let seen = outcomes(|| {
        let ask = |number| {
            let load = async move {
                let data = Data::default();
                data.set(number);
                data
            };
            move |map: &Map| block_on(map.get_or_insert_with_async(1, load)).get()
        };
        race(&Arc::new(Map::new()), ask(1), ask(2))
    });
    assert_eq!(seen, [(1, 1), (2, 2)]);
}

#[test]
fn a_write_under_a_tasks_read_guard_is_caught() {
    fails_with("Causality violation", || {
        let map = Arc::new(Map::from_iter([(1, Data::default())]));
        let write = |map: &Map| block_on(map.get_async(&1)).unwrap().set(1);
        race(&map, write, write);
    });
}

#[test]
fn a_failed_load_is_shared_with_a_task_that_was_waiting() {
    let seen = outcomes(|| {
        let fail = |map: &Map| map.get_or_load(&1, || Err(7_u8)).is_err();
        let load = |map: &Map| {
            let answer = block_on(map.get_or_load_async(&1, async { Ok(Data::default()) }));
            answer.map(|data| data.get()).map_err(|error: std::sync::Arc<u8>| *error)
        };
        race(&Arc::new(Map::new()), fail, load)
    });
    assert_eq!(seen, [(false, Ok(0)), (true, Ok(0)), (true, Err(7))]);
}

/// What `call` returns beside a writer that sets the key 1 from 0 to 1 and then to 2.
fn beside_a_writer<R: Ord + Send + 'static>(call: fn(&RwMap<u32, u32>) -> R) -> Vec<R> {
    outcomes(move || {
        let write = |map: &RwMap<u32, u32>| {
            let Some(mut value) = map.get_mut(&1) else { return };
            *value = 1;
            loom::thread::yield_now();
            *value = 2;
        };
        race(&Arc::new(RwMap::from([(1, 0)])), write, call).1
    })
}

#[test]
fn the_calls_that_lock_for_a_moment_see_all_or_none_of_a_write() {
    assert_eq!(beside_a_writer(|map| map.get_cloned(&1)), [Some(0), Some(2)]);

    let remove = |map: &RwMap<u32, u32>| block_on(map.remove_if_async(&1, |_, value| *value > 0));
    assert_eq!(beside_a_writer(remove), [None, Some((1, 2))]);

    let sum = |map: &RwMap<u32, u32>| {
        let mut sum = 0;
        block_on(map.for_each_async(|_, value| sum += value));
        sum
    };
    assert_eq!(beside_a_writer(sum), [0, 2]);
}

#[test]
fn try_sample_finds_nothing_while_the_only_key_is_being_written() {
    let sample = |map: &RwMap<u32, u32>| map.try_sample().map(|value| *value);
    assert_eq!(beside_a_writer(sample), [None, Some(0), Some(2)]);
}

#[test]
fn a_tasks_clear_misses_a_load_unless_it_waits_for_loaders() {
    fn values_left(waits: bool) -> Vec<Option<u32>> {
        outcomes(move || {
            let shared = Arc::new((RwMap::new(), loom::sync::Mutex::new(0)));
            let load = |(map, setting): &(RwMap<u32, u32>, loom::sync::Mutex<u32>)| {
                map.get_or_insert_with(1, || *setting.lock().unwrap());
            };
            race(&shared, load, move |(map, setting)| {
                *setting.lock().unwrap() = 1;
                if waits {
                    block_on(map.wait_for_loaders_async());
                }
                block_on(map.clear_async());
            });
            shared.0.get_cloned(&1)
        })
    }
    assert_eq!(values_left(false), [None, Some(0), Some(1)]);
    assert_eq!(values_left(true), [None, Some(1)]);
}

//! Promise 5: nobody starves, and each waiter is woken a few times.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use brentmap::RwMap;

use crate::support::{Manual, beside, finishes, settle};

/// The median number of `guard`s that four threads take while one write waits.
fn overtakings(guard: fn(&RwMap<u8, u64>)) -> u64 {
    finishes(move || {
        let (map, taken) = (RwMap::from([(1, 0)]), AtomicU64::new(0));
        let step = |_| {
            guard(&map);
            taken.fetch_add(1, SeqCst);
        };
        let write = |_| {
            let idle = taken.load(SeqCst);
            while taken.load(SeqCst) < idle + 8 {
                thread::sleep(Duration::from_micros(300));
            }
            let before = taken.load(SeqCst);
            map.get_mut(&1).map(|_| taken.load(SeqCst) - before).unwrap()
        };
        let mut counts = beside(4, step, || Vec::from_iter((0..21).map(write)));
        counts.sort_unstable();
        counts[10]
    })
}

fn work<G>(_guard: G) {
    thread::sleep(Duration::from_millis(1));
}

#[test]
fn a_writer_gets_past_read_guards_that_overlap() {
    let overtakings = overtakings(|map| work(map.get(&1)));
    assert!(overtakings < 100, "{overtakings}");
}

#[test]
fn a_writer_gets_past_writers_that_lock_again_at_once() {
    let overtakings = overtakings(|map| work(map.get_mut(&1)));
    assert!(overtakings < 100, "{overtakings}");
}

#[test]
fn a_reader_gets_past_writers_that_lock_again_at_once() {
    finishes(|| {
        let map = RwMap::from([(1, 0)]);
        let write = |_| work(map.get_mut(&1).map(|mut count| (*count += 1, count)));
        beside(4, write, || while *map.get(&1).unwrap() < 200 {});
        assert!(map.take(&1) >= Some(200));
    });
}

#[test]
fn a_reading_thread_passes_a_writing_task_that_cannot_get_in() {
    let map = RwMap::from([(1, 0)]);
    let first = map.get(&1).unwrap();
    let write = Manual::waiting(map.insert_async(1, 1));
    assert!(map.try_get(&1).is_present());
    assert!((0..10_000).all(|_| *map.get(&1).unwrap() == 0) && !write.is_woken());
    drop(first);
    assert_eq!(write.finish(), Some(0));
}

/// The times that this thread has gone to sleep.
#[cfg(target_os = "linux")]
fn sleeps() -> u64 {
    let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
    let count = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
    count.unwrap().trim().parse().unwrap()
}

/// The sleeps of 256 threads that queue for one key, each of which `then` does something with it.
#[cfg(target_os = "linux")]
fn sleeps_of_a_crowd(then: fn(brentmap::rw_map::Entry<'_, u8, u64>)) -> u64 {
    let (map, arrived) = (RwMap::from([(1, 0)]), AtomicU64::new(0));
    let queue = || {
        let before = sleeps();
        arrived.fetch_add(1, SeqCst);
        let entry = map.entry(1);
        let slept = sleeps() - before;
        thread::sleep(Duration::from_micros(100));
        then(entry);
        slept
    };
    thread::scope(|scope| {
        let first = map.get_mut(&1);
        let crowd = Vec::from_iter((0..256).map(|_| scope.spawn(queue)));
        while arrived.load(SeqCst) < 256 {
            settle();
        }
        settle();
        drop(first);
        crowd.into_iter().map(|thread| thread.join().unwrap()).sum()
    })
}

#[cfg(target_os = "linux")]
#[test]
fn each_of_a_crowd_of_writers_sleeps_a_few_times() {
    use brentmap::rw_map::Entry;

    let changing = sleeps_of_a_crowd(|entry| *entry.or_default() += 1);
    let removing = sleeps_of_a_crowd(|entry| match entry {
        Entry::Occupied(entry) => drop(entry.remove()),
        Entry::Vacant(entry) if fastrand::bool() => drop(entry.insert(0)),
        Entry::Vacant(_) => {}
    });
    println!("{changing} sleeps to change it, {removing} to add and remove it");
    assert!(changing < 8 * 256 && removing < 8 * 256);
}

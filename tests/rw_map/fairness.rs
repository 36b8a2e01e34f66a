//! Promise 5: nobody starves, and each waiter is woken a few times.

use crate::support::{Manual, Map, beside, finishes, turns_during, work, work_under};

fn assert_a_write_gets_past(turn: fn(&Map)) {
    finishes(move || {
        let map = Map::from([(1, 0)]);
        let turns = turns_during(&|| assert!(map.get_mut(&1).is_some()), 4, &|_| turn(&map));
        assert!(turns < 25, "each of four rivals had {turns} turns");
    });
}

#[test]
fn a_writer_gets_past_read_guards_that_overlap() {
    assert_a_write_gets_past(|map| work_under(map.get(&1)));
}

#[test]
fn a_writer_gets_past_writers_that_lock_again_at_once() {
    assert_a_write_gets_past(|map| work_under(map.get_mut(&1)));
}

#[test]
fn a_reader_gets_past_writers_that_lock_again_at_once() {
    finishes(|| {
        let map = Map::from([(1, 0)]);
        let write = |_| {
            let mut count = map.get_mut(&1).unwrap();
            *count += 1;
            work();
        };
        beside(4, write, || while *map.get(&1).unwrap() < 200 {});
        assert!(map.take(&1) >= Some(200));
    });
}

#[test]
fn a_reading_thread_passes_a_writing_task_that_cannot_get_in() {
    let map = Map::from([(1, 0)]);
    let first = map.get(&1).unwrap();
    let write = Manual::waiting(map.insert_async(1, 1));
    assert!(map.try_get(&1).is_present());
    assert!((0..10_000).all(|_| *map.get(&1).unwrap() == 0));
    assert!(!write.is_woken());
    drop(first);
    assert_eq!(write.finish(), Some(0));
}

#[cfg(target_os = "linux")]
mod wake_ups {
    use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
    use std::thread;
    use std::time::Duration;

    use brentmap::rw_map::Entry;

    use crate::support::{Map, settle};

    /// The times that this thread has gone to sleep.
    fn sleeps() -> u64 {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let count = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        count.unwrap().trim().parse().unwrap()
    }

    /// The sleeps of 256 threads that queue for one key. Each passes its entry to `then`.
    fn sleeps_of_a_crowd(then: fn(Entry<'_, u64, u64>)) -> u64 {
        let map = Map::from([(1, 0)]);
        let arrived = AtomicU64::new(0);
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

    #[test]
    fn each_of_a_crowd_of_writers_sleeps_a_few_times() {
        let changing = sleeps_of_a_crowd(|entry| *entry.or_default() += 1);
        let removing = sleeps_of_a_crowd(|entry| match entry {
            Entry::Occupied(entry) => drop(entry.remove()),
            Entry::Vacant(entry) if fastrand::bool() => drop(entry.insert(0)),
            Entry::Vacant(_) => {}
        });
        println!("{changing} sleeps to change it, {removing} to add and remove it");
        assert!(changing < 8 * 256 && removing < 8 * 256);
    }
}

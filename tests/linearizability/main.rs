//! Promise 2: real threads race on a map, and each key's recorded history is checked.

mod checker;
#[path = "../common/mod.rs"]
mod common;

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use brentmap::{BrentMap, DefaultHashBuilder, Op, Outcome};
use checker::{Event, is_linearizable};
use common::{Colliding, Constant, sharded_with};

const STEPS: u64 = 20_000;

/// A key that now and then gives up the core in the middle of an operation, so that operations
/// overlap even on few cores.
#[derive(Clone)]
struct Key(u64);

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        if fastrand::u8(..) == 0 {
            thread::yield_now();
        }
        self.0 == other.0
    }
}

impl Eq for Key {}

/// Runs one random operation, and returns the value that it saw and the one that it left. The
/// values are boxed so that a sanitizer sees any read of a dropped one.
fn operate<S: BuildHasher>(
    map: &BrentMap<Key, Box<u64>, S>,
    key: Key,
    new: u64,
) -> (Option<u64>, Option<u64>) {
    let value = |entry: brentmap::Ref<'_, Key, Box<u64>>| **entry;
    let read = |saw| (saw, saw);
    match fastrand::u8(..12) {
        0..3 => read(map.get(&key).map(value)),
        3 => read(map.pin().get_many([&key]).next().unwrap().map(|value| **value)),
        4 | 5 => (map.insert(key, Box::new(new)).map(value), Some(new)),
        6..9 => (map.remove(&key).map(value), None),
        9 => match map.try_insert(key, Box::new(new)) {
            Ok(entry) => (None, Some(value(entry))),
            Err(error) => read(Some(value(error.current))),
        },
        10 => {
            let mut saw = None;
            let left = map.update(&key, |old| {
                saw = Some(**old);
                Box::new(new)
            });
            (saw, left.map(value))
        }
        _ => match map
            .compute(key, |old| if old.is_some() { Op::Remove } else { Op::Put(Box::new(new)) })
        {
            Outcome::Inserted(entry) => (None, Some(value(entry))),
            Outcome::Removed(entry) => (Some(value(entry)), None),
            _ => unreachable!("it always changes the key"),
        },
    }
}

/// Returns the events by key and then by thread.
fn record<S: BuildHasher + Default + Sync>(shards: usize, keys: u64) -> Vec<Vec<Vec<Event>>> {
    let threads = thread::available_parallelism().map_or(1, usize::from).min(8) * 2 + 2;
    let (map, clock, start) =
        (sharded_with::<_, _, S>(shards), AtomicU64::new(0), Barrier::new(threads));
    let run = || {
        let mut by_key = vec![Vec::new(); keys as usize];
        start.wait();
        for _ in 0..STEPS {
            match fastrand::u16(..300) {
                0 => map.reserve(fastrand::usize(..500)),
                1 => map.shrink_to_fit(),
                _ => {}
            }
            let key = fastrand::u64(..keys);
            let began = clock.fetch_add(1, SeqCst);
            let (saw, left) = operate(&map, Key(key), began);
            by_key[key as usize].push(Event {
                began,
                ended: clock.fetch_add(1, SeqCst),
                saw,
                left,
            });
        }
        by_key
    };
    let by_thread: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(run)).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    (0..keys as usize)
        .map(|key| by_thread.iter().map(|events| events[key].clone()).collect())
        .collect()
}

fn check<S: BuildHasher + Default + Sync>(shards: usize, keys: u64) {
    let histories = record::<S>(shards, keys);
    for (key, history) in histories.iter().enumerate() {
        assert!(is_linearizable(history), "key {key} of {keys}, {shards} shards");
    }
    let overlapped =
        histories.iter().flatten().flatten().filter(|event| event.ended > event.began + 1);
    assert!(overlapped.count() > 20, "the threads took turns, which shows nothing");
}

#[test]
fn histories_are_linearizable_with_a_good_hasher() {
    check::<DefaultHashBuilder>(1, 4);
    check::<DefaultHashBuilder>(1, 85);
    check::<DefaultHashBuilder>(4, 700);
}

#[test]
fn histories_are_linearizable_with_colliding_hashers() {
    check::<Colliding<5>>(1, 170);
    check::<Colliding<16>>(2, 340);
    check::<Constant>(1, 44);
}

#[test]
fn one_wrong_answer_in_a_recorded_history_is_caught() {
    let mut history = record::<DefaultHashBuilder>(1, 40).swap_remove(0);
    // A value is the time at which its write began, so the thread saw this one before it existed.
    let last = *history[0].iter().rfind(|event| event.saw.is_some()).unwrap();
    let early = &mut history[0][0];
    assert!(last.saw > Some(early.ended));
    early.saw = last.saw;
    assert!(!is_linearizable(&history));
}

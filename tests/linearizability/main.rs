//! Promise 2: real threads race on a map, and each key's recorded history is checked.

mod brent_map;
mod checker;
#[path = "../common/mod.rs"]
mod common;
mod inline_map;
mod rw_map;

use std::hash::{Hash, Hasher};
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use brentmap::DefaultHashBuilder;
use checker::{Event, is_linearizable};
use common::Modulo;

const STEPS: u64 = 20_000;

/// A key that now and then gives up the core in the middle of an operation, so that operations
/// overlap even on few cores. Its second word is the opposite of its first, unless it is torn.
#[derive(Clone, Copy, bytemuck::NoUninit)]
#[repr(C)]
struct Key(u64, u64);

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
        assert_eq!((self.0, other.0), (!self.1, !other.1), "a torn key");
        self.0 == other.0
    }
}

impl Eq for Key {}

/// The value that an operation saw, and the one that it left.
type Change = (Option<u64>, Option<u64>);

/// A map under test. Values that can be dropped are boxed, so that a sanitizer sees any read of a
/// dropped one.
trait Subject: Sync {
    /// Reserves room, or with `None` gives it back.
    fn resize(&self, room: Option<usize>);

    /// Runs one random operation. If that writes a value, the value is `new`.
    fn operate(&self, key: Key, new: u64) -> Change;
}

/// Returns the events by key and then by thread.
fn record(map: &dyn Subject, keys: u64) -> Vec<Vec<Vec<Event>>> {
    let threads = thread::available_parallelism().map_or(1, usize::from).min(8) * 2 + 2;
    let clock = AtomicU64::new(0);
    let start = Barrier::new(threads);
    let run = || {
        let mut by_key = vec![Vec::new(); keys as usize];
        start.wait();
        for _ in 0..STEPS {
            match fastrand::u16(..300) {
                0 => map.resize(Some(fastrand::usize(..500))),
                1 => map.resize(None),
                _ => {}
            }
            let key = fastrand::u64(..keys);
            let began = clock.fetch_add(1, SeqCst);
            let (saw, left) = map.operate(Key(key, !key), began);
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

#[track_caller]
fn check(map: &dyn Subject, keys: u64) {
    let histories = record(map, keys);
    for (key, history) in histories.iter().enumerate() {
        assert!(is_linearizable(history), "key {key} of {keys}");
    }
    let overlapped =
        histories.iter().flatten().flatten().filter(|event| event.ended > event.began + 1);
    assert!(overlapped.count() > 20, "the threads took turns, which shows nothing");
}

#[test]
fn histories_are_linearizable_with_a_good_hasher() {
    check(&brent_map::new(1, DefaultHashBuilder::default()), 4);
    check(&brent_map::new(1, DefaultHashBuilder::default()), 85);
    check(&brent_map::new(4, DefaultHashBuilder::default()), 700);
}

#[test]
fn histories_are_linearizable_with_colliding_hashers() {
    check(&brent_map::new(1, Modulo(5)), 170);
    check(&brent_map::new(2, Modulo(16)), 340);
    check(&brent_map::new(1, Modulo(1)), 44);
}

#[test]
fn histories_of_locked_values_are_linearizable() {
    check(&rw_map::new(1, DefaultHashBuilder::default()), 2);
    check(&rw_map::new(64, DefaultHashBuilder::default()), 85);
    check(&rw_map::new(2, Modulo(5)), 170);
    check(&rw_map::new(1, Modulo(1)), 20);
}

#[test]
fn histories_of_inline_pairs_are_linearizable() {
    check(&inline_map::new(1, DefaultHashBuilder::default()), 4);
    check(&inline_map::new(1, DefaultHashBuilder::default()), 85);
    check(&inline_map::new(4, DefaultHashBuilder::default()), 700);
    check(&inline_map::new(2, Modulo(16)), 340);
    check(&inline_map::new(1, Modulo(1)), 44);
}

#[test]
fn one_wrong_answer_in_a_recorded_history_is_caught() {
    let mut history = record(&brent_map::new(1, DefaultHashBuilder::default()), 40).swap_remove(0);
    // A value is the time at which its write began, so the thread saw this one before it existed.
    let last = *history[0].iter().rfind(|event| event.saw.is_some()).unwrap();
    let early = &mut history[0][0];
    assert!(last.saw > Some(early.ended));
    early.saw = last.saw;
    assert!(!is_linearizable(&history));
}

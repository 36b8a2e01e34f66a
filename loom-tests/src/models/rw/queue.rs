//! Threads and tasks in an `RwMap`'s queue.
//!
//! Loom reports a lost wake-up as a deadlock. A future that is polled by hand stands for a third
//! thread that has queued, and costs no executions.

use std::pin::{Pin, pin};
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use loom::future::block_on;

use super::guards::{BOUND, Map, check_with_sleep, increment, map_with};
use crate::models::{Lead, Signal, Watched, check, without_sweeps};
use crate::rw_map::Entry;
use crate::sync::parking::{SLEEPS, TIMED_SLEEPS};

pub(super) fn poll_once<F: Future + Unpin>(future: &mut F) -> Option<F::Output> {
    match Pin::new(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}

/// Runs a task. Returns its output, and whether it had to wait.
pub(super) fn run<F: Future>(task: F) -> (F::Output, bool) {
    let mut task = pin!(task);
    let mut has_waited = false;
    let output = block_on(std::future::poll_fn(|context| {
        let poll = task.as_mut().poll(context);
        has_waited |= poll.is_pending();
        poll
    }));
    (output, has_waited)
}

fn add_one(map: &Map) -> u64 {
    increment(&mut map.get_mut(&1).unwrap())
}

fn add_one_as_task(map: &Map) -> (u64, bool) {
    run(async { increment(&mut map.get_mut_async(&1).await.unwrap()) })
}

/// Races two sides that can signal to each other, on a map in which the key 1 has this value.
pub(super) fn race<A: 'static, B: 'static>(
    lead: Lead,
    value: Option<u64>,
    first: fn(&Map, &Signal) -> A,
    second: fn(&Map, &Signal) -> B,
) -> (A, B, Option<u64>) {
    let shared = Rc::new((map_with(value), Signal::default()));
    let (a, b) = without_sweeps(|| {
        lead.race(&shared, move |it| first(&it.0, &it.1), move |it| second(&it.0, &it.1))
    });
    assert!(shared.0.try_entry(Watched::new(1)).is_some(), "the key was left locked");
    (a, b, shared.0.read())
}

#[test]
fn a_release_wakes_a_task_that_is_about_to_wait() {
    let outcomes = [(0, (1, false), Some(1)), (0, (1, true), Some(1)), (1, (1, false), Some(1))];
    check(BOUND, outcomes, |lead| {
        let read = |map: &Map, _: &Signal| run(map.get_async(&1)).0.unwrap().get();
        race(lead, Some(0), read, |map, _| add_one_as_task(map))
    });
}

#[test]
fn a_task_and_a_thread_each_wake_the_other() {
    let outcomes = [((1, false), 2, Some(2)), ((2, false), 1, Some(2)), ((2, true), 1, Some(2))];
    check_with_sleep(BOUND, Some(0), add_one_as_task, add_one, outcomes);
}

/// The reader queues behind the writer, which is dropped before, during or after its own wake-up.
#[test]
fn a_cancelled_waiter_passes_its_turn_on() {
    check(BOUND, [(1, false, Some(1)), (1, true, Some(1))], |lead| {
        let hold = |map: &Map, held: &Signal| {
            let mut value = map.get_mut(&1).unwrap();
            held.give();
            increment(&mut value)
        };
        let cancel = |map: &Map, held: &Signal| {
            held.wait();
            let mut writer = Box::pin(map.get_mut_async(&1));
            let mut reader = pin!(map.get_async(&1));
            let has_queued = poll_once(&mut writer).is_none();
            let early = poll_once(&mut reader);
            drop(writer);
            assert_eq!(early.unwrap_or_else(|| block_on(reader)).unwrap().get(), 1);
            has_queued
        };
        race(lead, Some(0), hold, cancel)
    });
}

#[test]
fn a_waiter_that_is_cancelled_as_it_takes_over_leaves_nothing_behind() {
    check(BOUND, [((), false, None), ((), true, None)], |lead| {
        let abandon = |map: &Map, held: &Signal| {
            let _vacant = map.open();
            held.give();
        };
        let cancel = |map: &Map, held: &Signal| {
            held.wait();
            poll_once(&mut Box::pin(map.entry_async(Watched::new(1)))).is_none()
        };
        race(lead, None, abandon, cancel)
    });
}

/// The second read guard may defer to the writer, but must not wait for it.
#[test]
fn a_writer_gets_in_after_a_reader_that_defers_to_it() {
    let timed_sleeps = TIMED_SLEEPS.get();
    let read_twice = |map: &Map| [map.get(&1), map.get(&1)].map(|value| value.unwrap().get());
    check_with_sleep(
        BOUND,
        Some(0),
        read_twice,
        add_one,
        [([0, 0], 1, Some(1)), ([1, 1], 1, Some(1))],
    );
    assert!(TIMED_SLEEPS.get() > timed_sleeps, "no reader deferred");
}

/// The guard is kept until the reader has finished, and a writer is queued all the while.
#[test]
fn a_reader_does_not_sleep_while_only_read_guards_are_held() {
    let sleeps = SLEEPS.get();
    check(BOUND, [((), 0, Some(1)), ((), 1, Some(1))], |lead| {
        let downgrade = |map: &Map, has_read: &Signal| {
            let mut value = map.get_mut(&1).unwrap();
            increment(&mut value);
            let mut writer = pin!(map.get_mut_async(&1));
            assert!(poll_once(&mut writer).is_none());
            let _value = value.downgrade();
            has_read.wait();
        };
        let read = |map: &Map, has_read: &Signal| {
            let value = map.read().unwrap();
            has_read.give();
            value
        };
        race(lead, Some(0), downgrade, read)
    });
    assert!(SLEEPS.get() > sleeps, "no thread slept");
}

#[test]
fn a_thread_that_is_overtaken_is_handed_the_lock() {
    let twice = |map: &Map| (add_one(map), add_one(map));
    let outcomes = [((1, 2), 3, Some(3)), ((1, 3), 2, Some(3)), ((2, 3), 1, Some(3))];
    check_with_sleep(Some(3), Some(0), twice, add_one, outcomes);
}

/// The insertion and the read join the queue before, during or after the removal.
#[test]
fn a_read_that_is_queued_behind_an_insertion_outlasts_a_removal() {
    check(BOUND, [(0, (Some(1), false), Some(1)), (0, (Some(1), true), Some(1))], |lead| {
        let remove = |map: &Map, held: &Signal| {
            let Entry::Occupied(entry) = map.open() else { unreachable!("the key is present") };
            held.give();
            entry.remove().get()
        };
        let insert_and_read = |map: &Map, held: &Signal| {
            held.wait();
            let mut insert = pin!(map.insert_async(Watched::new(1), Watched::new(1)));
            if poll_once(&mut insert).is_some() {
                return (map.read(), false);
            }
            let mut read = pin!(map.get_async(&1));
            let early = poll_once(&mut read);
            assert!(block_on(insert).is_none());
            // Only if the entry was removed just as the insertion joined its queue.
            let is_overtaken = early.is_some();
            let value = if is_overtaken { map.get(&1) } else { block_on(read) };
            (value.map(|value| value.get()), true)
        };
        race(lead, Some(0), remove, insert_and_read)
    });
}

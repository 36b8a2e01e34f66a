//! Decides whether the history of one key could have happened one operation at a time.
//!
//! It is Wing and Gong's search, remembering the positions that it has tried. Each thread's
//! operations are in order, so a position is how many of each thread's are done, and the value.

use std::collections::HashSet;

/// One completed operation, as a change from the value that it saw to the one that it left.
#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub began: u64,
    pub ended: u64,
    pub saw: Option<u64>,
    pub left: Option<u64>,
}

/// `threads` holds each thread's events in order. The key starts absent.
pub fn is_linearizable(threads: &[Vec<Event>]) -> bool {
    let start = (vec![0; threads.len()], None);
    let mut tried = HashSet::new();
    let mut pending = vec![start];
    while let Some((done, value)) = pending.pop() {
        let next = || (0..threads.len()).filter_map(|at| Some((at, threads[at].get(done[at])?)));
        // An operation can come next unless another ended before it began.
        let Some(deadline) = next().map(|(_, event)| event.ended).min() else { return true };
        for (at, event) in next().filter(|(_, event)| event.began < deadline && event.saw == value)
        {
            let mut position = (done.clone(), event.left);
            position.0[at] += 1;
            if tried.insert(position.clone()) {
                pending.push(position);
            }
        }
    }
    false
}

fn event(began: u64, ended: u64, saw: Option<u64>, left: Option<u64>) -> Event {
    Event { began, ended, saw, left }
}

fn read(began: u64, ended: u64, saw: Option<u64>) -> Event {
    event(began, ended, saw, saw)
}

#[test]
fn overlapping_operations_may_take_effect_in_either_order() {
    for saw in [None, Some(1)] {
        assert!(is_linearizable(&[vec![event(0, 9, None, Some(1))], vec![read(1, 2, saw)]]));
    }
}

#[test]
fn bad_histories_are_rejected() {
    let insert = event(0, 1, None, Some(1));
    let vanished_in_a_resize = [vec![insert], vec![read(2, 3, None), read(4, 5, Some(1))]];
    let stale_read = [vec![insert, event(2, 3, Some(1), Some(2))], vec![read(4, 5, Some(1))]];
    let seen_then_missed =
        [vec![event(0, 9, None, Some(1))], vec![read(1, 2, Some(1)), read(3, 4, None)]];
    let removed_twice =
        [vec![insert, event(2, 5, Some(1), None)], vec![event(3, 4, Some(1), None)]];
    let from_the_future = [vec![read(0, 1, Some(1))], vec![event(2, 3, None, Some(1))]];
    for history in
        [vanished_in_a_resize, stale_read, seen_then_missed, removed_twice, from_the_future]
    {
        assert!(!is_linearizable(&history), "{history:?}");
    }
}

//! Locking many keys at once, for `get_disjoint_mut` and a binary `Serialize`.
//!
//! [`lock_all`] waits for the keys in the iterators' order, and keeps each as it goes. So it cannot
//! deadlock with an iterator or with itself, and each of its waits ends as a single key's does.
//!
//! A thread that locks keys one by one may go in another order, and a deadlock with it looks like
//! any long wait. So while this holds a key it waits no longer than a timeout. When that runs out
//! it lets go of everything, and makes a second pass with the keys that were busy first. Round by
//! round, that pass comes to have the other thread's order.
//!
//! The call has one [`Arrival`] for all its waits, so beginning again does not send it to the back
//! of a queue. Once those who came before it have gone, it waits for one holder of each key.

use std::array;
use std::time::Duration;

use equivalent::Equivalent;

use super::guards::WriteGuard;
use super::map::RawRwMap;
use super::wait::{Refusal, Waiting};
use super::waiter::Arrival;
use crate::hash::Route;

/// Short, because a thread that this has deadlocked with is held up for as long.
const FIRST_TIMEOUT: Duration = Duration::from_micros(50);

/// Below this the timeout doubles in every round.
const HARMLESS_TIMEOUT: Duration = Duration::from_millis(1);

/// In these first rounds the second pass only tries its keys. To wait for them out of order holds
/// up the callers that keep to the iterators'.
const ROUNDS_OF_TRYING: u32 = 2;

/// Two of the keys are equal and present.
pub(crate) struct RepeatedKey;

/// Locks the key that has this index.
type LockOne<'c, G> = &'c dyn Fn(usize, Waiting) -> Result<G, Refusal>;

impl<K, V> RawRwMap<K, V> {
    /// A write guard on each of the keys that has a value.
    pub(crate) fn lock_keys<Q: Equivalent<K> + ?Sized, const N: usize>(
        &self,
        routes: [Route; N],
        keys: [&Q; N],
    ) -> Result<[Option<WriteGuard<'_, K, V>>; N], RepeatedKey> {
        let mut guards = array::from_fn(|_| None);
        // Most calls find every key free, or free in a moment. Those that want the same keys begin
        // with the same one, so that they do not each spin for a key that another holds.
        let first = (0..N).min_by_key(|&index| routes[index].0).unwrap_or(0);
        let try_lock = |index: usize| self.lock_one(routes[index], keys[index], Waiting::Briefly);
        let order = (0..N).map(|step| (first + step) % N);
        if lock_rest(&mut guards, order, try_lock).is_err() {
            self.wait_for_keys(&routes, &keys, &mut guards)?;
        }
        Ok(guards)
    }

    /// Out of line, so that the fast path is compiled once for all the keys and rounds.
    #[inline(never)]
    fn lock_one<Q: Equivalent<K> + ?Sized>(
        &self,
        route: Route,
        key: &Q,
        waiting: Waiting,
    ) -> Result<WriteGuard<'_, K, V>, Refusal> {
        self.try_lock(route, key, waiting)
    }

    #[cold]
    #[inline(never)]
    fn wait_for_keys<'m, Q: Equivalent<K> + ?Sized>(
        &'m self,
        routes: &[Route],
        keys: &[&Q],
        guards: &mut [Option<WriteGuard<'m, K, V>>],
    ) -> Result<(), RepeatedKey> {
        unlock_all(guards);
        let (_order, start) = self.fix_order();
        let lock = |index: usize, waiting| self.lock_one(routes[index], keys[index], waiting);
        lock_all(
            guards,
            self.waiters.next_arrival(),
            &|| self.sort_keys(start, routes, keys),
            &lock,
        )
    }

    /// The indexes of the keys, in the order of an iteration that begins at the shard `start`. Keys
    /// that have no entry come last.
    fn sort_keys<Q: Equivalent<K> + ?Sized>(
        &self,
        start: usize,
        routes: &[Route],
        keys: &[&Q],
    ) -> Result<Vec<usize>, RepeatedKey> {
        // It keeps slots from being reused, so two keys are given one only if they are equal.
        let pinned = self.entries().pin();
        let position_of = |route: Route, key: &Q| {
            let found = self.find(route, key)?;
            let (chunk, offset) = pinned.slot_rank(route, found.entry.get())?;
            let shard = self.entries().shard_of(route).wrapping_sub(start) % self.shard_count();
            Some(([shard, chunk, offset], found.word().peek().is_present()))
        };
        // An insertion sort, since the keys of one call are few.
        let mut positions = Vec::with_capacity(keys.len());
        let mut indexes = Vec::with_capacity(keys.len());
        for (index, (&route, &key)) in routes.iter().zip(keys).enumerate() {
            let (position, is_present) =
                position_of(route, key).unwrap_or(([usize::MAX; 3], false));
            let rank = match positions.binary_search(&position) {
                Ok(_) if is_present => return Err(RepeatedKey),
                Ok(rank) | Err(rank) => rank,
            };
            positions.insert(rank, position);
            indexes.insert(rank, index);
        }
        Ok(indexes)
    }

    /// A read guard on every key that has a value.
    #[cfg(feature = "serde")]
    pub(crate) fn read_all(&self) -> Vec<super::guards::ReadGuard<'_, K, V>> {
        // It keeps the entries where they are after the iteration has ended.
        let (_order, _) = self.fix_order();
        let mut iteration = self.iterate();
        let entries = Vec::from_iter(std::iter::from_fn(|| iteration.find_next()));
        let mut guards = Vec::from_iter(entries.iter().map(|_| None));
        let in_order = || Ok(Vec::from_iter(0..entries.len()));
        let lock = |index: usize, waiting| entries[index].visit_blocking(waiting);
        let Ok(()) = lock_all(&mut guards, self.waiters.next_arrival(), &in_order, &lock) else {
            unreachable!("an iteration meets each entry once")
        };
        guards.into_iter().flatten().collect()
    }
}

/// Fills `guards`, which are empty, for each key that has a value. `sort` gives their indexes in
/// the iterators' order, which the caller has fixed.
///
/// The timeout grows with no cap, so it comes to outlast any holder that is not waiting for this
/// call. It does not depend on how long a wait took, which may have been another call's timeout:
/// two calls would then raise each other's without end.
fn lock_all<G>(
    guards: &mut [Option<G>],
    arrival: Arrival,
    sort: &dyn Fn() -> Result<Vec<usize>, RepeatedKey>,
    lock: LockOne<'_, G>,
) -> Result<(), RepeatedKey> {
    let mut timeout = FIRST_TIMEOUT;
    let mut rounds = 0;
    // The keys that have been busy. The second pass takes them from the last to the first.
    let mut busy_keys = Vec::new();
    loop {
        rounds += 1;
        let order = sort()?;
        let with_timeout = Waiting::Since { arrival, limit: Some(timeout) };
        let Err(busy) = lock_in_order(guards, &[], &order, arrival, with_timeout, lock) else {
            return Ok(());
        };
        let first_was_known = busy_keys.contains(&busy);
        if !first_was_known {
            busy_keys.push(busy);
        }

        let waiting = if rounds > ROUNDS_OF_TRYING { with_timeout } else { Waiting::Briefly };
        let Err(busy) = lock_in_order(guards, &busy_keys, &order, arrival, waiting, lock) else {
            return Ok(());
        };
        let second_was_known = busy_keys.contains(&busy);
        busy_keys.retain(|&key| key != busy);
        busy_keys.push(busy);

        // A key that is busy again suggests a slow holder. A new one may be one more deadlock,
        // which a longer timeout would only prolong. There are only so many new keys.
        let growth = match (first_was_known, second_was_known) {
            _ if timeout < HARMLESS_TIMEOUT => timeout,
            (true, true) => timeout,
            (true, false) => timeout / 4,
            (false, _) => Duration::ZERO,
        };
        timeout = timeout.saturating_add(growth);
    }
}

/// One pass: the `busy_keys` backwards, and then the rest of `order`. It waits without limit until
/// it has a key, since nobody can be waiting for it yet, and then in the way that is given. If a
/// key stays busy it lets go of all, and returns that key's index.
fn lock_in_order<G>(
    guards: &mut [Option<G>],
    busy_keys: &[usize],
    order: &[usize],
    arrival: Arrival,
    once_holding: Waiting,
    lock: LockOne<'_, G>,
) -> Result<(), usize> {
    let mut waiting = Waiting::Since { arrival, limit: None };
    let lock_next = |index| {
        let guard = lock(index, waiting)?;
        waiting = once_holding;
        Ok(guard)
    };
    let result = lock_rest(guards, busy_keys.iter().rev().chain(order).copied(), lock_next);
    if result.is_err() {
        unlock_all(guards);
    }
    result
}

/// Locks each key that has no guard yet. The error is the index of one that stayed busy.
///
/// A key that is left without a guard was absent while all the guards were held. That can take
/// another pass, but only after a pass that gained a guard.
#[inline]
fn lock_rest<G>(
    guards: &mut [Option<G>],
    order: impl Iterator<Item = usize> + Clone,
    mut lock: impl FnMut(usize) -> Result<G, Refusal>,
) -> Result<(), usize> {
    let mut needs_pass = true;
    while needs_pass {
        needs_pass = false;
        let mut met_absent_key = false;
        for index in order.clone() {
            if guards[index].is_some() {
                continue;
            }
            match lock(index) {
                Ok(guard) => {
                    guards[index] = Some(guard);
                    needs_pass |= met_absent_key;
                }
                Err(Refusal::Busy) => return Err(index),
                Err(Refusal::Absent | Refusal::Moved) => met_absent_key = true,
            }
        }
    }
    Ok(())
}

fn unlock_all<G>(guards: &mut [Option<G>]) {
    for guard in guards {
        drop(guard.take());
    }
}

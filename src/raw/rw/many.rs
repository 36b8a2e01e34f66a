//! Locking many keys at once, for `get_disjoint_mut` and a binary `Serialize`.
//!
//! [`lock_all`] waits for the keys in the iterators' order, and keeps each as it goes. So it cannot
//! deadlock with an iterator or with itself, and each of its waits ends as a single key's does.
//!
//! A caller that locks keys one by one may go in another order, and a deadlock with it looks like
//! any long wait. So while this holds a key it waits for a limited time, its *patience*. When that
//! runs out it lets go of everything, waits for the busy key alone, and begins again with more.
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

/// Short, because a caller that this has deadlocked with is held up for as long.
const FIRST_PATIENCE: Duration = Duration::from_micros(50);

/// After this many rounds have failed, the other caller's order is tried with patience too.
const ROUNDS_IN_ONE_ORDER: u32 = 2;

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
        // Most calls find every key free, and then the order does not matter.
        let try_lock = |index: usize| self.lock_one(routes[index], keys[index], Waiting::Never);
        if lock_rest(&mut guards, 0..N, try_lock).is_err() {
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
/// The patience doubles in each round, with no cap, so it comes to outlast any holder that is not
/// waiting for this call. It does not depend on how long a wait took, which may have been another
/// caller's patience: two callers would then raise each other's without end.
fn lock_all<G>(
    guards: &mut [Option<G>],
    arrival: Arrival,
    sort: &dyn Fn() -> Result<Vec<usize>, RepeatedKey>,
    lock: LockOne<'_, G>,
) -> Result<(), RepeatedKey> {
    let mut patience = FIRST_PATIENCE;
    let mut failed_rounds = 0;
    loop {
        let order = sort()?;
        // Until it holds a key, nobody can be waiting for it.
        let mut waiting = Waiting::Since(arrival, None);
        let lock_in_order = |index| {
            let guard = lock(index, waiting)?;
            waiting = Waiting::Since(arrival, Some(patience));
            Ok(guard)
        };
        let Err(busy) = lock_rest(guards, order.iter().copied(), lock_in_order) else {
            return Ok(());
        };
        unlock_all(guards);
        guards[busy] = lock(busy, Waiting::Since(arrival, None)).ok();

        patience = patience.saturating_mul(2);
        failed_rounds += 1;

        // The other caller took the busy key first, and may do so again and again. Then only its
        // order can succeed. But to wait in that order holds up the callers that keep to the
        // iterators', so at first the other keys are only tried.
        let waiting = if failed_rounds > ROUNDS_IN_ONE_ORDER {
            Waiting::Since(arrival, Some(patience))
        } else {
            Waiting::Briefly
        };
        if lock_rest(guards, order.iter().copied(), |index| lock(index, waiting)).is_ok() {
            return Ok(());
        }
        unlock_all(guards);
    }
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

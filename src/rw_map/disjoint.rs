//! Locking several keys at once.
//!
//! No order of locking would suit everyone else: iterators have theirs, and a caller that takes two
//! guards has its own. So this never waits without limit while it holds a key. When it finds one
//! busy it lets go of the others, waits for that one, and tries them again.

use std::array;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::{RefMut, RwMap};
use crate::hash::Route;
use crate::raw::rw::{Refusal, WriteGuard};

/// Rounds in which a busy key is not waited for at all while another is held.
const HASTY_ROUNDS: u32 = 3;

/// How long the next round waits for it. That doubles in each round, so keys that are never free
/// together are had in the end.
const FIRST_PATIENCE: Duration = Duration::from_micros(250);
const MAX_DOUBLINGS: u32 = 12;

type Guards<'a, K, V, const N: usize> = [Option<WriteGuard<'a, K, V>>; N];

impl<K, V, S: BuildHasher> RwMap<K, V, S> {
    /// Locks several keys for writing, and returns a guard for each one that has a value.
    ///
    /// The order of the keys does not matter. It cannot deadlock with another such call, with an
    /// iterator, or with a thread that locks the same keys one by one, because it lets go of what
    /// it has whenever the rest takes too long. Guards that the caller already holds are not let
    /// go.
    ///
    /// # Panics
    ///
    /// If two of the keys are equal and present.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let accounts = RwMap::from([("ann", 50), ("bob", 50)]);
    /// let pay = |from, to, amount| {
    ///     if let [Some(mut from), Some(mut to)] = accounts.get_disjoint_mut([from, to]) {
    ///         *from -= amount;
    ///         *to += amount;
    ///     }
    /// };
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| pay("ann", "bob", 30));
    ///     scope.spawn(|| pay("bob", "ann", 10));
    /// });
    /// assert_eq!(*accounts.get("bob").unwrap(), 70);
    /// ```
    #[track_caller]
    pub fn get_disjoint_mut<Q, const N: usize>(
        &self,
        keys: [&Q; N],
    ) -> [Option<RefMut<'_, K, V>>; N]
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let routes = keys.map(|key| self.route(key));
        let mut guards = array::from_fn(|_| None);
        let mut round = 0_u32;
        while let Some(busy) = self.lock_rest(keys, routes, &mut guards, patience(round)) {
            guards.fill_with(|| None);
            guards[busy] = self.lock(routes[busy], keys[busy]);
            round = round.saturating_add(1);
        }
        guards.map(|guard| guard.map(RefMut))
    }

    /// Locks each key that has no guard yet. Returns the place of one that stayed busy, or that has
    /// come since it was found absent.
    #[track_caller]
    fn lock_rest<'a, Q: Equivalent<K> + ?Sized, const N: usize>(
        &'a self,
        keys: [&Q; N],
        routes: [Route; N],
        guards: &mut Guards<'a, K, V, N>,
        patience: Option<Duration>,
    ) -> Option<usize> {
        for (at, (key, route)) in keys.into_iter().zip(routes).enumerate() {
            if guards[at].is_some() {
                continue;
            }
            let mut attempt = self.try_lock(route, key);
            if matches!(attempt, Err(Refusal::Busy)) {
                let is_repeated = guards.iter().flatten().any(|held| key.equivalent(held.key()));
                assert!(!is_repeated, "brentmap: `get_disjoint_mut` was given the same key twice");
                if patience.is_some() {
                    attempt = self.lock_by(route, key, |found| found.lock(patience));
                }
            }
            guards[at] = match attempt {
                Err(Refusal::Busy) => return Some(at),
                attempt => attempt.ok(),
            };
        }
        // So a key that is reported absent was absent while all the guards were held.
        let has_come = |at: usize| self.raw.contains(routes[at], |key| keys[at].equivalent(key));
        (0..N).find(|&at| guards[at].is_none() && has_come(at))
    }
}

fn patience(round: u32) -> Option<Duration> {
    let doublings = round.checked_sub(HASTY_ROUNDS)?;
    Some(FIRST_PATIENCE * (1 << doublings.min(MAX_DOUBLINGS)))
}

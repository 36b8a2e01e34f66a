//! From a key to a guard on its entry, for a thread. The tasks' forms are in `tasks`.
//!
//! Each call begins with a glance, in line, and leaves everything else to a function out of line.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::RwMap;
use crate::hash::Route;
use crate::raw::rw::{Claim, Found, Glance, Guard, Refusal, Vacancy};

/// A key that is locked, whether or not it has a value.
pub(super) enum Claimed<'a, K, V, const WRITES: bool> {
    /// The key is present, so the caller has its own copy back.
    Occupied(Guard<'a, K, V, WRITES>, K),
    Vacant(Vacancy<'a, K, V>),
}

/// A key's entry that could not be locked at a glance, and the caller's own copy of the key.
pub(super) type Contested<'a, K, V> = (Found<'a, K, V>, K);

impl<K, V, S: BuildHasher> RwMap<K, V, S> {
    #[inline(always)]
    pub(super) fn route<Q: Hash + ?Sized>(&self, key: &Q) -> Route {
        self.router.route(key)
    }

    #[inline(always)]
    pub(super) fn glance<const WRITES: bool, Q: Equivalent<K> + ?Sized>(
        &self,
        route: Route,
        key: &Q,
    ) -> Glance<Guard<'_, K, V, WRITES>> {
        self.raw.glance(route, |stored| key.equivalent(stored), true)
    }

    #[inline(never)]
    pub(super) fn find<Q>(&self, route: Route, key: &Q) -> Option<Found<'_, K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        self.raw.find(route, |stored| key.equivalent(stored))
    }

    /// Locks a key's entry, if it has a value once any loader has finished.
    #[inline(always)]
    pub(super) fn lock<const WRITES: bool, Q: Equivalent<K> + ?Sized>(
        &self,
        route: Route,
        key: &Q,
    ) -> Option<Guard<'_, K, V, WRITES>> {
        match self.glance(route, key) {
            Glance::Locked(guard) => Some(guard),
            Glance::Absent => None,
            Glance::Unsure => self.lock_by(route, key, |found| found.lock(None)).ok(),
        }
    }

    /// Locks a key's entry unless a guard is in the way.
    #[inline(always)]
    pub(super) fn try_lock<const WRITES: bool, Q: Equivalent<K> + ?Sized>(
        &self,
        route: Route,
        key: &Q,
    ) -> Result<Guard<'_, K, V, WRITES>, Refusal> {
        match self.raw.glance(route, |stored| key.equivalent(stored), false) {
            Glance::Locked(guard) => Ok(guard),
            Glance::Absent => Err(Refusal::Absent),
            Glance::Unsure => self.lock_by(route, key, Found::try_lock),
        }
    }

    /// Finds a key's entry and passes it to `lock`, again if its pair has moved meanwhile.
    #[cold]
    #[inline(never)]
    pub(super) fn lock_by<'a, G, Q: Equivalent<K> + ?Sized>(
        &'a self,
        route: Route,
        key: &Q,
        lock: impl Fn(&Found<'a, K, V>) -> Result<G, Refusal>,
    ) -> Result<G, Refusal> {
        loop {
            match lock(&self.find(route, key).ok_or(Refusal::Absent)?) {
                Err(Refusal::Moved) => {}
                outcome => return outcome,
            }
        }
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> RwMap<K, V, S> {
    /// One closure for every insertion, so that the code that takes it is compiled once.
    #[inline(always)]
    fn route_of_key(&self) -> impl Fn(&K) -> Route {
        |key| self.route(key)
    }

    /// Locks a key's entry, or adds a vacant one.
    #[inline(always)]
    pub(super) fn claim<const WRITES: bool>(
        &self,
        route: Route,
        key: K,
    ) -> Claimed<'_, K, V, WRITES> {
        let may_be_there = match self.glance(route, &key) {
            Glance::Locked(guard) => return Claimed::Occupied(guard, key),
            Glance::Absent => false,
            Glance::Unsure => true,
        };
        match self.find_or_reserve(route, key, may_be_there) {
            Ok(vacancy) => Claimed::Vacant(vacancy),
            Err(contested) => self.contest(route, contested),
        }
    }

    /// Adds a vacant entry, unless the key has an entry. If one `may_be_there`, it looks first.
    #[inline]
    pub(super) fn find_or_reserve(
        &self,
        route: Route,
        key: K,
        may_be_there: bool,
    ) -> Result<Vacancy<'_, K, V>, Contested<'_, K, V>> {
        match may_be_there.then(|| self.find(route, &key)).flatten() {
            Some(found) => Err((found, key)),
            None => self.raw.reserve(route, key, self.route_of_key()),
        }
    }

    /// The same for an entry that has its value from the start.
    #[inline]
    pub(super) fn find_or_add(
        &self,
        route: Route,
        (key, value): (K, V),
        may_be_there: bool,
    ) -> Option<(Found<'_, K, V>, K, V)> {
        match may_be_there.then(|| self.find(route, &key)).flatten() {
            Some(found) => Some((found, key, value)),
            None => self.raw.add(route, key, value, self.route_of_key()),
        }
    }

    /// Waits for an entry that could not be locked at a glance.
    #[cold]
    #[inline(never)]
    pub(super) fn contest<'a, const WRITES: bool>(
        &'a self,
        route: Route,
        (mut found, mut key): Contested<'a, K, V>,
    ) -> Claimed<'a, K, V, WRITES> {
        loop {
            (found, key) = match self.settle(route, found.claim(route, key)) {
                Ok(claimed) => return claimed,
                Err(contested) => contested,
            };
        }
    }

    /// What the end of a wait comes to: a locked key, or another entry to wait for.
    pub(super) fn settle<'a, const WRITES: bool>(
        &'a self,
        route: Route,
        claim: Claim<'a, K, V, WRITES>,
    ) -> Result<Claimed<'a, K, V, WRITES>, Contested<'a, K, V>> {
        match claim {
            Claim::Occupied(guard, key) => Ok(Claimed::Occupied(guard, key)),
            Claim::Vacant(vacancy) => Ok(Claimed::Vacant(vacancy)),
            Claim::Gone(key) => self.find_or_reserve(route, key, true).map(Claimed::Vacant),
        }
    }
}

impl<K, V> Claimed<'_, K, V, true> {
    /// Sets the value, unlocks, and returns the old one.
    #[inline(always)]
    pub(super) fn set(self, value: V) -> Option<V> {
        match self {
            Self::Occupied(mut guard, key) => {
                let old = std::mem::replace(guard.pair_mut().1, value);
                // Rust would leak the result if the key's destructor panicked after it was built.
                drop((guard, key));
                Some(old)
            }
            Self::Vacant(vacancy) => {
                drop(vacancy.fill::<true>(value));
                None
            }
        }
    }
}

//! From a key to its entry, which is added if there is none. Nothing here waits for a guard.
//!
//! The fast path locks the first entry that has the key's fingerprint, and compares the key under
//! that lock. If the lock is busy, or the key is another, `find` searches again and compares each
//! key as a key reader, so that a caller waits for no other key's guard. A key that is closed is
//! being moved or replaced, and is compared under its shard's lock.
//!
//! A removed entry can still be in the index, even beside a new one for its key, so every search
//! passes over it.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::cell::Cell;
use std::hash::{BuildHasher, Hash};
use std::ptr::NonNull;

use equivalent::Equivalent;

use super::count::ValueCount;
use super::found::FoundEntry;
use super::guards::EntryGuard;
use super::lockable::Lockable;
use super::map::{RawRwMap, reroute};
use super::word::{LockMode, LockState};
use crate::hash::{Route, Router};
use crate::raw::Place;
use crate::raw::map::{AtHome, TableView};

/// What the fast path came to.
pub(super) enum FastPath<G> {
    Locked(G),
    Absent,
    /// It takes [`RawRwMap::find`] to tell.
    Unsure,
}

/// The entry that a key has already, and what the caller wanted to add.
pub(super) struct Existing<'m, K, V> {
    pub(super) found: FoundEntry<'m, K, V>,
    pub(super) key: K,
    pub(super) value: Option<V>,
}

impl<K, V> RawRwMap<K, V> {
    /// Locks a key's entry, if that takes no sleep and no second search. If it `may_spin`, a holder
    /// who lets go at once is no obstacle.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn fast_path<const WRITES: bool, Q: Equivalent<K> + ?Sized>(
        &self,
        route: Route,
        key: &Q,
        may_spin: bool,
    ) -> FastPath<EntryGuard<'_, K, V, WRITES>> {
        // The previous call's lock waits for its entry to arrive from memory. Loads queue behind
        // that and a prefetch does not, so in a large map the two cache misses overlap.
        self.entries().prefetch_bucket(route);
        let mode = LockMode::of(WRITES);
        // The closures capture by value and share no cell. That keeps the search in registers,
        // which matters between locked instructions.
        let locked = self.entries().with_table(
            route,
            #[inline(always)]
            move |table| {
                let lock = move |entry: &Lockable<K, V>| entry.word.lock_if_idle(route, mode);
                match table.find_at_home(route, lock) {
                    AtHome::Found(entry) => FastPath::Locked(entry),
                    AtHome::Absent => FastPath::Absent,
                    AtHome::Unsettled => lock_first_candidate(table, route, mode, may_spin),
                }
            },
        );
        let guard = match locked.unwrap_or(FastPath::Absent) {
            // SAFETY: the lock has just been granted, so the entry is present (invariant 1).
            FastPath::Locked(entry) => unsafe { EntryGuard::new(entry, &self.waiters) },
            FastPath::Absent => return FastPath::Absent,
            FastPath::Unsure => return FastPath::Unsure,
        };
        if key.equivalent(guard.key()) {
            return FastPath::Locked(guard);
        }
        guard.entry().word.note_collision();
        FastPath::Unsure
    }

    /// A key's entry, vacant or present.
    #[inline(never)]
    pub(super) fn find<Q>(&self, route: Route, key: &Q) -> Option<FoundEntry<'_, K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let met_closed_key = Cell::new(false);
        let is_match = |entry: &_| has_key(entry, route, |_| true, key, &met_closed_key);
        match self.entries().get(route, is_match) {
            Some(entry) => Some(FoundEntry { entry, map: self }),
            None if met_closed_key.get() => self.find_under_lock(route, key),
            None => None,
        }
    }

    /// Whether a key has a value.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn contains<Q: Equivalent<K> + ?Sized>(&self, route: Route, key: &Q) -> bool {
        self.entries().prefetch_bucket(route);
        let met_closed_key = Cell::new(false);
        let is_match =
            |entry: &_| has_key(entry, route, LockState::is_present, key, &met_closed_key);
        if self.entries().peek(route, is_match, |_| ()).is_some() {
            return true;
        }
        if !met_closed_key.get() {
            return false;
        }
        self.find_under_lock(route, key).is_some_and(|found| found.word().state().is_present())
    }

    #[cold]
    #[inline(never)]
    fn find_under_lock<Q>(&self, route: Route, key: &Q) -> Option<FoundEntry<'_, K, V>>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let is_match = |entry: &Lockable<K, V>| {
            // SAFETY: `occupied` shows linked entries under their shard's lock, which keeps the key
            // of any that has not been removed (invariant 4).
            entry.word.state().is_candidate(route)
                && unsafe { entry.with_key(|stored| key.equivalent(stored)) }
        };
        let entry = self.entries().occupied(route, is_match)?.keep();
        Some(FoundEntry { entry, map: self })
    }
}

impl<K: Hash + Eq, V> RawRwMap<K, V> {
    /// As `link`. If the key `may_exist`, it first looks without the shard's lock.
    #[inline(always)]
    pub(super) fn find_or_link<S: BuildHasher>(
        &self,
        route: Route,
        key: K,
        value: Option<V>,
        may_exist: bool,
        router: &Router<S>,
    ) -> Result<NonNull<Lockable<K, V>>, Existing<'_, K, V>> {
        if may_exist {
            if let Some(found) = self.find(route, &key) {
                return Err(Existing { found, key, value });
            }
        }
        self.link(route, key, value, router)
    }

    /// Adds an entry, unless the key has one already. With no value the new entry is vacant, and
    /// the caller holds its lock.
    ///
    /// Locals are dropped before parameters, so a panic drops the pair outside the shard's lock.
    #[inline(never)]
    pub(super) fn link<S: BuildHasher>(
        &self,
        route: Route,
        key: K,
        value: Option<V>,
        router: &Router<S>,
    ) -> Result<NonNull<Lockable<K, V>>, Existing<'_, K, V>> {
        let has_collision = Cell::new(false);
        let place = self.entries().entry_after_lookup(route, |entry| {
            if !entry.word.state().is_candidate(route) {
                return false;
            }
            // SAFETY: the shard's lock keeps the key of an entry that has not been removed.
            let is_equal = unsafe { entry.with_key(|stored| key == *stored) };
            if !is_equal {
                entry.word.note_collision();
                has_collision.set(true);
            }
            is_equal
        });
        let place = match place {
            Place::Occupied(place) => {
                let found = FoundEntry { entry: place.keep(), map: self };
                return Err(Existing { found, key, value });
            }
            Place::Vacant(place) => place,
        };

        let count = ValueCount(place.spare_word());
        let has_value = value.is_some();
        let make_entry = || {
            if has_value {
                count.begin_change();
            }
            Lockable::new(LockState::vacant(route, has_collision.get()), key, value)
        };
        let once_linked = || {
            if has_value {
                count.end_change(1);
            }
        };
        // SAFETY: a shard hashes only its own linked entries, under its lock.
        let reroute = unsafe { reroute(|key| router.route(key)) };
        Ok(place.insert_with(reroute, make_entry, once_linked))
    }
}

/// The rest of the fast path, when the home bucket neither gave an idle entry nor ruled the key
/// out.
#[cold]
#[inline(never)]
fn lock_first_candidate<K, V>(
    table: TableView<'_, Lockable<K, V>>,
    route: Route,
    mode: LockMode,
    may_spin: bool,
) -> FastPath<NonNull<Lockable<K, V>>> {
    let is_candidate = |entry: &Lockable<K, V>| entry.word.state().is_candidate(route);
    let Some(entry) = table.find_anywhere(route, is_candidate) else { return FastPath::Absent };
    // SAFETY: the entry lives as long as the view does.
    let word = unsafe { &entry.as_ref().word };
    if word.lock_before_comparing(mode, may_spin) {
        FastPath::Locked(entry)
    } else {
        FastPath::Unsure
    }
}

/// Whether an entry's state and key are the wanted ones. It sets `met_closed_key` if it cannot
/// tell.
#[inline(always)]
fn has_key<K, V, Q: Equivalent<K> + ?Sized>(
    entry: &Lockable<K, V>,
    route: Route,
    is_wanted: impl Fn(LockState) -> bool,
    key: &Q,
    met_closed_key: &Cell<bool>,
) -> bool {
    let state = entry.word.state();
    if !state.is_candidate(route) || !is_wanted(state) {
        return false;
    }
    if let Some(is_equal) = entry.view_key(state, |stored| key.equivalent(stored)) {
        return is_equal;
    }
    // A key that has been removed meanwhile was absent for a moment during this search.
    if entry.word.state().is_candidate(route) {
        met_closed_key.set(true);
    }
    false
}

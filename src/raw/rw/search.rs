//! From a key to its entry.
//!
//! Most calls lock the first entry that has their key's fingerprint, and compare the key under that
//! lock. If the lock is busy, or the key is another, they search again and compare each key under a
//! comparer's share, so that they wait for no other key's guard. A key that is shut is being moved
//! or replaced, and is compared under its shard's lock.
//!
//! A removed entry can still be in the index, even beside a new one for its key, so every search
//! passes over it.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::cell::Cell;
use std::ptr::NonNull;

use super::found::Found;
use super::guards::Guard;
use super::lockable::Lockable;
use super::map::RawRwMap;
use super::word::{Share, State};
use crate::hash::Route;
use crate::raw::map::{AtHome, TableView};

/// What the quick search came to.
pub(crate) enum Glance<G> {
    Locked(G),
    Absent,
    /// It takes [`RawRwMap::find`] to tell.
    Unsure,
}

impl<K, V> RawRwMap<K, V> {
    /// Locks the entry whose key `is_key` accepts, if that takes no sleep and no second search.
    /// If it `may_spin`, a holder who lets go at once is no obstacle.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn glance<const WRITES: bool>(
        &self,
        route: Route,
        is_key: impl FnOnce(&K) -> bool,
        may_spin: bool,
    ) -> Glance<Guard<'_, K, V, WRITES>> {
        // The previous call's lock waits for its entry to arrive from memory. Loads queue behind
        // that and a prefetch does not, so in a large map the two cache misses overlap.
        self.entries().prefetch_bucket(route);
        let share = Share::of(WRITES);
        // The closures capture by value and share no cell. That keeps the search in registers,
        // which matters between locked instructions.
        let locked = self.entries().with_table(
            route,
            #[inline(always)]
            move |table| {
                let lock = move |entry: &Lockable<K, V>| entry.word.lock_if_idle(route, share);
                match table.find_at_home(route, lock) {
                    AtHome::Found(entry) => Glance::Locked(entry),
                    AtHome::Absent => Glance::Absent,
                    AtHome::Unsettled => lock_first_candidate(table, route, share, may_spin),
                }
            },
        );
        let guard = match locked.unwrap_or(Glance::Absent) {
            // SAFETY: the share has just been granted, so the entry is present (invariant 1).
            Glance::Locked(entry) => unsafe { Guard::new(entry, &self.queue) },
            Glance::Absent => return Glance::Absent,
            Glance::Unsure => return Glance::Unsure,
        };
        if is_key(guard.key()) {
            return Glance::Locked(guard);
        }
        guard.entry().word.note_twin();
        Glance::Unsure
    }

    /// The entry, vacant or present, whose key `is_key` accepts. It waits for no guard.
    pub(crate) fn find(
        &self,
        route: Route,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<Found<'_, K, V>> {
        let is_unsure = Cell::new(false);
        let is_match = |entry: &_| has_key(entry, route, |_| true, &is_key, &is_unsure);
        match self.entries().get(route, is_match) {
            Some(entry) => Some(Found { entry, map: self }),
            None if is_unsure.get() => self.find_under_lock(route, is_key),
            None => None,
        }
    }

    /// Whether a key that `is_key` accepts has a value. It waits for no guard.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn contains(&self, route: Route, is_key: impl Fn(&K) -> bool) -> bool {
        self.entries().prefetch_bucket(route);
        let is_unsure = Cell::new(false);
        let is_match = |entry: &_| has_key(entry, route, State::is_present, &is_key, &is_unsure);
        self.entries().peek(route, is_match, |_| ()).is_some()
            || is_unsure.get()
                && self
                    .find_under_lock(route, is_key)
                    .is_some_and(|found| found.entry.get().word.state().is_present())
    }

    #[cold]
    #[inline(never)]
    fn find_under_lock(
        &self,
        route: Route,
        is_key: impl Fn(&K) -> bool,
    ) -> Option<Found<'_, K, V>> {
        let is_match = |entry: &Lockable<K, V>| {
            // SAFETY: `occupied` shows linked entries under their shard's lock, which keeps the key
            // of any that has not been removed (invariant 4).
            entry.word.state().is_candidate(route) && is_key(unsafe { &*entry.key() })
        };
        Some(Found { entry: self.entries().occupied(route, is_match)?.keep(), map: self })
    }
}

/// The rest of a glance, when the home bucket neither gave an idle entry nor ruled the key out.
#[cold]
#[inline(never)]
fn lock_first_candidate<K, V>(
    table: TableView<'_, Lockable<K, V>>,
    route: Route,
    share: Share,
    may_spin: bool,
) -> Glance<NonNull<Lockable<K, V>>> {
    match table.find_anywhere(route, |entry| entry.word.state().is_candidate(route)) {
        // SAFETY: the entry lives as long as the view does.
        Some(entry) if unsafe { entry.as_ref() }.word.lock_on_a_guess(share, may_spin) => {
            Glance::Locked(entry)
        }
        Some(_) => Glance::Unsure,
        None => Glance::Absent,
    }
}

/// Whether an entry's state and key are the wanted ones. It sets `is_unsure` if the key is shut.
#[inline(always)]
fn has_key<K, V>(
    entry: &Lockable<K, V>,
    route: Route,
    is_wanted: impl Fn(State) -> bool,
    is_key: impl Fn(&K) -> bool,
    is_unsure: &Cell<bool>,
) -> bool {
    let state = entry.word.state();
    state.is_candidate(route)
        && is_wanted(state)
        && entry.view_key(state, is_key).unwrap_or_else(|| {
            // A key that has been removed meanwhile was absent for a moment during this search.
            is_unsure.set(is_unsure.get() || entry.word.state().is_candidate(route));
            false
        })
}

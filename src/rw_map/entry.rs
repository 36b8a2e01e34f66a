//! [`Entry`]: one key, locked for writing whether or not it has a value.
//!
//! Whatever goes unused is dropped before the result is built. Rust leaks a result if a destructor
//! panics on the way out, and a leaked guard would lock its key for ever.

use std::convert::Infallible;
use std::{fmt, mem};

use super::RefMut;
use super::place::{Place, Placeholder};
use crate::raw::entry_lock::WriteGuard;

/// A key that is locked for writing, from [`RwMap::entry`](super::RwMap::entry).
///
/// ```
/// use brentmap::{RwMap, rw_map::Entry};
///
/// let open = RwMap::new();
/// let toggle = |door| match open.entry(door) {
///     Entry::Occupied(entry) => entry.remove(),
///     Entry::Vacant(entry) => *entry.insert(()),
/// };
/// ["front", "back", "front"].into_iter().for_each(toggle);
/// assert!(open.contains_key("back") && !open.contains_key("front"));
/// ```
#[derive(Debug)]
pub enum Entry<'a, K, V> {
    /// The key has a value.
    Occupied(OccupiedEntry<'a, K, V>),
    /// The key has none.
    Vacant(VacantEntry<'a, K, V>),
}

/// A locked key that has a value.
pub struct OccupiedEntry<'a, K, V> {
    pub(super) guard: WriteGuard<'a, K, V>,
    pub(super) place: Place<'a, K, V>,
    /// The key that `entry` was given.
    pub(super) key: K,
}

/// A locked key that has no value. Until it is given one, the key is absent to `len`,
/// `contains_key` and iteration.
pub struct VacantEntry<'a, K, V>(pub(super) Placeholder<'a, K, V>);

impl<'a, K, V> Entry<'a, K, V> {
    /// The key.
    pub fn key(&self) -> &K {
        match self {
            Self::Occupied(entry) => entry.key(),
            Self::Vacant(entry) => entry.key(),
        }
    }

    /// Unlocks the key and returns it.
    pub fn into_key(self) -> K
    where
        K: Clone,
    {
        match self {
            Self::Occupied(entry) => entry.into_key(),
            Self::Vacant(entry) => entry.into_key(),
        }
    }

    /// Calls `change` on the value, if there is one.
    #[inline]
    pub fn and_modify(mut self, change: impl FnOnce(&mut V)) -> Self {
        match &mut self {
            Self::Occupied(entry) => change(entry.get_mut()),
            Self::Vacant(_) => drop(change),
        }
        self
    }

    /// Inserts the default value if there is none.
    #[inline]
    pub fn or_default(self) -> RefMut<'a, K, V>
    where
        V: Default,
    {
        self.or_insert_with(V::default)
    }

    /// Inserts `value` if there is none.
    #[inline]
    pub fn or_insert(self, value: V) -> RefMut<'a, K, V> {
        self.or_insert_with(|| value)
    }

    /// Inserts `make()` if there is no value. If `make` panics, the key stays absent.
    #[inline]
    pub fn or_insert_with(self, make: impl FnOnce() -> V) -> RefMut<'a, K, V> {
        let Ok(guard) = self.or_try_insert_with(|| Ok::<V, Infallible>(make()));
        guard
    }

    /// As [`or_insert_with`](Self::or_insert_with), for a closure that can fail.
    ///
    /// # Errors
    ///
    /// The closure's error. The key then stays absent.
    #[inline]
    pub fn or_try_insert_with<E>(
        self,
        make: impl FnOnce() -> Result<V, E>,
    ) -> Result<RefMut<'a, K, V>, E> {
        match self {
            Self::Occupied(entry) => {
                drop(make);
                Ok(entry.into_ref())
            }
            Self::Vacant(entry) => match make() {
                Ok(value) => Ok(entry.insert(value)),
                Err(error) => {
                    drop(entry);
                    Err(error)
                }
            },
        }
    }

    /// Sets the value, and drops any old one.
    pub fn insert(self, value: V) -> RefMut<'a, K, V> {
        match self {
            Self::Occupied(entry) => entry.set(value).into_ref(),
            Self::Vacant(entry) => entry.insert(value),
        }
    }

    /// As [`insert`](Self::insert), but returns an entry.
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V>
    where
        K: Clone,
    {
        match self {
            Self::Occupied(entry) => entry.set(value),
            Self::Vacant(entry) => entry.insert_entry(value),
        }
    }
}

impl<'a, K, V> OccupiedEntry<'a, K, V> {
    /// The stored key.
    #[inline]
    pub fn key(&self) -> &K {
        self.guard.pair().0
    }

    /// Unlocks the key, and returns the one that the entry was asked for with.
    pub fn into_key(self) -> K {
        self.key
    }

    /// The value.
    #[inline]
    pub fn get(&self) -> &V {
        self.guard.pair().1
    }

    /// The value, to change in place.
    #[inline]
    pub fn get_mut(&mut self) -> &mut V {
        self.guard.pair_mut().1
    }

    /// Sets the value and returns the old one.
    #[inline]
    pub fn insert(&mut self, value: V) -> V {
        mem::replace(self.get_mut(), value)
    }

    /// Turns the entry into a guard, without unlocking.
    #[inline]
    pub fn into_ref(self) -> RefMut<'a, K, V> {
        drop(self.key);
        RefMut(self.guard)
    }

    /// Removes the key and returns its value.
    #[inline]
    pub fn remove(self) -> V {
        let value = self.place.remove(self.guard);
        drop(self.key);
        value
    }

    /// Removes the key, and returns a clone of the stored one with its value.
    pub fn remove_entry(self) -> (K, V)
    where
        K: Clone,
    {
        (self.key().clone(), self.remove())
    }

    /// Stores `value` under the key that the entry was asked for with, and returns a clone of the
    /// old key with the old value.
    pub fn replace_entry(self, value: V) -> (K, V)
    where
        K: Clone,
    {
        (self.key().clone(), self.place.replace(self.guard, self.key, value))
    }

    fn set(mut self, value: V) -> Self {
        drop(self.insert(value));
        self
    }
}

impl<'a, K, V> VacantEntry<'a, K, V> {
    /// The key.
    #[inline]
    pub fn key(&self) -> &K {
        self.0.key()
    }

    /// Leaves the key absent, and returns a clone of it.
    pub fn into_key(self) -> K
    where
        K: Clone,
    {
        let key = self.key().clone();
        drop(self);
        key
    }

    /// Gives the key a value.
    #[inline]
    pub fn insert(self, value: V) -> RefMut<'a, K, V> {
        RefMut(self.0.fill(value).1)
    }

    /// As [`insert`](Self::insert), but returns an entry.
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V>
    where
        K: Clone,
    {
        let key = self.key().clone();
        let (place, guard) = self.0.fill(value);
        OccupiedEntry { guard, place, key }
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for OccupiedEntry<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OccupiedEntry").field("key", self.key()).field("value", self.get()).finish()
    }
}

impl<K: fmt::Debug, V> fmt::Debug for VacantEntry<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VacantEntry").field("key", self.key()).finish()
    }
}

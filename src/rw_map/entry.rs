//! [`Entry`]: one key, locked for writing whether or not it has a value.
//!
//! Whatever goes unused is dropped before the result is built. Rust leaks a result if a destructor,
//! or the waker of a waiter for the key, panics on the way out. A leaked guard would lock its key
//! for ever.

use std::convert::Infallible;
use std::{fmt, mem};

use super::RefMut;
use crate::hash::Route;
use crate::raw::rw::{Claimed, Occupied, RawRwMap, Vacancy};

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
/// for door in ["front", "back", "front"] {
///     toggle(door);
/// }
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
    entry: Occupied<'a, K, V>,
    /// The key that `entry` was given.
    key: K,
}

/// A locked key that has no value. Until it is given one, the key is absent to `len`,
/// `contains_key` and iteration.
pub struct VacantEntry<'a, K, V>(Vacancy<'a, K, V>);

impl<'a, K, V> Entry<'a, K, V> {
    #[inline(always)]
    pub(super) fn new(
        map: &'a RawRwMap<K, V>,
        route: Route,
        claimed: Claimed<'a, K, V, true>,
    ) -> Self {
        match claimed {
            Claimed::Present(guard, key) => {
                Self::Occupied(OccupiedEntry { entry: map.occupied(guard, route), key })
            }
            Claimed::Vacant(vacancy) => Self::Vacant(VacantEntry(vacancy)),
        }
    }

    /// The key.
    pub fn key(&self) -> &K {
        match self {
            Self::Occupied(entry) => entry.key(),
            Self::Vacant(entry) => entry.key(),
        }
    }

    /// Unlocks the key and returns it.
    pub fn into_key(self) -> K {
        match self {
            Self::Occupied(entry) => entry.into_key(),
            Self::Vacant(entry) => entry.into_key(),
        }
    }

    /// Calls `change` on the value, if there is one.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let seen = RwMap::new();
    /// let see = |bird| *seen.entry(bird).and_modify(|times| *times += 1).or_insert(1);
    /// assert_eq!(["wren", "owl", "wren"].map(see), [1, 1, 2]);
    /// ```
    #[inline]
    pub fn and_modify(mut self, change: impl FnOnce(&mut V)) -> Self {
        match &mut self {
            Self::Occupied(entry) => change(entry.get_mut()),
            Self::Vacant(_) => drop(change),
        }
        self
    }

    /// Inserts the default value if there is none.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let by_length: RwMap<usize, Vec<&str>> = RwMap::new();
    /// for tree in ["oak", "pine", "elm"] {
    ///     by_length.entry(tree.len()).or_default().push(tree);
    /// }
    /// assert_eq!(*by_length.get(&3).unwrap(), ["oak", "elm"]);
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn or_default(self) -> RefMut<'a, K, V>
    where
        V: Default,
    {
        self.or_insert_with(V::default)
    }

    /// Inserts `value` if there is none.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let owners = RwMap::new();
    /// let claim = |name| *owners.entry("flag").or_insert(name);
    /// assert_eq!(["ann", "bob"].map(claim), ["ann", "ann"]);
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn or_insert(self, value: V) -> RefMut<'a, K, V> {
        self.or_insert_with(|| value)
    }

    /// Inserts `make()` if there is no value. If `make` panics, the key stays absent.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let paths = RwMap::from([("home", String::from("/home/ann"))]);
    /// // The closure may use the map's other keys.
    /// let mail = || format!("{}/mail", paths.get("home").unwrap());
    /// assert_eq!(*paths.entry("mail").or_insert_with(mail), "/home/ann/mail");
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn or_insert_with(self, make: impl FnOnce() -> V) -> RefMut<'a, K, V> {
        let Ok(guard) = self.or_try_insert_with(|| Ok::<V, Infallible>(make()));
        guard
    }

    /// As [`or_insert_with`](Self::or_insert_with), for a closure that can fail.
    ///
    /// # Errors
    ///
    /// The closure's error. The key then stays absent.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let limits: RwMap<&str, u32> = RwMap::new();
    /// assert!(limits.entry("files").or_try_insert_with(|| "many".parse()).is_err());
    /// assert!(limits.is_empty());
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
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
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let logs = RwMap::from([("build", vec!["failed"])]);
    /// // Nobody sees the log while it is empty.
    /// logs.entry("build").insert(Vec::new()).push("started");
    /// assert_eq!(*logs.get("build").unwrap(), ["started"]);
    /// ```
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
        self.entry.guard.key()
    }

    /// Unlocks the key, and returns the one that the entry was asked for with.
    pub fn into_key(self) -> K {
        drop(self.entry);
        self.key
    }

    /// The value.
    #[inline]
    pub fn get(&self) -> &V {
        self.entry.guard.pair().1
    }

    /// The value, to change in place.
    #[inline]
    pub fn get_mut(&mut self) -> &mut V {
        self.entry.guard.pair_mut().1
    }

    /// Sets the value and returns the old one.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// use brentmap::rw_map::Entry;
    ///
    /// let best = RwMap::from([("ann", 70)]);
    /// if let Entry::Occupied(mut entry) = best.entry("ann") {
    ///     // No other writer can come between the test and the change.
    ///     if *entry.get() < 85 {
    ///         assert_eq!(entry.insert(85), 70);
    ///     }
    /// }
    /// ```
    #[inline]
    pub fn insert(&mut self, value: V) -> V {
        mem::replace(self.get_mut(), value)
    }

    /// Turns the entry into a guard, without unlocking.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// use brentmap::rw_map::Entry;
    ///
    /// let queues = RwMap::from([("mail", vec![1])]);
    /// let queue = |name| match queues.entry(name) {
    ///     Entry::Occupied(entry) => entry.into_ref(),
    ///     Entry::Vacant(entry) => entry.insert(Vec::with_capacity(64)),
    /// };
    /// queue("mail").push(2);
    /// assert_eq!(*queue("mail"), [1, 2]);
    /// ```
    #[inline]
    pub fn into_ref(self) -> RefMut<'a, K, V> {
        drop(self.key);
        RefMut(self.entry.guard)
    }

    /// Removes the key and returns its value.
    #[inline]
    pub fn remove(self) -> V {
        let (key, value) = self.remove_entry();
        drop(key);
        value
    }

    /// Removes the key, and returns the stored one with its value.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// use brentmap::rw_map::Entry;
    ///
    /// let users = RwMap::from([("file", 1)]);
    /// if let Entry::Occupied(mut entry) = users.entry("file") {
    ///     *entry.get_mut() -= 1;
    ///     if *entry.get() == 0 {
    ///         assert_eq!(entry.remove_entry(), ("file", 0));
    ///     }
    /// }
    /// assert!(users.is_empty());
    /// ```
    #[inline]
    pub fn remove_entry(self) -> (K, V) {
        let pair = self.entry.remove();
        drop(self.key);
        pair
    }

    /// Stores `value` under the key that the entry was asked for with, and returns the old key with
    /// the old value. The key is present throughout.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// use brentmap::rw_map::Entry;
    /// use std::sync::Arc;
    ///
    /// let old = Arc::new("id");
    /// let new = Arc::new("id");
    /// let map = RwMap::from([(Arc::clone(&old), 1)]);
    /// if let Entry::Occupied(entry) = map.entry(Arc::clone(&new)) {
    ///     assert!(Arc::ptr_eq(&entry.replace_entry(2).0, &old));
    /// }
    /// assert!(Arc::ptr_eq(map.get(&old).unwrap().key(), &new));
    /// ```
    pub fn replace_entry(self, value: V) -> (K, V) {
        self.entry.replace(self.key, value)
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

    /// Leaves the key absent, and returns it.
    pub fn into_key(self) -> K {
        self.0.into_key()
    }

    /// Gives the key a value.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// use brentmap::rw_map::Entry;
    ///
    /// let lengths = RwMap::new();
    /// if let Entry::Vacant(entry) = lengths.entry(String::from("willow")) {
    ///     let length = entry.key().len();
    ///     assert!(!lengths.contains_key("willow"));
    ///     entry.insert(length);
    /// }
    /// assert_eq!(*lengths.get("willow").unwrap(), 6);
    /// ```
    #[inline]
    pub fn insert(self, value: V) -> RefMut<'a, K, V> {
        RefMut(self.0.fill(value))
    }

    /// As [`insert`](Self::insert), but returns an entry.
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V>
    where
        K: Clone,
    {
        let key = self.key().clone();
        OccupiedEntry { entry: self.0.occupy(value), key }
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

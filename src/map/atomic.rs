//! Operations that look at a key and act on it in one step. Each locks the key's place, which is
//! its entry or the spot where that would go.
//!
//! Two habits here are deliberate. The locked place is a local, so keys, values and closures that
//! go unused are dropped after the lock is released. And they are dropped before the result is
//! built, because Rust leaks a result if a destructor panics on the way out, and a leaked `Ref`
//! would keep its entry until the map is dropped.

use std::convert::Infallible;
use std::error::Error;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::{BrentMap, Ref, has_key};
use crate::raw::{Place, VacantPlace};

/// What the closure of [`BrentMap::compute`] wants done with the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op<V> {
    /// Leave it as it is, present or absent.
    Keep,
    /// Give it this value.
    Put(V),
    /// Remove it if it is present.
    Remove,
}

/// What [`BrentMap::compute`] did.
#[derive(Debug)]
pub enum Outcome<'a, K, V> {
    /// The key was absent and still is.
    Absent,
    /// The key kept this entry.
    Unchanged(Ref<'a, K, V>),
    /// The key was absent and now has this entry.
    Inserted(Ref<'a, K, V>),
    /// The key's entry was replaced.
    Replaced {
        /// The entry that left the map.
        old: Ref<'a, K, V>,
        /// The entry that took its place.
        new: Ref<'a, K, V>,
    },
    /// This entry was removed.
    Removed(Ref<'a, K, V>),
}

/// The error of [`BrentMap::try_insert`]: the key is present.
#[derive(Debug)]
pub struct OccupiedError<'a, K, V> {
    /// The entry in the map.
    pub current: Ref<'a, K, V>,
    /// The key that was not inserted.
    pub key: K,
    /// The value that was not inserted.
    pub value: V,
}

impl<K, V> fmt::Display for OccupiedError<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the key is already in the map")
    }
}

impl<K: fmt::Debug, V: fmt::Debug> Error for OccupiedError<'_, K, V> {}

impl<K: Hash + Eq, V, S: BuildHasher> BrentMap<K, V, S> {
    /// Inserts an entry unless the key is present, in which case it takes no lock.
    ///
    /// # Errors
    ///
    /// If the key is present. The error holds its entry, and gives `key` and `value` back.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let owners = BrentMap::new();
    /// assert!(owners.try_insert("printer", "first").is_ok());
    /// let taken = owners.try_insert("printer", "second").unwrap_err();
    /// assert_eq!((*taken.current, taken.value), ("first", "second"));
    /// ```
    pub fn try_insert(&self, key: K, value: V) -> Result<Ref<'_, K, V>, OccupiedError<'_, K, V>> {
        match self.vacancy(&key) {
            Ok(place) => Ok(Ref(place.insert_and_protect((key, value), self.reroute()))),
            Err(current) => Err(OccupiedError { current, key, value }),
        }
    }

    /// Inserts `make()` unless the key is present, in which case it takes no lock. It is
    /// [`get_or_insert_with`](Self::get_or_insert_with), but also tells you which happened.
    ///
    /// Of all the threads that race on an absent key, one runs its closure,
    /// [under the shard's lock](crate::guide::updates), and gets `Ok` with the new entry.
    ///
    /// # Errors
    ///
    /// If the key is present. The error is the entry that was there, and the closure has not run.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let rooms = BrentMap::new();
    /// let mut opened = 0;
    /// for guest in ["ada", "bo"] {
    ///     match rooms.try_insert_with("lobby", || format!("hosted by {guest}")) {
    ///         Ok(_new) => opened += 1,
    ///         Err(existing) => assert_eq!(*existing, "hosted by ada"),
    ///     }
    /// }
    /// assert_eq!(opened, 1);
    /// ```
    pub fn try_insert_with(
        &self,
        key: K,
        make: impl FnOnce() -> V,
    ) -> Result<Ref<'_, K, V>, Ref<'_, K, V>> {
        let place = match self.vacancy(&key) {
            Ok(place) => place,
            Err(current) => {
                drop(key);
                drop(make);
                return Err(current);
            }
        };
        let value = make();
        Ok(Ref(place.insert_and_protect((key, value), self.reroute())))
    }

    /// Returns the key's entry, after inserting `value` if the key is absent. It takes no lock if
    /// the key is present.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
    ///
    /// let hits = BrentMap::new();
    /// for page in ["/", "/about", "/"] {
    ///     hits.get_or_insert(page, AtomicU64::new(0)).fetch_add(1, Relaxed);
    /// }
    /// assert_eq!(hits.get("/").unwrap().load(Relaxed), 2);
    /// ```
    pub fn get_or_insert(&self, key: K, value: V) -> Ref<'_, K, V> {
        self.get_or_insert_with(key, || value)
    }

    /// Returns the key's entry, after inserting `make()` if the key is absent. It takes no lock
    /// if the key is present.
    ///
    /// Of all the threads that race on an absent key, one runs its closure,
    /// [under the shard's lock](crate::guide::updates).
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let squares = BrentMap::new();
    /// assert_eq!(*squares.get_or_insert_with(12, || 12 * 12), 144);
    /// assert_eq!(*squares.get_or_insert_with(12, || unreachable!()), 144);
    /// ```
    pub fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> Ref<'_, K, V> {
        let Ok(entry) = self.get_or_try_insert_with(key, || Ok::<V, Infallible>(make()));
        entry
    }

    /// As [`get_or_insert_with`](Self::get_or_insert_with), for a closure that can fail.
    ///
    /// # Errors
    ///
    /// The closure's error. The key then stays absent.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let parsed = BrentMap::<_, u16>::new();
    /// assert!(parsed.get_or_try_insert_with("port", || "eighty".parse()).is_err());
    /// assert_eq!(*parsed.get_or_try_insert_with("port", || "80".parse()).unwrap(), 80);
    /// ```
    pub fn get_or_try_insert_with<E>(
        &self,
        key: K,
        make: impl FnOnce() -> Result<V, E>,
    ) -> Result<Ref<'_, K, V>, E> {
        let place = match self.vacancy(&key) {
            Ok(place) => place,
            Err(current) => {
                drop(key);
                drop(make);
                return Ok(current);
            }
        };
        let value = make()?;
        Ok(Ref(place.insert_and_protect((key, value), self.reroute())))
    }

    /// Replaces a present key's value by `change(&old)`, and returns the new entry.
    ///
    /// The closure runs at most once, [under the shard's lock](crate::guide::updates). The key is
    /// cloned because readers may still hold the old entry.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let stock = BrentMap::from([("nails", 10)]);
    /// assert_eq!(*stock.update("nails", |n| n - 3).unwrap(), 7);
    /// assert!(stock.update("screws", |n| n - 3).is_none());
    /// ```
    pub fn update<Q>(&self, key: &Q, change: impl FnOnce(&V) -> V) -> Option<Ref<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        K: Clone,
    {
        // Declared before the place, so that if `change` panics it is dropped under no lock.
        let own_key;
        let place = self.raw.occupied(self.router.route(key), has_key(key))?;
        own_key = place.get().0.clone();
        let value = change(&place.get().1);
        Some(Ref(place.replace_and_protect((own_key, value), self.reroute())))
    }

    /// Sets a key's value to `make(old)`, whether or not it had one, and returns the new entry.
    ///
    /// The closure runs once, [under the shard's lock](crate::guide::updates).
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let counts = BrentMap::new();
    /// for word in "to be or not to be".split(' ') {
    ///     counts.upsert(word, |count| count.map_or(1, |n| n + 1));
    /// }
    /// assert_eq!(*counts.get("be").unwrap(), 2);
    /// ```
    pub fn upsert(&self, key: K, make: impl FnOnce(Option<&V>) -> V) -> Ref<'_, K, V> {
        Ref(match self.place(&key) {
            Place::Occupied(place) => {
                let value = make(Some(&place.get().1));
                place.replace_and_protect((key, value), self.reroute())
            }
            Place::Vacant(place) => {
                let value = make(None);
                place.insert_and_protect((key, value), self.reroute())
            }
        })
    }

    /// Shows a key's value to `decide`, and does what it says, in one atomic step.
    ///
    /// The closure runs once, [under the shard's lock](crate::guide::updates).
    ///
    /// ```
    /// use brentmap::{BrentMap, Op, Outcome};
    ///
    /// let users = BrentMap::from([("file", 2)]);
    /// let release = |count: Option<&u32>| match count {
    ///     None => Op::Keep,
    ///     Some(1) => Op::Remove,
    ///     Some(n) => Op::Put(n - 1),
    /// };
    /// let first = users.compute("file", release);
    /// assert!(matches!(first, Outcome::Replaced { new, .. } if *new == 1));
    /// assert!(matches!(users.compute("file", release), Outcome::Removed(_)));
    /// assert!(matches!(users.compute("file", release), Outcome::Absent));
    /// ```
    pub fn compute(&self, key: K, decide: impl FnOnce(Option<&V>) -> Op<V>) -> Outcome<'_, K, V> {
        let outcome = match self.place(&key) {
            Place::Occupied(place) => match decide(Some(&place.get().1)) {
                Op::Keep => Outcome::Unchanged(Ref(place.keep())),
                Op::Remove => Outcome::Removed(Ref(place.remove())),
                Op::Put(value) => {
                    let (old, new) = place.exchange((key, value), self.reroute());
                    return Outcome::Replaced { old: Ref(old), new: Ref(new) };
                }
            },
            Place::Vacant(place) => match decide(None) {
                Op::Keep | Op::Remove => {
                    place.leave();
                    Outcome::Absent
                }
                Op::Put(value) => {
                    let new = place.insert_and_protect((key, value), self.reroute());
                    return Outcome::Inserted(Ref(new));
                }
            },
        };
        drop(key);
        outcome
    }

    /// The locked place of an absent key, or else its entry, found without a lock if possible.
    #[inline]
    pub(super) fn vacancy<Q>(&self, key: &Q) -> Result<VacantPlace<'_, (K, V)>, Ref<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        // Checked even if the key is present, so that the mistake does not hide until it is not.
        self.raw.forbid_reentry();
        let route = self.router.route(key);
        if let Some(current) = self.raw.get(route, has_key(key)) {
            return Err(Ref(current));
        }
        match self.raw.entry(route, has_key(key)) {
            Place::Vacant(place) => Ok(place),
            Place::Occupied(place) => Err(Ref(place.keep())),
        }
    }
}

impl<K, V, S: BuildHasher> BrentMap<K, V, S> {
    /// Removes a key if `condition` accepts its entry, and returns that entry.
    ///
    /// The closure runs at most once, [under the shard's lock](crate::guide::updates). As with
    /// [`remove`](Self::remove), the entry is lent to you and a later write drops it.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let leases = BrentMap::from([("disk", "worker 1")]);
    /// assert!(leases.remove_if("disk", |_, holder| *holder == "worker 2").is_none());
    /// assert!(leases.remove_if("disk", |_, holder| *holder == "worker 1").is_some());
    /// ```
    #[inline]
    pub fn remove_if<Q>(
        &self,
        key: &Q,
        condition: impl FnOnce(&K, &V) -> bool,
    ) -> Option<Ref<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let place = self.raw.occupied(self.router.route(key), has_key(key))?;
        let (key, value) = place.get();
        if condition(key, value) {
            Some(Ref(place.remove()))
        } else {
            place.leave();
            None
        }
    }
}

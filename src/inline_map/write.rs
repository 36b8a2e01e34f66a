//! Writes to one key. Each takes effect in one step, under its shard's lock.

use std::error::Error;
use std::fmt;
use std::hash::{BuildHasher, Hash};

use bytemuck::{NoUninit, bytes_of};

use super::{InlineMap, is};
use crate::raw::Change;

/// The error of [`InlineMap::try_insert`]: the key is present.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OccupiedError<K, V> {
    /// The value in the map.
    pub current: V,
    /// The key that was not inserted.
    pub key: K,
    /// The value that was not inserted.
    pub value: V,
}

impl<K, V> fmt::Display for OccupiedError<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the key is already in the map")
    }
}

impl<K: fmt::Debug, V: fmt::Debug> Error for OccupiedError<K, V> {}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> InlineMap<K, V, S> {
    /// Sets a key's value, and returns the value that this replaced. If an equal key is present,
    /// the map keeps that one.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let map = InlineMap::new();
    /// assert_eq!(map.insert(0_u64, 'a'), None);
    /// assert_eq!(map.insert(0, 'b'), Some('a'));
    /// ```
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        let mut replaced = None;
        self.upsert(key, |old| {
            replaced = old;
            value
        });
        replaced
    }

    /// Removes a key and returns its value.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// // Of the threads that race to redeem a voucher, exactly one gets its worth.
    /// let vouchers = InlineMap::from([(4711, 25)]);
    /// assert_eq!(vouchers.remove(&4711), Some(25));
    /// assert_eq!(vouchers.remove(&4711), None);
    /// ```
    #[inline]
    pub fn remove(&self, key: &K) -> Option<V> {
        self.change(key, |_, _| Change::Remove)
    }

    /// Inserts a pair and returns its value, unless the key is present, in which case it takes no
    /// lock.
    ///
    /// # Errors
    ///
    /// If the key is present. The error holds the value that it has.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let owners = InlineMap::new();
    /// assert_eq!(owners.try_insert(80_u16, 1001), Ok(1001));
    /// assert_eq!(owners.try_insert(80, 1002).unwrap_err().current, 1001);
    /// ```
    #[inline]
    pub fn try_insert(&self, key: K, value: V) -> Result<V, OccupiedError<K, V>> {
        let mut is_new = false;
        let current = self.get_or_insert_with(key, || {
            is_new = true;
            value
        });
        if is_new { Ok(value) } else { Err(OccupiedError { current, key, value }) }
    }

    /// Returns a key's value, after inserting `value` if it had none. If the key is present this
    /// takes no lock.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let first_seen = InlineMap::new();
    /// assert_eq!(first_seen.get_or_insert([10_u8, 0, 0, 7], 1200), 1200);
    /// assert_eq!(first_seen.get_or_insert([10, 0, 0, 7], 1260), 1200);
    /// ```
    #[inline]
    pub fn get_or_insert(&self, key: K, value: V) -> V {
        self.get_or_insert_with(key, || value)
    }

    /// Returns a key's value, after inserting `make()` if it had none. If the key is present this
    /// takes no lock.
    ///
    /// Of all the threads that race on an absent key, one runs its closure,
    /// [under the shard's lock](crate::guide::updates).
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
    ///
    /// // Numbers the keys with no gaps, however many threads race.
    /// let ids = InlineMap::new();
    /// let next = AtomicU32::new(0);
    /// let id_of = |key: char| ids.get_or_insert_with(key, || next.fetch_add(1, Relaxed));
    /// assert_eq!(['x', 'y', 'x'].map(id_of), [0, 1, 0]);
    /// ```
    #[inline]
    pub fn get_or_insert_with(&self, key: K, make: impl FnOnce() -> V) -> V {
        // Checked even if the key is present, so that the mistake does not hide until it is not.
        self.raw.forbid_reentry();
        if let Some(value) = self.get(&key) {
            return value;
        }
        self.upsert(key, |current| current.unwrap_or_else(make))
    }

    /// Replaces a key's value by what `change` makes of it, and returns the new value. An absent
    /// key stays absent.
    ///
    /// The closure runs at most once, [under the shard's lock](crate::guide::updates).
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let stock = InlineMap::from([(1, 90)]);
    /// assert_eq!(stock.update(&1, |count| count - 5), Some(85));
    /// assert_eq!(stock.update(&2, |count| count - 5), None);
    /// ```
    #[inline]
    pub fn update(&self, key: &K, change: impl FnOnce(V) -> V) -> Option<V> {
        let mut new = None;
        self.change(key, |_, old| {
            let value = change(old);
            new = Some(value);
            Change::Set(value)
        });
        new
    }

    /// Sets a key's value to what `make` returns for the old one, if any, and returns the new
    /// value.
    ///
    /// The closure runs once, [under the shard's lock](crate::guide::updates).
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let letters = InlineMap::new();
    /// for letter in "banana".chars() {
    ///     letters.upsert(letter, |count| count.unwrap_or(0) + 1);
    /// }
    /// assert_eq!(letters.get(&'a'), Some(3));
    /// ```
    #[inline]
    pub fn upsert(&self, key: K, make: impl FnOnce(Option<V>) -> V) -> V {
        self.raw.upsert((self.router.route(&key), key), is(&key), self.reroute(), make)
    }

    /// Removes a key if `condition` accepts its pair, and then returns the value.
    ///
    /// The closure runs at most once, [under the shard's lock](crate::guide::updates).
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let expiries = InlineMap::from([(1, 50), (2, 200)]);
    /// assert_eq!(expiries.remove_if(&1, |_, expiry| expiry < 100), Some(50));
    /// assert_eq!(expiries.remove_if(&2, |_, expiry| expiry < 100), None);
    /// ```
    #[inline]
    pub fn remove_if(&self, key: &K, condition: impl FnOnce(K, V) -> bool) -> Option<V> {
        let mut is_met = false;
        let value = self.change(key, |key, value| {
            is_met = condition(key, value);
            if is_met { Change::Remove } else { Change::Keep }
        });
        value.filter(|_| is_met)
    }

    /// Sets a key's value to `new` if it is `current`, and then returns the old value. Values are
    /// compared by their bytes, so a NaN matches itself and `0.0` does not match `-0.0`.
    ///
    /// # Errors
    ///
    /// The value that the key has instead, or `None` if it is absent.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let owners = InlineMap::from([(1, 0)]);
    /// assert_eq!(owners.compare_exchange(&1, 0, 7), Ok(0));
    /// assert_eq!(owners.compare_exchange(&1, 0, 8), Err(Some(7)));
    /// assert_eq!(owners.compare_exchange(&2, 0, 8), Err(None));
    /// ```
    #[inline]
    pub fn compare_exchange(&self, key: &K, current: V, new: V) -> Result<V, Option<V>> {
        let decide =
            |_, old| if same_bytes(old, current) { Change::Set(new) } else { Change::Keep };
        let old = self.change(key, decide);
        match old {
            Some(value) if same_bytes(value, current) => Ok(value),
            _ => Err(old),
        }
    }

    /// Removes a key, and returns the stored one with its value.
    #[inline]
    pub(super) fn remove_pair(&self, key: &K) -> Option<(K, V)> {
        let mut pair = None;
        self.change(key, |stored, value| {
            pair = Some((stored, value));
            Change::Remove
        });
        pair
    }

    #[inline(always)]
    fn change(&self, key: &K, decide: impl FnOnce(K, V) -> Change<V>) -> Option<V> {
        self.raw.change(self.router.route(key), is(key), self.reroute(), decide)
    }
}

#[inline(always)]
pub(super) fn same_bytes<V: NoUninit>(one: V, other: V) -> bool {
    bytes_of(&one) == bytes_of(&other)
}

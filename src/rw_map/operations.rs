//! The operations on one key.

use std::hash::{BuildHasher, Hash};
use std::mem;

use equivalent::Equivalent;

use super::locking::{Claim, has_value_for};
use super::place::Place;
use super::{Entry, OccupiedEntry, Ref, RefMut, RwMap, TryResult, VacantEntry};
use crate::raw::entry_lock::{Wait, WriteGuard};

impl<K, V, S: BuildHasher> RwMap<K, V, S> {
    /// Locks a key's value for reading. It waits while a [`RefMut`] or an [`Entry`] holds the key.
    ///
    /// The key may be any borrowed form of `K`, or anything else that is [`Equivalent`] to it and
    /// hashes as it does.
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.lock(self.route(key), key, Wait::Yes).ok().map(Ref)
    }

    /// Locks a key's value for writing. It waits while any other guard holds the key.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let stock = RwMap::from([("nails", 10)]);
    /// let mut nails = stock.get_mut("nails").unwrap();
    ///
    /// // Every other key is free meanwhile.
    /// stock.insert("screws", 4);
    /// *nails -= *stock.get("screws").unwrap();
    /// assert_eq!(*nails, 6);
    /// ```
    #[inline(always)]
    pub fn get_mut<Q>(&self, key: &Q) -> Option<RefMut<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.lock(self.route(key), key, Wait::Yes).ok().map(RefMut)
    }

    /// As [`get`](Self::get), but says [`Locked`](TryResult::Locked) where that would wait.
    #[inline]
    pub fn try_get<Q>(&self, key: &Q) -> TryResult<Ref<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        TryResult::new(self.lock(self.route(key), key, Wait::No).map(Ref))
    }

    /// As [`get_mut`](Self::get_mut), but says [`Locked`](TryResult::Locked) where that would wait.
    #[inline]
    pub fn try_get_mut<Q>(&self, key: &Q) -> TryResult<RefMut<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        TryResult::new(self.lock(self.route(key), key, Wait::No).map(RefMut))
    }

    /// Shows a key's entry to `look` under a read guard, and returns its answer.
    #[inline]
    pub fn view<Q, R>(&self, key: &Q, look: impl FnOnce(&K, &V) -> R) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.get(key).map(|entry| look(entry.key(), entry.value()))
    }

    /// Whether the key has a value. It waits for no guard.
    #[inline(always)]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.entries.raw.peek(self.route(key), |entry| has_value_for(key, entry), |_| ()).is_some()
    }

    /// Removes a key and returns its value, once every guard on it has gone. Unlike
    /// [`remove`](Self::remove), it clones no key.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let (sender, receiver) = std::sync::mpsc::channel();
    /// let pending = RwMap::from([(7, sender)]);
    /// pending.take(&7).unwrap().send("reply").unwrap();
    /// assert_eq!(Vec::from_iter(receiver), ["reply"]);
    /// ```
    #[inline]
    pub fn take<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.take_if(key, |_, _| true)
    }

    /// As [`take`](Self::take), if `condition` accepts the entry. It may also change the value.
    #[inline]
    pub fn take_if<Q>(&self, key: &Q, condition: impl FnOnce(&K, &mut V) -> bool) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.accepted(key, condition).map(|(place, guard)| place.remove(guard))
    }

    /// Removes a key, once every guard on it has gone, and returns it with its value.
    ///
    /// The key is a clone, because other lookups may still be comparing the stored one.
    #[inline]
    pub fn remove<Q>(&self, key: &Q) -> Option<(K, V)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        K: Clone,
    {
        self.remove_if_mut(key, |_, _| true)
    }

    /// As [`remove`](Self::remove), if `condition` accepts the entry.
    #[inline]
    pub fn remove_if<Q>(&self, key: &Q, condition: impl FnOnce(&K, &V) -> bool) -> Option<(K, V)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        K: Clone,
    {
        self.remove_if_mut(key, |key, value| condition(key, value))
    }

    /// As [`remove_if`](Self::remove_if), for a condition that may also change the value.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let users = RwMap::from([("file", 2)]);
    /// let release = |_: &&str, count: &mut u32| {
    ///     *count -= 1;
    ///     *count == 0
    /// };
    /// assert_eq!(users.remove_if_mut("file", release), None);
    /// assert_eq!(users.remove_if_mut("file", release), Some(("file", 0)));
    /// ```
    #[inline]
    pub fn remove_if_mut<Q>(
        &self,
        key: &Q,
        condition: impl FnOnce(&K, &mut V) -> bool,
    ) -> Option<(K, V)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        K: Clone,
    {
        // The key is cloned first, so that a panic there changes nothing.
        let (place, guard) = self.accepted(key, condition)?;
        Some((guard.pair().0.clone(), place.remove(guard)))
    }

    /// Replaces a present key's value by `change(&key, value)`. If `change` panics, the key is
    /// removed.
    #[inline]
    pub fn alter<Q>(&self, key: &Q, change: impl FnOnce(&K, V) -> V)
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        if let Some((place, guard)) = self.accepted(key, |_, _| true) {
            place.alter(guard, change);
        }
    }

    /// Write-locks a present key, and keeps the lock if `condition` accepts the entry.
    #[inline(always)]
    fn accepted<Q>(
        &self,
        key: &Q,
        condition: impl FnOnce(&K, &mut V) -> bool,
    ) -> Option<(Place<'_, K, V>, WriteGuard<'_, K, V>)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let route = self.route(key);
        let mut guard: WriteGuard<'_, K, V> = self.lock(route, key, Wait::Yes).ok()?;
        let (key, value) = guard.pair_mut();
        condition(key, value).then(|| (self.place(route), guard))
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> RwMap<K, V, S> {
    /// Sets a key's value, once every guard on it has gone, and returns the old one. A key that is
    /// already stored stays.
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        let route = self.route(&key);
        let mut value = Some(value);
        let mut value = || value.take().expect("a key is either vacant or occupied");
        let fill = |vacancy| self.place(route).fill_and_unlock(vacancy, value());
        let Claim::Occupied(mut guard, key) = self.claim(route, key, Wait::Yes, fill) else {
            return None;
        };
        let old = mem::replace(guard.pair_mut().1, value());
        drop((guard, key));
        Some(old)
    }

    /// Locks a key for writing, whether or not it has a value.
    ///
    /// Only that key waits for the [`Entry`], so what fills it may be slow and may use the map.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// fn fibonacci(memo: &RwMap<u64, u64>, n: u64) -> u64 {
    ///     let compute = || if n < 2 { n } else { fibonacci(memo, n - 1) + fibonacci(memo, n - 2) };
    ///     *memo.entry(n).or_insert_with(compute)
    /// }
    /// assert_eq!(fibonacci(&RwMap::new(), 80), 23_416_728_348_467_685);
    /// ```
    #[inline]
    pub fn entry(&self, key: K) -> Entry<'_, K, V> {
        self.lock_entry(key, Wait::Yes).expect("a lock that is waited for is granted")
    }

    /// As [`entry`](Self::entry), but returns `None` where that would wait for a guard.
    #[inline]
    pub fn try_entry(&self, key: K) -> Option<Entry<'_, K, V>> {
        self.lock_entry(key, Wait::No)
    }

    #[inline(always)]
    fn lock_entry(&self, key: K, wait: Wait) -> Option<Entry<'_, K, V>> {
        let route = self.route(&key);
        match self.claim(route, key, wait, |vacancy| self.place(route).placeholder(vacancy)) {
            Claim::Occupied(guard, key) => {
                Some(Entry::Occupied(OccupiedEntry { guard, place: self.place(route), key }))
            }
            Claim::Vacant(placeholder) => Some(Entry::Vacant(VacantEntry(placeholder))),
            Claim::Busy => None,
        }
    }
}

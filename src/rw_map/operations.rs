//! The operations on one key.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::{Entry, Ref, RefMut, RwMap, TryResult};
use crate::raw::rw::{Attempt, Occupied, Purpose, Waiting};

impl<K, V, S: BuildHasher> RwMap<K, V, S> {
    /// Locks a key's value for reading. It waits while a [`RefMut`] or an [`Entry`] holds the key,
    /// and for a few milliseconds behind a writer that is queued.
    ///
    /// The key may be any borrowed form of `K`, or anything else that is [`Equivalent`] to it and
    /// hashes as it does.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let capitals = RwMap::from([(String::from("Peru"), "Lima")]);
    /// let capital = capitals.get("Peru").unwrap();
    /// assert_eq!(capital.pair(), (&String::from("Peru"), &"Lima"));
    ///
    /// // Until the guard is dropped, the key can be read but not written.
    /// assert!(capitals.try_get("Peru").is_present() && capitals.try_get_mut("Peru").is_locked());
    /// ```
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.raw.lock(self.route(key), key).map(Ref)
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
        self.raw.lock(self.route(key), key).map(RefMut)
    }

    /// As [`get`](Self::get), but says [`Locked`](TryResult::Locked) where a write guard or an
    /// [`Entry`] holds the key. It overtakes a writer that is only queued.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let rooms = RwMap::from([(1, "free"), (2, "free")]);
    /// let _cleaning = rooms.get_mut(&1);
    /// assert!(rooms.try_get(&1).is_locked());
    /// assert_eq!(*rooms.try_get(&2).unwrap(), "free");
    /// assert!(rooms.try_get(&3).is_absent());
    /// ```
    #[inline]
    pub fn try_get<Q>(&self, key: &Q) -> TryResult<Ref<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        TryResult::new(self.raw.try_lock(self.route(key), key, Waiting::Never).map(Ref))
    }

    /// As [`get_mut`](Self::get_mut), but says [`Locked`](TryResult::Locked) where that would wait.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let hits = RwMap::from([("home", 0)]);
    /// let count = || hits.try_get_mut("home").try_unwrap().map(|mut hits| *hits += 1);
    /// let report = hits.get("home");
    /// assert_eq!(count(), None);
    /// drop(report);
    /// assert_eq!(count(), Some(()));
    /// ```
    #[inline]
    pub fn try_get_mut<Q>(&self, key: &Q) -> TryResult<RefMut<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        TryResult::new(self.raw.try_lock(self.route(key), key, Waiting::Never).map(RefMut))
    }

    /// Shows a key's entry to `look` under a read guard, and returns its answer.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let words = RwMap::from([(1, String::from("acorn"))]);
    /// let length = words.view(&1, |_, word| word.len());
    ///
    /// // No guard is left, so the key can be written.
    /// words.remove(&1);
    /// assert_eq!(length, Some(5));
    /// ```
    #[inline]
    pub fn view<Q, R>(&self, key: &Q, look: impl FnOnce(&K, &V) -> R) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let entry = self.get(key)?;
        let answer = look(entry.key(), entry.value());
        // Rust would leak the result if a waiter's waker panicked after it was built.
        drop(entry);
        Some(answer)
    }

    /// Returns a clone of a key's value, which it makes under a read guard.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let greetings = RwMap::from([("en", String::from("hello"))]);
    /// let greeting = greetings.get_cloned("en").unwrap();
    ///
    /// // No guard is left, so the key can be written.
    /// greetings.insert("en", String::from("hi"));
    /// assert_eq!(greeting, "hello");
    /// ```
    #[inline]
    pub fn get_cloned<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        V: Clone,
    {
        self.view(key, |_, value| value.clone())
    }

    /// Whether the key has a value. It waits for no guard.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let map = RwMap::from([("written", 1)]);
    /// let _held = (map.get_mut("written"), map.entry("loading"));
    /// assert!(map.contains_key("written") && !map.contains_key("loading"));
    /// ```
    #[inline(always)]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.raw.contains(self.route(key), key)
    }

    /// Removes a key and returns its value, once every guard on it has gone. The stored key is
    /// dropped.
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
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let leases = RwMap::from([("printer", "ann")]);
    /// assert_eq!(leases.take_if("printer", |_, holder| *holder == "bob"), None);
    /// assert_eq!(leases.take_if("printer", |_, holder| *holder == "ann"), Some("ann"));
    /// ```
    #[inline]
    pub fn take_if<Q>(&self, key: &Q, condition: impl FnOnce(&K, &mut V) -> bool) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (key, value) = self.remove_if_mut(key, condition)?;
        // Rust would leak the result if the key's destructor panicked after it was built.
        drop(key);
        Some(value)
    }

    /// Removes a key, once every guard on it has gone, and returns the stored key with its value.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// use std::sync::Arc;
    ///
    /// let name: Arc<str> = Arc::from("ann");
    /// let ages = RwMap::from([(Arc::clone(&name), 36)]);
    /// let (stored, age) = ages.remove("ann").unwrap();
    /// assert!(Arc::ptr_eq(&stored, &name) && age == 36);
    ///
    /// // The map keeps nothing back.
    /// drop(stored);
    /// assert_eq!(Arc::strong_count(&name), 1);
    /// ```
    #[inline]
    pub fn remove<Q>(&self, key: &Q) -> Option<(K, V)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.remove_if_mut(key, |_, _| true)
    }

    /// As [`remove`](Self::remove), if `condition` accepts the entry.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let queues = RwMap::from([("idle", vec![]), ("busy", vec![1])]);
    /// // No other thread can push between the test and the removal.
    /// let close = |name| queues.remove_if(name, |_, jobs| jobs.is_empty()).is_some();
    /// assert!(close("idle") && !close("busy"));
    /// ```
    #[inline]
    pub fn remove_if<Q>(&self, key: &Q, condition: impl FnOnce(&K, &V) -> bool) -> Option<(K, V)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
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
    {
        self.accepted(key, condition).map(Occupied::remove)
    }

    /// Replaces a present key's value by `change(&key, value)`. If `change` panics, the key is
    /// removed.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let names = RwMap::from([(1, String::from("Ada"))]);
    /// names.alter(&1, |_, name| name + " Lovelace");
    /// names.alter(&2, |_, _| unreachable!("the key is absent"));
    /// assert_eq!(*names.get(&1).unwrap(), "Ada Lovelace");
    /// ```
    #[inline]
    pub fn alter<Q>(&self, key: &Q, change: impl FnOnce(&K, V) -> V)
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        if let Some(entry) = self.accepted(key, |_, _| true) {
            entry.alter(change);
        }
    }

    /// Write-locks a present key, and keeps the lock if `condition` accepts the entry.
    #[inline(always)]
    fn accepted<Q>(
        &self,
        key: &Q,
        condition: impl FnOnce(&K, &mut V) -> bool,
    ) -> Option<Occupied<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let route = self.route(key);
        self.raw.occupied(self.raw.lock(route, key)?, route).filter(condition)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> RwMap<K, V, S> {
    /// Sets a key's value, once every guard on it has gone, and returns the old one. A key that is
    /// already stored stays.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let lights = RwMap::new();
    /// assert_eq!(lights.insert("hall", "on"), None);
    /// assert_eq!(lights.insert("hall", "off"), Some("on"));
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.raw.insert(self.route(&key), key, value, &self.router)
    }

    /// Locks a key for writing, whether or not it has a value.
    ///
    /// Only that key waits for the [`Entry`], so what fills it may be slow and may use the map.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// fn fibonacci(memo: &RwMap<u64, u64>, n: u64) -> u64 {
    ///     let sum = || if n < 2 { n } else { fibonacci(memo, n - 1) + fibonacci(memo, n - 2) };
    ///     *memo.entry(n).or_insert_with(sum)
    /// }
    /// assert_eq!(fibonacci(&RwMap::new(), 80), 23_416_728_348_467_685);
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn entry(&self, key: K) -> Entry<'_, K, V> {
        let route = self.route(&key);
        let claimed = self.raw.claim(route, key, Purpose::Write, &self.router);
        Entry::new(&self.raw, route, claimed)
    }

    /// As [`entry`](Self::entry), but returns `None` where that would wait for a guard.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let reports: RwMap<&str, String> = RwMap::new();
    /// let mine = reports.try_entry("daily").unwrap();
    /// assert!(reports.try_entry("daily").is_none(), "someone is writing it already");
    /// mine.or_insert_with(|| String::from("all quiet"));
    /// ```
    #[inline]
    pub fn try_entry(&self, key: K) -> Option<Entry<'_, K, V>> {
        let route = self.route(&key);
        let claimed = match self.raw.begin_claim(route, key, Waiting::Never, &self.router) {
            Attempt::Done(claimed) => claimed,
            Attempt::Contended(rest) => rest.try_now()?,
        };
        Some(Entry::new(&self.raw, route, claimed))
    }
}

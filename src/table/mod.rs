//! [`BrentTable`], and the types that its methods return.

mod array;
#[cfg(test)]
mod paper;

use std::error::Error;
use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;
use std::{fmt, mem, slice};

use equivalent::Equivalent;

use self::array::{ProbeArray, Resident, Sequence};
use crate::common::opaque_debug;
use crate::hash::{DefaultHashBuilder, digest};
use crate::stats::{Footprint, Stats};

/// Brent's hash table as the literature analyses it, for one owner: a fixed number of slots, one
/// entry in each, and no removal. It fills to 100%, and a hit then takes 2.49 probes on average.
///
/// The price is paid on insertion: at load 1 − ε one takes about 1/ε probes. A miss in a full
/// table probes as deep as the deepest entry lies. Each slot also stores its key's hash and depth.
///
/// ```
/// use brentmap::BrentTable;
///
/// let mut table = BrentTable::with_capacity(1000);
/// for n in 0..1000 {
///     table.insert(n, n * n).unwrap();
/// }
/// assert_eq!(table.get(&30), Some(&900));
/// assert_eq!(table.stats().load_factor, 1.0);
/// assert!(table.insert(1000, 0).is_err());
/// ```
#[derive(Clone)]
pub struct BrentTable<K, V, S = DefaultHashBuilder> {
    array: ProbeArray<(K, V)>,
    hasher: S,
}

/// The error of [`BrentTable::insert`]: every slot is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Full<K, V> {
    /// The key that was not inserted.
    pub key: K,
    /// The value that was not inserted.
    pub value: V,
}

/// The iterator of [`BrentTable::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V> {
    slots: slice::Iter<'a, Option<Resident<(K, V)>>>,
    remaining: usize,
}

impl<K, V> BrentTable<K, V> {
    /// Creates a table of exactly `capacity` slots.
    ///
    /// # Panics
    ///
    /// If the slots would not fit the address space.
    #[must_use]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, DefaultHashBuilder::default())
    }
}

impl<K, V, S> BrentTable<K, V, S> {
    /// Creates a table of exactly `capacity` slots that hashes keys with `hasher`. The table adds
    /// no randomness of its own, so a fixed hasher gives a fixed layout.
    ///
    /// # Panics
    ///
    /// If the slots would not fit the address space.
    #[must_use]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self { array: ProbeArray::new(capacity), hasher }
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.array.len
    }

    /// Whether the table has no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of slots, which never changes.
    pub fn capacity(&self) -> usize {
        self.array.slots.len()
    }

    /// Iterates over the entries in the order of their slots.
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter { slots: self.array.slots.iter(), remaining: self.len() }
    }

    /// Measures the table, in one pass over its slots.
    ///
    /// ```
    /// # use brentmap::BrentTable;
    /// let mut table = BrentTable::with_capacity(1000);
    /// for n in 0..1000 {
    ///     table.insert(n, ()).unwrap();
    /// }
    ///
    /// // Even with no free slot, a hit takes few probes.
    /// let stats = table.stats();
    /// assert!(stats.load_factor == 1.0 && stats.mean_probes < 3.0, "{stats}");
    /// ```
    pub fn stats(&self) -> Stats {
        let footprint = Footprint {
            len: self.len(),
            slots: self.capacity(),
            heap_bytes: size_of_val(&*self.array.slots),
            retired: 0,
        };
        Stats::new(footprint, self.array.slots.iter().flatten().map(|slot| slot.probe.depth + 1))
    }
}

impl<K, V, S: BuildHasher> BrentTable<K, V, S> {
    /// Sets a key's value, and returns the value that this replaced.
    ///
    /// # Errors
    ///
    /// If the key is new and every slot is taken. The error gives `key` and `value` back.
    ///
    /// ```
    /// # use brentmap::BrentTable;
    /// let mut table = BrentTable::with_capacity(1);
    /// assert_eq!(table.insert("oak", 1).unwrap(), None);
    ///
    /// // A full table still takes a new value for a key that it has.
    /// assert_eq!(table.insert("oak", 2).unwrap(), Some(1));
    /// assert_eq!(table.insert("ash", 3).unwrap_err().key, "ash");
    /// ```
    pub fn insert(&mut self, key: K, value: V) -> Result<Option<V>, Full<K, V>>
    where
        K: Hash + Eq,
    {
        let sequence = self.sequence(&key);
        let position = self.array.find(sequence, |(candidate, _)| key == *candidate);
        if let Some(old) = position.and_then(|position| self.value_mut(position)) {
            return Ok(Some(mem::replace(old, value)));
        }
        if self.len() == self.capacity() {
            return Err(Full { key, value });
        }
        self.array.insert(sequence, (key, value));
        Ok(None)
    }

    /// Looks a key up.
    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<&V> {
        self.array.slots[self.find(key)?].as_ref().map(|slot| &slot.entry.1)
    }

    /// Borrows a key's value for changing it in place.
    ///
    /// ```
    /// # use brentmap::BrentTable;
    /// let mut counts = BrentTable::with_capacity(8);
    /// counts.insert(String::from("oak"), 1).unwrap();
    /// *counts.get_mut("oak").unwrap() += 1;
    /// assert_eq!(counts.get("oak"), Some(&2));
    /// ```
    pub fn get_mut<Q: Hash + Equivalent<K> + ?Sized>(&mut self, key: &Q) -> Option<&mut V> {
        self.value_mut(self.find(key)?)
    }

    /// Whether the key is present.
    pub fn contains_key<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> bool {
        self.find(key).is_some()
    }

    fn find<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<usize> {
        self.array.find(self.sequence(key), |(candidate, _)| key.equivalent(candidate))
    }

    fn value_mut(&mut self, position: usize) -> Option<&mut V> {
        self.array.slots[position].as_mut().map(|slot| &mut slot.entry.1)
    }

    fn sequence<Q: Hash + ?Sized>(&self, key: &Q) -> Sequence {
        Sequence::new(digest(&self.hasher, key))
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S> fmt::Debug for BrentTable<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

impl<'a, K, V, S> IntoIterator for &'a BrentTable<K, V, S> {
    type Item = (&'a K, &'a V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Iter<'a, K, V> {
        self.iter()
    }
}

impl<'a, K, V> Iterator for Iter<'a, K, V> {
    type Item = (&'a K, &'a V);

    fn next(&mut self) -> Option<Self::Item> {
        let (key, value) = &self.slots.find_map(Option::as_ref)?.entry;
        self.remaining -= 1;
        Some((key, value))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining, Some(self.remaining))
    }
}

impl<K, V> ExactSizeIterator for Iter<'_, K, V> {}
impl<K, V> FusedIterator for Iter<'_, K, V> {}

opaque_debug!(Iter<'_, K, V>);

impl<K, V> fmt::Display for Full<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("every slot of the table is taken")
    }
}

impl<K: fmt::Debug, V: fmt::Debug> Error for Full<K, V> {}

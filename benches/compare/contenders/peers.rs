//! The contenders that offer no choice of shards.

use std::collections::HashMap;
use std::sync::RwLock;

use crate::data::{Key, Value};
use crate::maps::{Contender, Counts, Hashing, Reads, Role, Writes};

pub type Papaya<K, V, S> = papaya::HashMap<K, V, S>;
pub type SccMap<K, V, S> = scc::HashMap<K, V, S>;
pub type SccIndex<K, V, S> = scc::HashIndex<K, V, S>;
pub type Locked<K, V, S> = RwLock<HashMap<K, V, S>>;
pub type Unsynchronised<K, V, S> = hashbrown::HashMap<K, V, S>;
pub type Leap<K, V, S> = leapfrog::LeapMap<K, V, S>;

impl<K: Key, V: Value, S: Hashing> Reads for Papaya<K, V, S> {
    type Key = K;
    const CONTENDER: Contender = Contender { role: Role::Peer, name: "papaya" };

    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        self.pin().get(key).map(V::number)
    }

    fn sum_pinned(&self, keys: &[K]) -> u64 {
        let pinned = self.pin();
        keys.iter().filter_map(|key| pinned.get(key)).map(V::number).sum()
    }

    fn sum_all(&self) -> u64 {
        self.pin().values().map(V::number).sum()
    }
}

impl<K: Key, V: Value, S: Hashing> Writes for Papaya<K, V, S> {
    type Value = V;

    fn create(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, S::default())
    }

    fn add(&self, key: K, value: V) -> bool {
        self.pin().insert(key, value).is_none()
    }

    fn overwrite(&self, key: &K, value: V) -> bool {
        // `update` would have to clone a value that owns something.
        if std::mem::needs_drop::<V>() {
            return self.pin().insert(key.clone(), value).is_some();
        }
        self.pin().update(key.clone(), |_| value.clone()).is_some()
    }

    fn delete(&self, key: &K) -> bool {
        self.pin().remove(key).is_some()
    }
}

impl<K: Key, S: Hashing> Counts for Papaya<K, u64, S> {
    fn count(&self, key: K) {
        self.pin().update_or_insert(key, |count| count + 1, 1);
    }
}

impl<K: Key, V: Value, S: Hashing> Reads for SccMap<K, V, S> {
    type Key = K;
    const CONTENDER: Contender = Contender { role: Role::Peer, name: "scc HashMap" };

    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        self.read_sync(key, |_, value| value.number())
    }

    fn sum_all(&self) -> u64 {
        let mut sum = 0;
        self.iter_sync(|_, value| {
            sum += value.number();
            true
        });
        sum
    }
}

impl<K: Key, V: Value, S: Hashing> Writes for SccMap<K, V, S> {
    type Value = V;

    fn create(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, S::default())
    }

    fn add(&self, key: K, value: V) -> bool {
        self.insert_sync(key, value).is_ok()
    }

    fn overwrite(&self, key: &K, value: V) -> bool {
        self.update_sync(key, |_, old| *old = value).is_some()
    }

    fn delete(&self, key: &K) -> bool {
        self.remove_sync(key).is_some()
    }
}

impl<K: Key, S: Hashing> Counts for SccMap<K, u64, S> {
    fn count(&self, key: K) {
        *self.entry_sync(key).or_insert(0) += 1;
    }
}

impl<K: Key, V: Value, S: Hashing> Reads for SccIndex<K, V, S> {
    type Key = K;
    const CONTENDER: Contender = Contender { role: Role::Peer, name: "scc HashIndex" };

    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        self.peek_with(key, |_, value| value.number())
    }

    fn sum_pinned(&self, keys: &[K]) -> u64 {
        let guard = scc::Guard::new();
        keys.iter().filter_map(|key| self.peek(key, &guard)).map(V::number).sum()
    }

    fn sum_all(&self) -> u64 {
        self.iter(&scc::Guard::new()).map(|(_, value)| value.number()).sum()
    }
}

impl<K: Key, V: Value, S: Hashing> Writes for SccIndex<K, V, S> {
    type Value = V;

    fn create(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, S::default())
    }

    fn add(&self, key: K, value: V) -> bool {
        self.insert_sync(key, value).is_ok()
    }

    fn overwrite(&self, key: &K, value: V) -> bool {
        let Some(mut entry) = self.get_sync(key) else { return false };
        entry.update(value);
        true
    }

    fn delete(&self, key: &K) -> bool {
        self.remove_sync(key)
    }
}

impl<K: Key, S: Hashing> Counts for SccIndex<K, u64, S> {
    fn count(&self, key: K) {
        match self.entry_sync(key) {
            scc::hash_index::Entry::Occupied(mut entry) => entry.update(entry.get() + 1),
            scc::hash_index::Entry::Vacant(entry) => drop(entry.insert_entry(1)),
        }
    }
}

impl<K: Key, V: Value, S: Hashing> Reads for Locked<K, V, S> {
    type Key = K;
    const CONTENDER: Contender = Contender { role: Role::Reference, name: "RwLock" };

    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        RwLock::read(self).unwrap().get(key).map(V::number)
    }

    fn sum_pinned(&self, keys: &[K]) -> u64 {
        let map = RwLock::read(self).unwrap();
        keys.iter().filter_map(|key| map.get(key)).map(V::number).sum()
    }

    fn sum_all(&self) -> u64 {
        RwLock::read(self).unwrap().values().map(V::number).sum()
    }
}

impl<K: Key, V: Value, S: Hashing> Writes for Locked<K, V, S> {
    type Value = V;

    fn create(capacity: usize) -> Self {
        Self::new(HashMap::with_capacity_and_hasher(capacity, S::default()))
    }

    fn add(&self, key: K, value: V) -> bool {
        self.write().unwrap().insert(key, value).is_none()
    }

    fn overwrite(&self, key: &K, value: V) -> bool {
        let mut map = self.write().unwrap();
        let Some(old) = map.get_mut(key) else { return false };
        *old = value;
        true
    }

    fn delete(&self, key: &K) -> bool {
        self.write().unwrap().remove(key).is_some()
    }
}

impl<K: Key, S: Hashing> Counts for Locked<K, u64, S> {
    fn count(&self, key: K) {
        *self.write().unwrap().entry(key).or_insert(0) += 1;
    }
}

impl<K: Key, S: Hashing> Reads for Unsynchronised<K, u64, S> {
    type Key = K;
    const CONTENDER: Contender = Contender { role: Role::Reference, name: "hashbrown" };

    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        self.get(key).copied()
    }

    fn sum_all(&self) -> u64 {
        self.values().sum()
    }
}

impl<S: Hashing> Reads for Leap<u64, u64, S> {
    type Key = u64;
    const CONTENDER: Contender = Contender { role: Role::Reference, name: "leapfrog" };

    #[inline(always)]
    fn read(&self, key: &u64) -> Option<u64> {
        self.get(key)?.value()
    }

    fn sum_all(&self) -> u64 {
        self.iter().filter_map(|mut entry| entry.value()).sum()
    }
}

impl<S: Hashing> Writes for Leap<u64, u64, S> {
    type Value = u64;

    fn create(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity.max(8), S::default())
    }

    fn add(&self, key: u64, value: u64) -> bool {
        self.insert(key, value).is_none()
    }

    fn overwrite(&self, key: &u64, value: u64) -> bool {
        self.update(key, value).is_some()
    }

    fn delete(&self, key: &u64) -> bool {
        self.remove(key).is_some()
    }
}

//! `BrentMap` as a contender.

use super::BrentMap;
use crate::data::{Key, Value};
use crate::maps::{Contender, Counts, Hashing, Reads, Role, Samples, Sharded, Writes};

impl<K: Key, V: Value, S: Hashing> Reads for BrentMap<K, V, S> {
    type Key = K;
    const CONTENDER: Contender = Contender { role: Role::Ours, name: "BrentMap" };
    const BATCHES: bool = true;

    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        self.get(key).map(|value| value.number())
    }

    fn sum_pinned(&self, keys: &[K]) -> u64 {
        let pinned = self.pin();
        keys.iter().filter_map(|key| pinned.get(key)).map(V::number).sum()
    }

    fn sum_batch(&self, keys: &[K]) -> u64 {
        self.pin().get_many(keys).flatten().map(V::number).sum()
    }

    fn sum_all(&self) -> u64 {
        self.pin().values().map(V::number).sum()
    }
}

impl<K: Key, V: Value, S: Hashing> Writes for BrentMap<K, V, S> {
    type Value = V;

    fn create(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, S::default())
    }

    fn add(&self, key: K, value: V) -> bool {
        self.insert(key, value).is_none()
    }

    fn overwrite(&self, key: &K, value: V) -> bool {
        self.update(key, |_| value).is_some()
    }

    fn delete(&self, key: &K) -> bool {
        self.remove(key).is_some()
    }
}

impl<K: Key, S: Hashing> Counts for BrentMap<K, u64, S> {
    fn count(&self, key: K) {
        self.upsert(key, |count| count.map_or(1, |count| count + 1));
    }
}

impl<K: Key, S: Hashing> Sharded for BrentMap<K, u64, S> {
    fn with_shards(shards: usize) -> Self {
        BrentMap::builder().shards(shards).hasher(S::default()).build()
    }

    fn keep(&self, wanted: impl Fn(u64) -> bool) {
        self.retain(|_, value| wanted(*value));
    }

    fn any_key(&self) -> Option<K> {
        self.iter().next().map(|entry| entry.key().clone())
    }

    fn delete_all(&self) {
        self.clear();
    }

    fn sum_drained(&self) -> u64 {
        self.drain().map(|value| *value).sum()
    }

    fn equals(&self, other: &Self) -> bool {
        self == other
    }

    fn shrink(&self) {
        self.shrink_to_fit();
    }
}

impl<S: Hashing> Samples for BrentMap<u64, u64, S> {
    fn pick(&self) -> Option<u64> {
        self.sample().map(|value| *value)
    }
}

//! `InlineMap` as a contender.

use brentmap::inline_map::NoUninit;

use super::InlineMap;
use crate::data::Key;
use crate::maps::{Contender, Counts, Hashing, Reads, Role, Samples, Sharded, Writes};

impl<K: Key + NoUninit, S: Hashing> Reads for InlineMap<K, u64, S> {
    type Key = K;
    const CONTENDER: Contender = Contender { role: Role::Ours, name: "InlineMap" };
    const BATCHES: bool = true;

    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        self.get(key)
    }

    fn sum_pinned(&self, keys: &[K]) -> u64 {
        let pinned = self.pin();
        keys.iter().filter_map(|key| pinned.get(key)).sum()
    }

    fn sum_batch(&self, keys: &[K]) -> u64 {
        self.pin().get_many(keys).flatten().sum()
    }

    fn sum_all(&self) -> u64 {
        self.iter().map(|(_, value)| value).sum()
    }
}

impl<K: Key + NoUninit, S: Hashing> Writes for InlineMap<K, u64, S> {
    type Value = u64;

    fn create(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, S::default())
    }

    fn add(&self, key: K, value: u64) -> bool {
        self.insert(key, value).is_none()
    }

    fn overwrite(&self, key: &K, value: u64) -> bool {
        self.update(key, |_| value).is_some()
    }

    fn delete(&self, key: &K) -> bool {
        self.remove(key).is_some()
    }
}

impl<K: Key + NoUninit, S: Hashing> Counts for InlineMap<K, u64, S> {
    fn count(&self, key: K) {
        self.upsert(key, |count| count.unwrap_or(0) + 1);
    }
}

impl<K: Key + NoUninit, S: Hashing> Sharded for InlineMap<K, u64, S> {
    fn with_shards(shards: usize) -> Self {
        InlineMap::builder().shards(shards).hasher(S::default()).build()
    }

    fn keep(&self, wanted: impl Fn(u64) -> bool) {
        self.retain(|_, value| wanted(value));
    }

    fn any_key(&self) -> Option<K> {
        self.iter().next().map(|(key, _)| key)
    }

    fn delete_all(&self) {
        self.clear();
    }

    fn sum_drained(&self) -> u64 {
        self.drain().map(|(_, value)| value).sum()
    }

    fn equals(&self, other: &Self) -> bool {
        self == other
    }

    fn shrink(&self) {
        self.shrink_to_fit();
    }
}

impl<S: Hashing> Samples for InlineMap<u64, u64, S> {
    fn pick(&self) -> Option<u64> {
        self.sample().map(|(_, value)| value)
    }
}

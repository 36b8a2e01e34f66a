//! The standard traits of [`BrentMap`].

use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::{BrentMap, is_same_key};
use crate::common::impl_collect;

impl_collect!(BrentMap);

impl<K: fmt::Debug, V: fmt::Debug, S> fmt::Debug for BrentMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pin().fmt(f)
    }
}

/// Copies what [`iter`](BrentMap::iter) yields into a map with the same hasher and shard count.
impl<K, V, S> Clone for BrentMap<K, V, S>
where
    K: Hash + Eq + Clone,
    V: Clone,
    S: BuildHasher + Clone,
{
    fn clone(&self) -> Self {
        let router = self.router.clone();
        let route = |(key, _): &(K, V)| router.route(key);
        let raw = self.raw.duplicate(route, is_same_key, Clone::clone);
        Self { raw, router }
    }
}

/// Compares shard by shard, so the answer is exact only while nobody writes to either map.
impl<K: Hash + Eq, V: PartialEq, S: BuildHasher> PartialEq for BrentMap<K, V, S> {
    fn eq(&self, other: &Self) -> bool {
        let ours = self.pin();
        let theirs = other.pin();
        let mut entries = ours.iter();
        self.len() == other.len() && entries.all(|(key, value)| theirs.get(key) == Some(value))
    }
}

impl<K: Hash + Eq, V: Eq, S: BuildHasher> Eq for BrentMap<K, V, S> {}

//! The standard traits of [`InlineMap`], and serde's.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use bytemuck::NoUninit;

use super::InlineMap;
use crate::common::impl_collect;
use crate::raw::RawInlineMap;

impl_collect!(InlineMap where K: NoUninit, V: NoUninit);

impl<K: NoUninit + Eq + fmt::Debug, V: NoUninit + fmt::Debug, S> fmt::Debug for InlineMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

/// Copies what [`iter`](InlineMap::iter) yields into a map with the same hasher and shard count.
impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher + Clone> Clone for InlineMap<K, V, S> {
    fn clone(&self) -> Self {
        let router = self.router.clone();
        if router.clones_alike() {
            return Self { raw: self.raw.duplicate(), router };
        }
        let mut copy = Self { raw: RawInlineMap::new(self.raw.shard_count()), router };
        copy.expect(self.len());
        copy.extend(self);
        copy
    }
}

/// Compares shard by shard, so the answer is exact only while nobody writes to either map.
impl<K, V, S> PartialEq for InlineMap<K, V, S>
where
    K: NoUninit + Hash + Eq,
    V: NoUninit + PartialEq,
    S: BuildHasher,
{
    fn eq(&self, other: &Self) -> bool {
        let mut ours = self.iter();
        let theirs = other.pin();
        self.len() == other.len() && ours.all(|(key, value)| theirs.get(&key) == Some(value))
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit + Eq, S: BuildHasher> Eq for InlineMap<K, V, S> {}

/// Writes what [`iter`](InlineMap::iter) yields, in the form of a standard `HashMap`.
///
/// Needs the `serde` feature.
#[cfg(feature = "serde")]
impl<K, V, S> serde::Serialize for InlineMap<K, V, S>
where
    K: NoUninit + Eq + serde::Serialize,
    V: NoUninit + serde::Serialize,
{
    fn serialize<Z: serde::Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        // Some formats write the length first, and it must be true even while others write.
        serializer.collect_map(Vec::from_iter(self))
    }
}

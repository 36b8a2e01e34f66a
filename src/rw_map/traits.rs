//! The standard traits of [`RwMap`], and dashmap's operators.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::{BitAnd, BitOr, Shl, Shr, Sub};

use equivalent::Equivalent;

use super::{Ref, RefMulti, RefMut, RwMap};
use crate::common::impl_collect;

impl_collect!(RwMap);

/// Shows what [`iter`](RwMap::iter) yields, and so waits for write guards.
impl<K: Hash + Eq + fmt::Debug, V: fmt::Debug, S: BuildHasher> fmt::Debug for RwMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut map = f.debug_map();
        for entry in self {
            map.entry(entry.key(), entry.value());
        }
        map.finish()
    }
}

/// Copies what [`iter`](RwMap::iter) yields into a map with the same hasher and shard count.
impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher + Clone> Clone for RwMap<K, V, S> {
    fn clone(&self) -> Self {
        let router = self.router.clone();
        Self { raw: self.raw.duplicate(&router), router }
    }
}

/// Compares key by key, under a read guard in each map. So it waits for write guards, and the
/// answer is exact only while nobody writes to either.
impl<K: Hash + Eq, V: PartialEq, S: BuildHasher> PartialEq for RwMap<K, V, S> {
    fn eq(&self, other: &Self) -> bool {
        // `get` alone would wait for a loader, whose key `len` takes to be absent.
        let is_shared = |ours: RefMulti<'_, K, V>| {
            other.contains_key(ours.key()) && other.get(ours.key()).is_some_and(|it| *ours == *it)
        };
        self.len() == other.len() && self.iter().all(is_shared)
    }
}

impl<K: Hash + Eq, V: Eq, S: BuildHasher> Eq for RwMap<K, V, S> {}

/// `&map << (key, value)` is [`insert`](RwMap::insert).
impl<K: Hash + Eq, V, S: BuildHasher> Shl<(K, V)> for &RwMap<K, V, S> {
    type Output = Option<V>;

    fn shl(self, (key, value): (K, V)) -> Option<V> {
        self.insert(key, value)
    }
}

/// `&map >> &key` is [`get`](RwMap::get), and panics if the key is absent.
impl<'a, K, V, S: BuildHasher, Q: Hash + Equivalent<K> + ?Sized> Shr<&Q> for &'a RwMap<K, V, S> {
    type Output = Ref<'a, K, V>;

    #[track_caller]
    fn shr(self, key: &Q) -> Self::Output {
        self.get(key).expect(ABSENT)
    }
}

/// `&map | &key` is [`get_mut`](RwMap::get_mut), and panics if the key is absent.
impl<'a, K, V, S: BuildHasher, Q: Hash + Equivalent<K> + ?Sized> BitOr<&Q> for &'a RwMap<K, V, S> {
    type Output = RefMut<'a, K, V>;

    #[track_caller]
    fn bitor(self, key: &Q) -> Self::Output {
        self.get_mut(key).expect(ABSENT)
    }
}

/// `&map - &key` is [`remove`](RwMap::remove).
impl<K, V, S: BuildHasher, Q: Hash + Equivalent<K> + ?Sized> Sub<&Q> for &RwMap<K, V, S> {
    type Output = Option<(K, V)>;

    fn sub(self, key: &Q) -> Option<(K, V)> {
        self.remove(key)
    }
}

/// `&map & &key` is [`contains_key`](RwMap::contains_key).
impl<K, V, S: BuildHasher, Q: Hash + Equivalent<K> + ?Sized> BitAnd<&Q> for &RwMap<K, V, S> {
    type Output = bool;

    fn bitand(self, key: &Q) -> bool {
        self.contains_key(key)
    }
}

const ABSENT: &str = "brentmap: the key is not in the map";

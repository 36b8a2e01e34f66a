//! The standard traits of [`RwSet`].

use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::RwSet;

impl<K, S: Default> Default for RwSet<K, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

/// Shows what [`iter`](RwSet::iter) yields.
impl<K: Hash + Eq + fmt::Debug, S: BuildHasher> fmt::Debug for RwSet<K, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self).finish()
    }
}

impl<K: Hash + Eq + Clone, S: BuildHasher + Clone> Clone for RwSet<K, S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K: Hash + Eq, S: BuildHasher> Extend<K> for &RwSet<K, S> {
    fn extend<I: IntoIterator<Item = K>>(&mut self, items: I) {
        (&self.0).extend(items.into_iter().map(|item| (item, ())));
    }
}

impl<K: Hash + Eq, S: BuildHasher> Extend<K> for RwSet<K, S> {
    fn extend<I: IntoIterator<Item = K>>(&mut self, items: I) {
        (&*self).extend(items);
    }
}

impl<K: Hash + Eq, S: BuildHasher + Default> FromIterator<K> for RwSet<K, S> {
    fn from_iter<I: IntoIterator<Item = K>>(items: I) -> Self {
        Self(items.into_iter().map(|item| (item, ())).collect())
    }
}

impl<K: Hash + Eq, const N: usize> From<[K; N]> for RwSet<K> {
    fn from(items: [K; N]) -> Self {
        Self::from_iter(items)
    }
}

//! The standard traits of [`BrentSet`].

use std::fmt;
use std::hash::{BuildHasher, Hash};

use super::BrentSet;

impl<T, S: Default> Default for BrentSet<T, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<T: fmt::Debug, S> fmt::Debug for BrentSet<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self).finish()
    }
}

impl<T: Hash + Eq + Clone, S: BuildHasher + Clone> Clone for BrentSet<T, S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Hash + Eq, S: BuildHasher> PartialEq for BrentSet<T, S> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T: Hash + Eq, S: BuildHasher> Eq for BrentSet<T, S> {}

impl<T: Hash + Eq, S: BuildHasher> Extend<T> for &BrentSet<T, S> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        self.0.expect(items.size_hint().0);
        for item in items {
            self.insert(item);
        }
    }
}

impl<T: Hash + Eq, S: BuildHasher> Extend<T> for BrentSet<T, S> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        (&*self).extend(items);
    }
}

impl<T: Hash + Eq, S: BuildHasher + Default> FromIterator<T> for BrentSet<T, S> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut set = Self::default();
        set.extend(items);
        set
    }
}

impl<T: Hash + Eq, const N: usize> From<[T; N]> for BrentSet<T> {
    fn from(items: [T; N]) -> Self {
        Self::from_iter(items)
    }
}

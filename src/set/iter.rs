//! The iterators of [`BrentSet`].

use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;

use super::{BrentSet, Ref};
use crate::common::opaque_debug;
use crate::hash::DefaultHashBuilder;
use crate::map;

impl<T, S> BrentSet<T, S> {
    /// Iterates over the items. See [`BrentMap::iter`](crate::BrentMap::iter). To pick items at
    /// random, use [`sample`](Self::sample).
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let pending = BrentSet::from([1, 2, 3]);
    /// for id in pending.iter().filter(|id| **id != 2) {
    ///     // The loop may write to the set, even while it holds the item.
    ///     pending.remove(&*id);
    /// }
    /// assert_eq!(pending, BrentSet::from([2]));
    /// ```
    pub fn iter(&self) -> Iter<'_, T> {
        Iter(self.0.iter())
    }

    /// Picks an item at random, or returns `None` if the set is empty. See
    /// [`BrentMap::sample`](crate::BrentMap::sample).
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let healthy = BrentSet::from(["east", "west"]);
    /// healthy.remove("east");
    /// assert_eq!(*healthy.sample().unwrap(), "west");
    /// ```
    pub fn sample(&self) -> Option<Ref<'_, T>> {
        self.0.sample().map(Ref)
    }
}

impl<T: Hash + Eq, S: BuildHasher> BrentSet<T, S> {
    /// Removes the items as it yields them. See [`BrentMap::drain`](crate::BrentMap::drain).
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let dirty = BrentSet::from([4, 9]);
    ///
    /// // A page that is marked meanwhile is either yielded or left for the next flush.
    /// let mut flushed: Vec<u32> = dirty.drain().map(|page| *page).collect();
    /// flushed.sort();
    /// assert!(flushed == [4, 9] && dirty.is_empty());
    /// ```
    pub fn drain(&self) -> Drain<'_, T, S> {
        Drain(self.0.drain())
    }
}

/// The iterator of [`BrentSet::iter`]. It [holds its set](crate::guide::drops).
#[must_use = "iterators are lazy"]
pub struct Iter<'a, T>(map::Iter<'a, T, ()>);

/// The iterator of [`BrentSet::drain`]. It [holds its set](crate::guide::drops).
#[must_use = "nothing is removed until it is yielded; `clear` removes everything"]
pub struct Drain<'a, T, S = DefaultHashBuilder>(map::Drain<'a, T, (), S>);

/// The iterator that consumes a [`BrentSet`].
#[must_use = "iterators are lazy"]
pub struct IntoIter<T>(map::IntoIter<T, ()>);

impl<'a, T> Iterator for Iter<'a, T> {
    type Item = Ref<'a, T>;

    #[inline]
    fn next(&mut self) -> Option<Ref<'a, T>> {
        self.0.next().map(Ref)
    }
}

impl<'a, T: Hash + Eq, S: BuildHasher> Iterator for Drain<'a, T, S> {
    type Item = Ref<'a, T>;

    fn next(&mut self) -> Option<Ref<'a, T>> {
        self.0.next().map(Ref)
    }
}

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.0.next().map(|(item, ())| item)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<T> ExactSizeIterator for IntoIter<T> {}

impl<T> FusedIterator for Iter<'_, T> {}
impl<T: Hash + Eq, S: BuildHasher> FusedIterator for Drain<'_, T, S> {}
impl<T> FusedIterator for IntoIter<T> {}

opaque_debug!(Iter<'_, T>, Drain<'_, T, S>, IntoIter<T>);

impl<'a, T, S> IntoIterator for &'a BrentSet<T, S> {
    type Item = Ref<'a, T>;
    type IntoIter = Iter<'a, T>;

    fn into_iter(self) -> Iter<'a, T> {
        self.iter()
    }
}

impl<T, S> IntoIterator for BrentSet<T, S> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self.0.into_iter())
    }
}

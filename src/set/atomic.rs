//! Operations that look at an item and act on it in one step.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::{BrentSet, Ref};

impl<T: Hash + Eq, S: BuildHasher> BrentSet<T, S> {
    /// Returns the item that `query` finds, after adding `make(query)` if there is none. Threads
    /// that race build one item between them. See
    /// [`BrentMap::get_or_insert_pair_with`](crate::BrentMap::get_or_insert_pair_with).
    ///
    /// # Panics
    ///
    /// If the new item is not equivalent to `query`. The set is then unchanged.
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let names = BrentSet::<String>::new();
    /// assert_eq!(*names.get_or_insert_with("oak", str::to_owned), "oak");
    /// assert_eq!(*names.get_or_insert_with("oak", |_| unreachable!()), "oak");
    /// ```
    #[track_caller]
    pub fn get_or_insert_with<Q>(&self, query: &Q, make: impl FnOnce(&Q) -> T) -> Ref<'_, T>
    where
        Q: Hash + Equivalent<T> + ?Sized,
    {
        Ref(self.0.get_or_insert_pair_with(query, |query| (make(query), ())))
    }
}

impl<T, S: BuildHasher> BrentSet<T, S> {
    /// Removes an item if `condition` accepts the stored one, and returns whether it did.
    ///
    /// The closure runs at most once, [under the shard's lock](crate::guide::updates). Lookups take
    /// no lock, so one may still find the item until this returns. The item is dropped as it is by
    /// [`remove`](Self::remove).
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// use std::sync::Arc;
    ///
    /// let name = Arc::<str>::from("oak");
    /// let names = BrentSet::from([Arc::clone(&name)]);
    /// assert!(!names.remove_if("oak", |stored| !Arc::ptr_eq(stored, &name)));
    /// assert!(names.remove_if("oak", |stored| Arc::ptr_eq(stored, &name)));
    /// ```
    pub fn remove_if<Q>(&self, item: &Q, condition: impl FnOnce(&T) -> bool) -> bool
    where
        Q: Hash + Equivalent<T> + ?Sized,
    {
        self.0.discard_if(item, |stored, ()| condition(stored))
    }
}

//! [`BrentSet`], and the types that its methods take and return.

mod atomic;
mod iter;
#[cfg(feature = "rayon")]
mod rayon;
#[cfg(feature = "serde")]
mod serde;
mod traits;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

use equivalent::Equivalent;

pub use self::iter::{Drain, IntoIter, Iter};
#[cfg(feature = "rayon")]
pub use self::rayon::{ParIter, ParRef};
use crate::common::{Settings, impl_builder};
use crate::error::TryReserveError;
use crate::hash::DefaultHashBuilder;
use crate::map::{self, BrentMap};
use crate::stats::Stats;

/// A concurrent hash set whose lookups take no lock: a [`BrentMap`] with no values, and the same
/// promises.
///
/// ```
/// use brentmap::BrentSet;
///
/// let seen = BrentSet::new();
/// assert!(seen.insert("request 7"));
/// assert!(!seen.insert("request 7"));
/// assert!(seen.contains("request 7"));
/// ```
pub struct BrentSet<T, S = DefaultHashBuilder>(BrentMap<T, (), S>);

/// One item of a [`BrentSet`], to which it dereferences. Like a [map's `Ref`](map::Ref), it keeps
/// that item alive and blocks nothing.
pub struct Ref<'a, T>(map::Ref<'a, T, ()>);

impl_builder!(BrentSet<T>);

impl<T, S> BrentSet<T, S> {
    fn with_settings(settings: Settings, hasher: S) -> Self {
        Self(BrentMap::with_settings(settings, hasher))
    }

    /// The set's hasher.
    pub fn hasher(&self) -> &S {
        self.0.hasher()
    }

    /// The number of items. It is exact only while nobody writes.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether the set has no items, under the same terms as [`len`](Self::len).
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Removes every item, one shard at a time, and keeps the capacity.
    pub fn clear(&self) {
        self.0.clear();
    }

    /// Items that the set has room for. See [`BrentMap::capacity`].
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// Drops every removed item that no reference holds, and returns whether none is left waiting.
    /// See [`BrentMap::reclaim`].
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// use std::sync::Arc;
    ///
    /// let name = Arc::<str>::from("oak");
    /// let names = BrentSet::from([Arc::clone(&name)]);
    /// names.clear();
    /// while !names.reclaim() {}
    /// assert_eq!(Arc::strong_count(&name), 1);
    /// ```
    pub fn reclaim(&self) -> bool {
        self.0.reclaim()
    }
}

impl<T, S: BuildHasher> BrentSet<T, S> {
    /// Whether the item is present.
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let banned = BrentSet::from([String::from("mallory")]);
    /// assert!(banned.contains("mallory") && !banned.contains("ada"));
    /// ```
    #[inline(always)]
    pub fn contains<Q: Hash + Equivalent<T> + ?Sized>(&self, item: &Q) -> bool {
        self.0.contains_key(item)
    }

    /// The stored item that equals this one.
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let names = BrentSet::from([String::from("oak")]);
    /// let stored = names.get("oak").unwrap();
    ///
    /// // The reference blocks nothing, and keeps its item alive.
    /// names.remove("oak");
    /// assert_eq!(*stored, "oak");
    /// ```
    #[inline(always)]
    pub fn get<Q: Hash + Equivalent<T> + ?Sized>(&self, item: &Q) -> Option<Ref<'_, T>> {
        self.0.get(item).map(Ref)
    }

    /// Removes an item, and returns whether it was present. It lends nothing, so as with
    /// [`BrentMap::discard`] this call's own sweep can drop the item.
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// // Of the threads that present one token, exactly one is let in.
    /// let tokens = BrentSet::from(["f3a9"]);
    /// assert!(tokens.remove("f3a9"));
    /// assert!(!tokens.remove("f3a9"));
    /// ```
    pub fn remove<Q: Hash + Equivalent<T> + ?Sized>(&self, item: &Q) -> bool {
        self.0.discard(item)
    }
}

impl<T: Hash + Eq, S: BuildHasher> BrentSet<T, S> {
    /// Adds an item, and returns whether it is new. If it is not, the stored one stays.
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let seen = BrentSet::new();
    /// let firsts = [3, 1, 3, 2, 1].into_iter().filter(|&id| seen.insert(id));
    /// assert_eq!(Vec::from_iter(firsts), [3, 1, 2]);
    /// ```
    pub fn insert(&self, item: T) -> bool {
        self.0.try_insert(item, ()).is_ok()
    }

    /// Returns the stored item that equals this one, after adding it if there is none. Threads
    /// that race all get the same one.
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// use std::sync::Arc;
    ///
    /// let names = BrentSet::<Arc<str>>::new();
    /// let first = Arc::clone(&names.get_or_insert("oak".into()));
    /// let second = Arc::clone(&names.get_or_insert("oak".into()));
    /// assert!(Arc::ptr_eq(&first, &second));
    /// ```
    pub fn get_or_insert(&self, item: T) -> Ref<'_, T> {
        Ref(self.0.get_or_insert(item, ()))
    }

    /// Removes the items that `keep` refuses. See [`BrentMap::retain`].
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let ports = BrentSet::from([22, 80, 8080]);
    /// let closed = BrentSet::from([22, 23]);
    /// ports.retain(|port| !closed.contains(port));
    /// assert_eq!(ports, BrentSet::from([80, 8080]));
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&T) -> bool) {
        self.0.retain(|item, ()| keep(item));
    }

    /// Makes room for `additional` more items. See [`BrentMap::reserve`].
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let ids = BrentSet::new();
    /// ids.reserve(10_000);
    /// let capacity = ids.capacity();
    /// (&ids).extend(0..10_000);
    /// assert_eq!(ids.capacity(), capacity, "no shard had to grow");
    /// ```
    pub fn reserve(&self, additional: usize) {
        self.0.reserve(additional);
    }

    /// As [`reserve`](Self::reserve), but returns an error and does not panic or abort.
    ///
    /// # Errors
    ///
    /// As for [`BrentMap::try_reserve`].
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let ids = BrentSet::<u64>::new();
    /// let claimed_by_a_header = usize::MAX;
    /// assert!(ids.try_reserve(claimed_by_a_header).is_err());
    /// ```
    pub fn try_reserve(&self, additional: usize) -> Result<(), TryReserveError> {
        self.0.try_reserve(additional)
    }

    /// Gives back the memory that the items do not need. See [`BrentMap::shrink_to_fit`].
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let ids = BrentSet::<u32>::from_iter(0..10_000);
    /// ids.clear();
    /// assert!(ids.capacity() >= 10_000);
    /// ids.shrink_to_fit();
    /// assert!(ids.capacity() < 10_000);
    /// ```
    pub fn shrink_to_fit(&self) {
        self.0.shrink_to_fit();
    }

    /// Replaces scattered items by clones that lie together, and shrinks the set. See
    /// [`BrentMap::compact`].
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let ids = BrentSet::<u64>::from_iter(0..50_000);
    /// let before = ids.stats().heap_bytes;
    /// ids.retain(|id| id % 100 == 0);
    /// ids.compact();
    /// assert!(ids.stats().heap_bytes < before / 5);
    /// ```
    pub fn compact(&self)
    where
        T: Clone,
    {
        self.0.compact();
    }

    /// Measures the set. See [`BrentMap::stats`].
    ///
    /// ```
    /// # use brentmap::BrentSet;
    /// let ids = BrentSet::<u32>::from_iter(0..10_000);
    /// let stats = ids.stats();
    /// assert!(stats.heap_bytes / stats.len < 20, "{stats}");
    /// ```
    pub fn stats(&self) -> Stats {
        self.0.stats()
    }
}

impl<T> Deref for Ref<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.0.key()
    }
}

impl<T: fmt::Debug> fmt::Debug for Ref<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: fmt::Display> fmt::Display for Ref<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

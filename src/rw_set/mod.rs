//! [`RwSet`], and the types that its methods return.

mod guards;
mod iter;
#[cfg(feature = "rayon")]
mod rayon;
#[cfg(feature = "serde")]
mod serde;

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

pub use self::guards::{Ref, RefMulti};
pub use self::iter::{IntoIter, Iter};
#[cfg(feature = "rayon")]
pub use self::rayon::{IntoParIter, ParIter};
use crate::common::impl_set_traits;
use crate::hash::DefaultHashBuilder;
use crate::rw_map::RwMap;

/// A concurrent hash set with a lock for each item, and the API of dashmap's `DashSet`. It is an
/// [`RwMap`] with no values, and makes the same [promises](crate::rw_map).
///
/// A removal waits for the guards on its item and then hands the item back. Where nothing depends
/// on that, a [`BrentSet`](crate::BrentSet) is faster, and its references block nobody.
///
/// ```
/// use brentmap::RwSet;
///
/// let online = RwSet::new();
/// std::thread::scope(|scope| {
///     scope.spawn(|| online.insert(String::from("ada")));
///     scope.spawn(|| online.insert(String::from("ada")));
/// });
/// assert_eq!(online.remove("ada"), Some(String::from("ada")));
/// assert!(online.is_empty());
/// ```
#[doc(alias = "DashSet")]
pub struct RwSet<K, S = DefaultHashBuilder>(RwMap<K, (), S>);

impl_set_traits!(RwSet<K>, iter where K: Hash + Eq, S: BuildHasher);

impl<K> RwSet<K> {
    /// Creates an empty set. It allocates no table until the first insertion.
    #[must_use]
    pub fn new() -> Self {
        Self(RwMap::new())
    }

    /// Creates a set with room for `capacity` items. See [`RwMap::with_capacity`].
    ///
    /// ```
    /// # use brentmap::RwSet;
    /// let ports = RwSet::<u16>::with_capacity(1000);
    /// assert!(ports.is_empty() && ports.capacity() >= 1000);
    /// ```
    #[must_use]
    pub fn with_capacity(capacity: usize) -> Self {
        Self(RwMap::with_capacity(capacity))
    }
}

impl<K, S> RwSet<K, S> {
    /// Creates an empty set that hashes items with `hasher`.
    ///
    /// ```
    /// # use brentmap::RwSet;
    /// use std::hash::RandomState;
    ///
    /// // SipHash, for items that a hostile client may choose.
    /// let tokens: RwSet<String, RandomState> = RwSet::with_hasher(RandomState::new());
    /// assert!(tokens.insert("f3a9".into()));
    /// ```
    #[must_use]
    pub fn with_hasher(hasher: S) -> Self {
        Self(RwMap::with_hasher(hasher))
    }

    /// Creates a set with room for `capacity` items that hashes them with `hasher`.
    #[must_use]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self(RwMap::with_capacity_and_hasher(capacity, hasher))
    }

    /// The number of items. It waits for no guard, and is exact while no item comes or goes.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether the set has no items, under the same terms as [`len`](Self::len).
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Items that the set has room for. See [`RwMap::capacity`].
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }
}

impl<K, S: BuildHasher> RwSet<K, S> {
    /// Hashes anything with the set's hasher.
    pub fn hash_usize<T: Hash>(&self, item: &T) -> usize {
        self.0.hash_usize(item)
    }

    /// Whether the item is present. It waits for no guard.
    ///
    /// ```
    /// # use brentmap::RwSet;
    /// let banned = RwSet::from([String::from("mallory")]);
    /// assert!(banned.contains("mallory") && !banned.contains("ada"));
    /// ```
    #[inline(always)]
    pub fn contains<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> bool {
        self.0.contains_key(key)
    }

    /// Locks the stored item that equals this one, so that it cannot be removed.
    ///
    /// ```
    /// # use brentmap::RwSet;
    /// let open = RwSet::from(["log", "socket"]);
    /// let log = open.get("log").unwrap();
    ///
    /// // Every other item is free meanwhile.
    /// assert_eq!(open.remove("socket"), Some("socket"));
    /// assert_eq!(*log, "log");
    /// ```
    #[inline(always)]
    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<Ref<'_, K>> {
        self.0.get(key).map(Ref)
    }

    /// Removes an item, once every guard on it has gone, and returns the one that was stored.
    ///
    /// ```
    /// # use brentmap::RwSet;
    /// let names = RwSet::from([String::with_capacity(100) + "oak"]);
    /// assert!(names.remove("oak").unwrap().capacity() >= 100);
    /// assert_eq!(names.remove("oak"), None);
    /// ```
    #[inline]
    pub fn remove<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<K> {
        self.remove_if(key, |_| true)
    }

    /// As [`remove`](Self::remove), if `condition` accepts the stored item. No guard holds the item
    /// while that runs, so nobody can clone it out of the set.
    ///
    /// ```
    /// # use brentmap::RwSet;
    /// use std::sync::Arc;
    ///
    /// let name = Arc::<str>::from("oak");
    /// let interned = RwSet::from([Arc::clone(&name)]);
    /// let is_unused = |stored: &Arc<str>| Arc::strong_count(stored) == 1;
    /// assert!(interned.remove_if("oak", is_unused).is_none());
    /// drop(name);
    /// assert!(interned.remove_if("oak", is_unused).is_some());
    /// ```
    #[inline]
    pub fn remove_if<Q>(&self, key: &Q, condition: impl FnOnce(&K) -> bool) -> Option<K>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.0.remove_if(key, |stored, ()| condition(stored)).map(|(stored, ())| stored)
    }
}

impl<K: Hash + Eq, S: BuildHasher> RwSet<K, S> {
    /// Adds an item, and returns whether it is new. If it is not, the stored one stays, and the
    /// call waits for the guards on it.
    ///
    /// ```
    /// # use brentmap::RwSet;
    /// let seen = RwSet::new();
    /// let firsts = [3, 1, 3, 2, 1].into_iter().filter(|&id| seen.insert(id));
    /// assert_eq!(Vec::from_iter(firsts), [3, 1, 2]);
    /// ```
    #[inline]
    pub fn insert(&self, key: K) -> bool {
        self.0.insert(key, ()).is_none()
    }

    /// Removes and drops the items that `keep` refuses. It waits for the guards on each in turn.
    /// [`RwMap::retain`] says what `keep` may do.
    ///
    /// ```
    /// # use brentmap::RwSet;
    /// let ports = RwSet::from([22, 80, 8080]);
    /// ports.retain(|port| *port >= 1024);
    /// assert_eq!(Vec::from_iter(ports), [8080]);
    /// ```
    pub fn retain(&self, mut keep: impl FnMut(&K) -> bool) {
        self.0.retain(|item, ()| keep(item));
    }

    /// Removes every item and keeps the capacity. It waits for the guards on each in turn.
    pub fn clear(&self) {
        self.0.clear();
    }

    /// Gives back the memory that the items do not need. See [`RwMap::shrink_to_fit`].
    ///
    /// ```
    /// # use brentmap::RwSet;
    /// let ids = RwSet::<u32>::from_iter(0..10_000);
    /// ids.clear();
    /// assert!(ids.capacity() >= 10_000);
    /// ids.shrink_to_fit();
    /// assert_eq!(ids.capacity(), 0);
    /// ```
    pub fn shrink_to_fit(&self) {
        self.0.shrink_to_fit();
    }
}

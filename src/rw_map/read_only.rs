//! [`ReadOnlyView`].

use std::fmt;
use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::RwMap;
use crate::hash::{DefaultHashBuilder, Router};
use crate::raw::rw::Frozen;

/// A map that can no longer be written, from [`RwMap::into_read_only`]. Its lookups take no lock,
/// and return plain references.
pub struct ReadOnlyView<K, V, S = DefaultHashBuilder> {
    pub(super) raw: Frozen<K, V>,
    router: Router<S>,
}

impl<K, V, S> RwMap<K, V, S> {
    /// Gives up writing, for lookups that need no guard. It copies nothing.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let colours = RwMap::from([("sky", "blue")]).into_read_only();
    /// let sky: &&str = colours.get("sky").unwrap();
    /// assert_eq!(*sky, "blue");
    ///
    /// let colours = colours.into_inner();
    /// assert_eq!(colours.insert("sky", "grey"), Some("blue"));
    /// ```
    #[must_use]
    pub fn into_read_only(self) -> ReadOnlyView<K, V, S> {
        ReadOnlyView { raw: Frozen::new(self.raw), router: self.router }
    }
}

impl<K, V, S> ReadOnlyView<K, V, S> {
    /// Makes the map writable again.
    #[must_use]
    pub fn into_inner(self) -> RwMap<K, V, S> {
        RwMap { raw: self.raw.thaw(), router: self.router }
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.raw.len()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Entries that the map has room for.
    pub fn capacity(&self) -> usize {
        self.raw.capacity()
    }

    /// Iterates over the entries in no particular order.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let heights = RwMap::from([("oak", 30), ("fir", 50)]).into_read_only();
    /// assert_eq!(heights.iter().max_by_key(|(_, height)| **height), Some((&"fir", &50)));
    /// ```
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.raw.iter()
    }

    /// Iterates over the keys in no particular order.
    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.iter().map(|(key, _)| key)
    }

    /// Iterates over the values in no particular order.
    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.iter().map(|(_, value)| value)
    }
}

impl<K, V, S: BuildHasher> ReadOnlyView<K, V, S> {
    /// Whether the key has a value.
    #[inline]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.get_key_value(key).is_some()
    }

    /// A key's value.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let names = RwMap::from([(2, String::from("bob"))]).into_read_only();
    /// // There is no guard to keep, so the text can be borrowed for as long as the view.
    /// let name = |id| names.get(&id).map_or("unknown", String::as_str);
    /// assert_eq!([2, 9].map(name), ["bob", "unknown"]);
    /// ```
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> Option<&V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.get_key_value(key).map(|(_, value)| value)
    }

    /// The stored key, and its value.
    #[inline]
    pub fn get_key_value<Q>(&self, key: &Q) -> Option<(&K, &V)>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.raw.get(self.router.route(key), |stored| key.equivalent(stored))
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher + Clone> Clone for ReadOnlyView<K, V, S> {
    fn clone(&self) -> Self {
        let router = self.router.clone();
        Self { raw: self.raw.duplicate(&router), router }
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S> fmt::Debug for ReadOnlyView<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

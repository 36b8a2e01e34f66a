//! [`Snapshot`]: the whole map at one instant.

use std::fmt;

use super::BrentMap;
use super::reference::split;
use crate::raw::MapSnapshot;

/// A whole [`BrentMap`] as it was at one instant, from [`BrentMap::snapshot`].
///
/// It blocks nothing, and may cross threads and `.await`s. Like a [`Pinned`](super::Pinned), it
/// [keeps whatever is removed from its map](crate::guide::drops) while it lives, so drop it when
/// the work is done.
#[must_use = "a snapshot is only of use while it is held"]
pub struct Snapshot<'a, K, V>(MapSnapshot<'a, (K, V)>);

impl<K, V, S> BrentMap<K, V, S> {
    /// Takes the whole map as it is at one instant, to save, export or compare while others write.
    ///
    /// [`iter`](Self::iter) goes shard by shard, and so can show a state that never existed. This
    /// locks all the shards at once, and copies one bit for each slot. No key or value is cloned,
    /// so a later change to an atomic or a lock inside a value does show. Writers wait until the
    /// call returns, and lookups do not. The call itself waits for any
    /// [closure](crate::guide::updates) that is running under a shard's lock.
    ///
    /// # Panics
    ///
    /// If it is called inside one of this map's closures.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// // A job moves on by entering the next stage and then leaving the last.
    /// let stages = BrentMap::from([(0, "job")]);
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| {
    ///         for stage in 1..1000 {
    ///             stages.insert(stage, "job");
    ///             stages.remove(&(stage - 1));
    ///         }
    ///     });
    ///     // An iterator could miss it.
    ///     assert!(matches!(stages.snapshot().len(), 1 | 2));
    /// });
    /// ```
    pub fn snapshot(&self) -> Snapshot<'_, K, V> {
        Snapshot(self.raw.snapshot())
    }
}

impl<K, V> Snapshot<'_, K, V> {
    /// The exact number of entries.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let queue = BrentMap::from([(1, "job")]);
    /// let snapshot = queue.snapshot();
    /// queue.clear();
    /// assert_eq!((snapshot.len(), queue.len()), (1, 0));
    /// ```
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether the map had no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Iterates over the entries, in an order that is arbitrary but the same each time. It takes no
    /// lock.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let stock = BrentMap::from([("nails", 90)]);
    /// let before = stock.snapshot();
    /// stock.insert("nails", 0);
    /// stock.insert("screws", 40);
    /// assert_eq!(Vec::from_iter(before.iter()), [(&"nails", &90)]);
    /// ```
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&K, &V)> {
        self.0.iter().map(split)
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for Snapshot<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

/// Writes the same form as the map does, so it reads back as a [`BrentMap`] or a standard
/// `HashMap`.
///
/// Needs the `serde` feature.
#[cfg(feature = "serde")]
impl<K: serde::Serialize, V: serde::Serialize> serde::Serialize for Snapshot<'_, K, V> {
    fn serialize<Z: serde::Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        serializer.collect_map(self.iter())
    }
}

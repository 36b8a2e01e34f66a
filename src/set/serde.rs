//! [`BrentSet`] as a plain serde sequence.

use std::hash::{BuildHasher, Hash};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::BrentSet;
use crate::common::read_items;

/// Writes what [`iter`](BrentSet::iter) yields, in the form of a standard `HashSet`.
///
/// Needs the `serde` feature.
impl<T: Serialize, S> Serialize for BrentSet<T, S> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        // Collected first for the same reason as a map's entries.
        let pinned = self.0.pin();
        serializer.collect_seq(pinned.keys().collect::<Vec<_>>())
    }
}

/// Needs the `serde` feature.
impl<'de, T, S> Deserialize<'de> for BrentSet<T, S>
where
    T: Deserialize<'de> + Hash + Eq,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let set = Self::default();
        read_items(deserializer, |item| _ = set.insert(item))?;
        Ok(set)
    }
}

//! [`RwSet`] as a plain serde sequence.

use std::hash::{BuildHasher, Hash};

use serde::ser::SerializeSeq;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::RwSet;
use crate::common::read_items;

/// Writes the form of a standard `HashSet`, and locks as an [`RwMap`](crate::RwMap) does to write
/// itself: one item at a time for a human-readable format, and all of them at once for the others,
/// which need the length first.
///
/// Needs the `serde` feature.
impl<K: Serialize + Hash + Eq, S: BuildHasher> Serialize for RwSet<K, S> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        if serializer.is_human_readable() {
            return serializer.collect_seq(self);
        }
        let guards = self.0.read_all();
        let mut sequence = serializer.serialize_seq(Some(guards.len()))?;
        guards.into_iter().try_for_each(|guard| sequence.serialize_element(guard.pair().0))?;
        sequence.end()
    }
}

/// Needs the `serde` feature.
impl<'de, K, S> Deserialize<'de> for RwSet<K, S>
where
    K: Deserialize<'de> + Hash + Eq,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let set = Self::default();
        read_items(deserializer, |item| _ = set.insert(item))?;
        Ok(set)
    }
}

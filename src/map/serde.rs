//! Writing a [`BrentMap`] as a plain serde map.

use serde::{Serialize, Serializer};

use super::BrentMap;

/// Writes what [`iter`](BrentMap::iter) yields, in the form of a standard `HashMap`. To write
/// the state of one instant, serialize a [`snapshot`](BrentMap::snapshot).
///
/// Needs the `serde` feature.
impl<K: Serialize, V: Serialize, S> Serialize for BrentMap<K, V, S> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        // Some formats write the length first, and it must be true even while others write.
        let pinned = self.pin();
        serializer.collect_map(pinned.iter().collect::<Vec<_>>())
    }
}

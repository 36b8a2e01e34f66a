//! [`BrentSet`] as a plain serde sequence.

use serde::{Serialize, Serializer};

use super::BrentSet;

/// Writes what [`iter`](BrentSet::iter) yields, in the form of a standard `HashSet`.
///
/// Needs the `serde` feature.
impl<T: Serialize, S> Serialize for BrentSet<T, S> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        // Some formats write the length first, and it must be true even while others write.
        let pinned = self.0.pin();
        serializer.collect_seq(pinned.keys().collect::<Vec<_>>())
    }
}

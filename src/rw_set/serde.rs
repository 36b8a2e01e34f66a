//! [`RwSet`] as a plain serde sequence.

use std::hash::{BuildHasher, Hash};

use serde::ser::SerializeSeq;
use serde::{Serialize, Serializer};

use super::RwSet;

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
        for guard in guards {
            sequence.serialize_element(guard.pair().0)?;
        }
        sequence.end()
    }
}

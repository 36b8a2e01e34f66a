//! Writing an [`RwMap`] as a plain serde map.
//!
//! A format that people can read needs no length, so its keys are locked one at a time. Others
//! write the length first, and it must be true even while keys are removed. For those every entry
//! is locked before the first is written.

use std::hash::{BuildHasher, Hash};

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::RwMap;
use crate::raw::rw::ReadGuard;

/// Writes the form of a standard `HashMap`, and waits for write guards. Needs the `serde` feature.
///
/// A human-readable format, such as JSON, is given no length, and each key is locked only while it
/// is written. For any other, every key is locked first, and stays so until it has been written. To
/// spare the writers that, serialize a clone.
impl<K: Serialize + Hash + Eq, V: Serialize, S: BuildHasher> Serialize for RwMap<K, V, S> {
    fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
        if serializer.is_human_readable() {
            let mut map = serializer.serialize_map(None)?;
            for entry in self {
                map.serialize_entry(entry.key(), entry.value())?;
            }
            return map.end();
        }
        let guards = self.read_all();
        let mut map = serializer.serialize_map(Some(guards.len()))?;
        for guard in guards {
            let (key, value) = guard.pair();
            map.serialize_entry(key, value)?;
        }
        map.end()
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> RwMap<K, V, S> {
    /// A read guard on every key that has a value.
    pub(crate) fn read_all(&self) -> Vec<ReadGuard<'_, K, V>> {
        self.raw.read_all()
    }
}

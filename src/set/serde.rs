//! [`BrentSet`] as a plain serde sequence.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::BrentSet;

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
        deserializer.deserialize_seq(SetVisitor(PhantomData))
    }
}

struct SetVisitor<T, S>(PhantomData<BrentSet<T, S>>);

impl<'de, T, S> Visitor<'de> for SetVisitor<T, S>
where
    T: Deserialize<'de> + Hash + Eq,
    S: BuildHasher + Default,
{
    type Value = BrentSet<T, S>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Self::Value, A::Error> {
        // The input's claim about its length is not trusted, so nothing is reserved.
        let set = BrentSet::default();
        while let Some(item) = input.next_element()? {
            set.insert(item);
        }
        Ok(set)
    }
}

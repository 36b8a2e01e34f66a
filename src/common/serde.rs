//! Reading a plain serde map or sequence.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

/// Reads a serde map, and passes each entry to `insert`.
pub(crate) fn read_entries<'de, D: Deserializer<'de>, K: Deserialize<'de>, V: Deserialize<'de>>(
    deserializer: D,
    insert: impl Fn(K, V),
) -> Result<(), D::Error> {
    deserializer.deserialize_map(MapVisitor(insert, PhantomData))
}

struct MapVisitor<F, K, V>(F, PhantomData<(K, V)>);

impl<'de, F: Fn(K, V), K: Deserialize<'de>, V: Deserialize<'de>> Visitor<'de>
    for MapVisitor<F, K, V>
{
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<(), A::Error> {
        // The input's claim about its length is not trusted, so nothing is reserved.
        while let Some((key, value)) = input.next_entry()? {
            self.0(key, value);
        }
        Ok(())
    }
}

/// Reads a serde sequence, and passes each item to `insert`.
pub(crate) fn read_items<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
    insert: impl Fn(T),
) -> Result<(), D::Error> {
    deserializer.deserialize_seq(SetVisitor(insert, PhantomData))
}

struct SetVisitor<F, T>(F, PhantomData<T>);

impl<'de, F: Fn(T), T: Deserialize<'de>> Visitor<'de> for SetVisitor<F, T> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<(), A::Error> {
        // The input's claim about its length is not trusted, so nothing is reserved.
        while let Some(item) = input.next_element()? {
            self.0(item);
        }
        Ok(())
    }
}

//! dashmap with an `Arc` in each value: its way to a reference that blocks no writer, and so may be
//! kept across an `.await`.

use std::mem;
use std::sync::Arc;

use dashmap::DashMap;

use crate::data::{Key, Value};
use crate::maps::{Contender, Hashing, Reads, Role, Writes};

pub const DASHMAP_OF_ARCS: Contender = Contender { role: Role::Peer, name: "dashmap of Arcs" };

pub struct DashOfArcs<K, V, S>(DashMap<K, Arc<V>, S>);

impl<K: Key, V: Value, S: Hashing> Reads for DashOfArcs<K, V, S> {
    type Key = K;
    const CONTENDER: Contender = DASHMAP_OF_ARCS;

    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        let value = Arc::clone(self.0.get(key)?.value());
        Some(value.number())
    }

    fn sum_all(&self) -> u64 {
        self.0.iter().map(|value| value.number()).sum()
    }
}

impl<K: Key, V: Value, S: Hashing> Writes for DashOfArcs<K, V, S> {
    type Value = V;

    fn create(capacity: usize) -> Self {
        Self(DashMap::with_capacity_and_hasher(capacity, S::default()))
    }

    fn add(&self, key: K, value: V) -> bool {
        self.0.insert(key, Arc::new(value)).is_none()
    }

    /// The new value is allocated, and the old one freed, outside the shard's lock.
    fn overwrite(&self, key: &K, value: V) -> bool {
        let new = Arc::new(value);
        let old = self.0.get_mut(key).map(|mut place| mem::replace(&mut *place, new));
        old.is_some()
    }

    fn delete(&self, key: &K) -> bool {
        self.0.remove(key).is_some()
    }
}

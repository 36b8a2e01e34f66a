//! What the benchmark asks of a map.

use std::hash::BuildHasher;

use crate::data::{Key, Value};

/// Their order is that of every table's columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Contender {
    pub role: Role,
    pub name: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// Is reported against all the others.
    Ours,
    /// A concurrent map for any data. The best peer of a cell is one of these.
    Peer,
    /// A baseline, a limit, or a map of plain data only.
    Reference,
}

/// Something for each contender that took part.
pub type ByMap<T> = Vec<(Contender, T)>;

pub fn find<T>(by_map: &[(Contender, T)], map: Contender) -> Option<&T> {
    by_map.iter().find(|(contender, _)| *contender == map).map(|(_, found)| found)
}

pub trait Hashing: BuildHasher + Default + Clone + Send + Sync + 'static {}

impl<S: BuildHasher + Default + Clone + Send + Sync + 'static> Hashing for S {}

/// The sums are of the values found.
pub trait Reads: Sync {
    type Key: Key;
    const CONTENDER: Contender;
    /// Whether `sum_batch` is a call of its own.
    const BATCHES: bool = false;

    fn read(&self, key: &Self::Key) -> Option<u64>;

    /// Under one pin or guard, if the map has such a thing.
    fn sum_pinned(&self, keys: &[Self::Key]) -> u64 {
        keys.iter().filter_map(|key| self.read(key)).sum()
    }

    /// In the map's best way to look up many keys.
    fn sum_batch(&self, keys: &[Self::Key]) -> u64 {
        self.sum_pinned(keys)
    }

    fn sum_all(&self) -> u64;
}

/// Each write returns whether the key was as it expected: absent for `add`, else present.
pub trait Writes: Reads + Send + 'static {
    type Value: Value;

    fn create(capacity: usize) -> Self;
    fn add(&self, key: Self::Key, value: Self::Value) -> bool;
    /// In place and without cloning the key, if the map can.
    fn overwrite(&self, key: &Self::Key, value: Self::Value) -> bool;
    fn delete(&self, key: &Self::Key) -> bool;
}

pub trait Counts: Writes<Value = u64> {
    /// `*entry(key).or_insert(0) += 1`, or the map's own way to say so.
    fn count(&self, key: Self::Key);
}

/// Our maps and dashmap: a choice of shard count, and calls on the whole map.
pub trait Sharded:
    Writes<Value = u64> + Clone + Extend<(Self::Key, u64)> + FromIterator<(Self::Key, u64)>
{
    fn with_shards(shards: usize) -> Self;
    fn keep(&self, wanted: impl Fn(u64) -> bool);
    /// The key of the first entry that an iterator yields.
    fn any_key(&self) -> Option<Self::Key>;
    fn delete_all(&self);
    /// Empties the map, and returns the sum of its values.
    fn sum_drained(&self) -> u64;
    fn equals(&self, other: &Self) -> bool;
    fn shrink(&self);
}

/// Our maps, which can pick an entry at random.
pub trait Samples: Sharded<Key = u64> {
    /// That entry's value.
    fn pick(&self) -> Option<u64>;
}

//! The maps under test, each used in the fastest way that its documentation offers.

use std::hash::Hash;
use std::sync::RwLock;

// Every map hashes with ahash, through this wrapper.
use brentmap::DefaultHashBuilder as Hasher;

pub type Brent<K> = brentmap::BrentMap<K, u64, Hasher>;
pub type Dash<K> = dashmap::DashMap<K, u64, Hasher>;
pub type Papaya<K> = papaya::HashMap<K, u64, Hasher>;
pub type SccMap<K> = scc::HashMap<K, u64, Hasher>;
pub type SccIndex<K> = scc::HashIndex<K, u64, Hasher>;
pub type Locked<K> = RwLock<std::collections::HashMap<K, u64, Hasher>>;
pub type Unsynchronised<K> = hashbrown::HashMap<K, u64, Hasher>;
pub type Leap = leapfrog::LeapMap<u64, u64, Hasher>;

/// In the order of every table's columns.
pub const NAMES: [&str; 8] = [
    "brentmap",
    "dashmap",
    "papaya",
    "scc HashMap",
    "scc HashIndex",
    "RwLock",
    "hashbrown",
    "leapfrog",
];
pub const OURS: usize = 0;
pub const DASHMAP: usize = 1;
/// The four that the targets name. The rest are a baseline, a limit, and a map of plain data only.
pub const PEERS: std::ops::Range<usize> = 1..5;

/// Makes an array of `$function::<Map>($arguments)`, for the maps that take any key and any number
/// of writers. These are the first six of `NAMES`.
macro_rules! each_general {
    ($key:ty, $function:ident $arguments:tt) => {{
        use crate::contenders::*;
        [
            $function::<$key, Brent<$key>> $arguments,
            $function::<$key, Dash<$key>> $arguments,
            $function::<$key, Papaya<$key>> $arguments,
            $function::<$key, SccMap<$key>> $arguments,
            $function::<$key, SccIndex<$key>> $arguments,
            $function::<$key, Locked<$key>> $arguments,
        ]
    }};
}
pub(crate) use each_general;

pub trait Key: Hash + Eq + Clone + Send + Sync + 'static {
    const NAME: &str;

    /// A different key for each number, in no useful order.
    fn nth(number: u64) -> Self;
}

impl Key for u64 {
    const NAME: &str = "u64";

    fn nth(number: u64) -> Self {
        (number + 1).wrapping_mul(0xD6E8_FEB8_6659_FD93).rotate_left(29)
    }
}

impl Key for String {
    const NAME: &str = "String";

    fn nth(number: u64) -> Self {
        let mut key = String::with_capacity(24);
        std::fmt::write(&mut key, format_args!("session:{:016x}", u64::nth(number))).unwrap();
        key
    }
}

/// The sums are of the values found.
pub trait Reads<K>: Sync {
    fn read(&self, key: &K) -> Option<u64>;

    /// Under one pin or guard, if the map has such a thing.
    fn sum_pinned(&self, keys: &[K]) -> u64 {
        keys.iter().filter_map(|key| self.read(key)).sum()
    }

    /// In the map's best way to look up many keys.
    fn sum_batch(&self, keys: &[K]) -> u64 {
        self.sum_pinned(keys)
    }

    fn sum_all(&self) -> u64;
}

/// Each write returns whether the key was as it expected: absent for `add`, else present.
pub trait Writes<K>: Reads<K> + Send + 'static {
    fn create(capacity: usize) -> Self;
    fn add(&self, key: K, value: u64) -> bool;
    /// In place and without cloning the key, if the map can.
    fn overwrite(&self, key: &K, value: u64) -> bool;
    fn delete(&self, key: &K) -> bool;
}

impl<K: Key> Reads<K> for Brent<K> {
    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        self.get_cloned(key)
    }

    fn sum_pinned(&self, keys: &[K]) -> u64 {
        let pinned = self.pin();
        keys.iter().filter_map(|key| pinned.get(key)).sum()
    }

    fn sum_batch(&self, keys: &[K]) -> u64 {
        self.pin().get_many(keys).flatten().sum()
    }

    fn sum_all(&self) -> u64 {
        self.pin().values().sum()
    }
}

impl<K: Key> Writes<K> for Brent<K> {
    fn create(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, Hasher::default())
    }

    fn add(&self, key: K, value: u64) -> bool {
        self.insert(key, value).is_none()
    }

    fn overwrite(&self, key: &K, value: u64) -> bool {
        self.update(key, |_| value).is_some()
    }

    fn delete(&self, key: &K) -> bool {
        self.remove(key).is_some()
    }
}

impl<K: Key> Reads<K> for Dash<K> {
    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        self.get(key).map(|value| *value)
    }

    fn sum_all(&self) -> u64 {
        self.iter().map(|value| *value).sum()
    }
}

impl<K: Key> Writes<K> for Dash<K> {
    fn create(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, Hasher::default())
    }

    fn add(&self, key: K, value: u64) -> bool {
        self.insert(key, value).is_none()
    }

    fn overwrite(&self, key: &K, value: u64) -> bool {
        self.get_mut(key).map(|mut old| *old = value).is_some()
    }

    fn delete(&self, key: &K) -> bool {
        self.remove(key).is_some()
    }
}

impl<K: Key> Reads<K> for Papaya<K> {
    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        self.pin().get(key).copied()
    }

    fn sum_pinned(&self, keys: &[K]) -> u64 {
        let pinned = self.pin();
        keys.iter().filter_map(|key| pinned.get(key)).sum()
    }

    fn sum_all(&self) -> u64 {
        self.pin().values().sum()
    }
}

impl<K: Key> Writes<K> for Papaya<K> {
    fn create(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, Hasher::default())
    }

    fn add(&self, key: K, value: u64) -> bool {
        self.pin().insert(key, value).is_none()
    }

    fn overwrite(&self, key: &K, value: u64) -> bool {
        self.pin().update(key.clone(), |_| value).is_some()
    }

    fn delete(&self, key: &K) -> bool {
        self.pin().remove(key).is_some()
    }
}

impl<K: Key> Reads<K> for SccMap<K> {
    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        self.read_sync(key, |_, value| *value)
    }

    fn sum_all(&self) -> u64 {
        let mut sum = 0;
        self.iter_sync(|_, value| {
            sum += value;
            true
        });
        sum
    }
}

impl<K: Key> Writes<K> for SccMap<K> {
    fn create(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, Hasher::default())
    }

    fn add(&self, key: K, value: u64) -> bool {
        self.insert_sync(key, value).is_ok()
    }

    fn overwrite(&self, key: &K, value: u64) -> bool {
        self.update_sync(key, |_, old| *old = value).is_some()
    }

    fn delete(&self, key: &K) -> bool {
        self.remove_sync(key).is_some()
    }
}

impl<K: Key> Reads<K> for SccIndex<K> {
    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        self.peek_with(key, |_, value| *value)
    }

    fn sum_pinned(&self, keys: &[K]) -> u64 {
        let guard = scc::Guard::new();
        keys.iter().filter_map(|key| self.peek(key, &guard)).sum()
    }

    fn sum_all(&self) -> u64 {
        self.iter(&scc::Guard::new()).map(|(_, value)| value).sum()
    }
}

impl<K: Key> Writes<K> for SccIndex<K> {
    fn create(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, Hasher::default())
    }

    fn add(&self, key: K, value: u64) -> bool {
        self.insert_sync(key, value).is_ok()
    }

    fn overwrite(&self, key: &K, value: u64) -> bool {
        self.get_sync(key).map(|mut entry| entry.update(value)).is_some()
    }

    fn delete(&self, key: &K) -> bool {
        self.remove_sync(key)
    }
}

impl<K: Key> Reads<K> for Locked<K> {
    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        RwLock::read(self).unwrap().get(key).copied()
    }

    fn sum_pinned(&self, keys: &[K]) -> u64 {
        let map = RwLock::read(self).unwrap();
        keys.iter().filter_map(|key| map.get(key)).sum()
    }

    fn sum_all(&self) -> u64 {
        RwLock::read(self).unwrap().values().sum()
    }
}

impl<K: Key> Writes<K> for Locked<K> {
    fn create(capacity: usize) -> Self {
        Self::new(std::collections::HashMap::with_capacity_and_hasher(capacity, Hasher::default()))
    }

    fn add(&self, key: K, value: u64) -> bool {
        self.write().unwrap().insert(key, value).is_none()
    }

    fn overwrite(&self, key: &K, value: u64) -> bool {
        self.write().unwrap().get_mut(key).map(|old| *old = value).is_some()
    }

    fn delete(&self, key: &K) -> bool {
        self.write().unwrap().remove(key).is_some()
    }
}

impl<K: Key> Reads<K> for Unsynchronised<K> {
    #[inline(always)]
    fn read(&self, key: &K) -> Option<u64> {
        self.get(key).copied()
    }

    fn sum_all(&self) -> u64 {
        self.values().sum()
    }
}

impl Reads<u64> for Leap {
    #[inline(always)]
    fn read(&self, key: &u64) -> Option<u64> {
        self.get(key)?.value()
    }

    fn sum_all(&self) -> u64 {
        self.iter().filter_map(|mut entry| entry.value()).sum()
    }
}

impl Writes<u64> for Leap {
    fn create(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity.max(8), Hasher::default())
    }

    fn add(&self, key: u64, value: u64) -> bool {
        self.insert(key, value).is_none()
    }

    fn overwrite(&self, key: &u64, value: u64) -> bool {
        self.update(key, value).is_some()
    }

    fn delete(&self, key: &u64) -> bool {
        self.remove(key).is_some()
    }
}

//! dashmap as a contender, and any map that has its calls.

use super::DashMap;
use crate::data::{Key, Value};
use crate::maps::{Contender, Counts, Hashing, Reads, Role, Sharded, Writes};

pub const DASHMAP: Contender = Contender { role: Role::Peer, name: "dashmap" };

/// Makes a contender of a map with dashmap's calls, so that each runs the same source text.
macro_rules! like_dashmap {
    ($map:ident, $contender:expr, fewest shards: $fewest_shards:expr) => {
        impl<K: Key, V: Value, S: Hashing> Reads for $map<K, V, S> {
            type Key = K;
            const CONTENDER: Contender = $contender;

            #[inline(always)]
            fn read(&self, key: &K) -> Option<u64> {
                self.get(key).map(|value| value.number())
            }

            fn sum_all(&self) -> u64 {
                self.iter().map(|value| value.number()).sum()
            }
        }

        impl<K: Key, V: Value, S: Hashing> Writes for $map<K, V, S> {
            type Value = V;

            fn create(capacity: usize) -> Self {
                Self::with_capacity_and_hasher(capacity, S::default())
            }

            fn add(&self, key: K, value: V) -> bool {
                self.insert(key, value).is_none()
            }

            fn overwrite(&self, key: &K, value: V) -> bool {
                let Some(mut old) = self.get_mut(key) else { return false };
                *old = value;
                true
            }

            fn delete(&self, key: &K) -> bool {
                self.remove(key).is_some()
            }
        }

        impl<K: Key, S: Hashing> Counts for $map<K, u64, S> {
            fn count(&self, key: K) {
                *self.entry(key).or_insert(0) += 1;
            }
        }

        impl<K: Key, S: Hashing> Sharded for $map<K, u64, S> {
            fn with_shards(shards: usize) -> Self {
                Self::with_hasher_and_shard_amount(S::default(), shards.max($fewest_shards))
            }

            fn keep(&self, wanted: impl Fn(u64) -> bool) {
                self.retain(|_, value| wanted(*value));
            }

            fn any_key(&self) -> Option<K> {
                self.iter().next().map(|entry| entry.key().clone())
            }

            fn delete_all(&self) {
                self.clear();
            }

            fn sum_drained(&self) -> u64 {
                let mut sum = 0;
                self.retain(|_, value| {
                    sum += *value;
                    false
                });
                sum
            }

            fn equals(&self, other: &Self) -> bool {
                self.len() == other.len()
                    && self.iter().all(|ours| other.read(ours.key()) == Some(*ours))
            }

            fn shrink(&self) {
                self.shrink_to_fit();
            }
        }
    };
}
pub(super) use like_dashmap;

like_dashmap!(DashMap, DASHMAP, fewest shards: 2);

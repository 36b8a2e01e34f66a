//! `RwMap`'s operations.

use std::hash::BuildHasher;
use std::{mem, thread};

use brentmap::RwMap;
use brentmap::rw_map::{Entry, TryResult};

use crate::{Change, Key, Subject};

pub type Map<S> = RwMap<Key, Box<u64>, S>;

/// Now and then gives up the core under a guard, so that others wait for it.
fn linger<G>(guard: G) -> G {
    if fastrand::u8(..64) == 0 {
        thread::yield_now();
    }
    guard
}

impl<S: BuildHasher + Default + Sync> Subject for Map<S> {
    fn with_shards(shards: usize) -> Self {
        Self::with_hasher_and_shard_amount(S::default(), shards)
    }

    fn resize(&self, room: Option<usize>) {
        room.map_or_else(|| self.shrink_to_fit(), |room| self.reserve(room));
    }

    fn operate(&self, key: Key, new: u64) -> Change {
        let read = |saw| (saw, saw);
        let changed = |saw: Option<u64>| (saw, saw.and(Some(new)));
        match fastrand::u8(..14) {
            0 | 1 => read(self.get(&key).map(|value| **linger(value))),
            2 => match self.try_get(&key) {
                TryResult::Locked => self.operate(key, new),
                answer => read(answer.try_unwrap().map(|value| **value)),
            },
            3 if self.contains_key(&key) => self.operate(key, new),
            3 => read(None),
            4 | 5 => (self.insert(key, Box::new(new)).map(|old| *old), Some(new)),
            6 => (self.remove(&key).map(|(_, old)| *old), None),
            7 => (self.take(&key).map(|old| *old), None),
            8 => changed(self.get_mut(&key).map(|value| mem::replace(&mut **linger(value), new))),
            9 => {
                let mut saw = None;
                self.alter(&key, |_, old| {
                    saw = Some(*linger(old));
                    Box::new(new)
                });
                changed(saw)
            }
            choice => match (choice, linger(self.entry(key))) {
                (10, Entry::Occupied(entry)) => (Some(*entry.remove()), None),
                (11 | 12, Entry::Occupied(entry)) => {
                    changed(Some(*entry.replace_entry(new.into()).1))
                }
                (_, Entry::Occupied(entry)) => read(Some(**linger(entry.into_ref().downgrade()))),
                (10 | 11, Entry::Vacant(entry)) => (None, Some(**entry.insert(Box::new(new)))),
                (_, Entry::Vacant(_)) => read(None),
            },
        }
    }
}

//! `RwMap`'s operations.

use std::hash::BuildHasher;
use std::{mem, thread};

use brentmap::RwMap;
use brentmap::rw_map::{Entry, TryResult};
use futures_executor::block_on;
use futures_util::FutureExt;

use crate::{Change, Key, Subject};

type Map<S> = RwMap<Key, Box<u64>, S>;

/// Now and then gives up the core under a guard, so that others wait for it.
fn linger<G>(guard: G) -> G {
    if fastrand::u8(..64) == 0 {
        thread::yield_now();
    }
    guard
}

pub fn new(shards: usize, hasher: impl BuildHasher + Sync) -> impl Subject {
    RwMap::with_hasher_and_shard_amount(hasher, shards)
}

impl<S: BuildHasher + Sync> Subject for Map<S> {
    fn resize(&self, room: Option<usize>) {
        match room {
            Some(room) => self.reserve(room),
            None => self.shrink_to_fit(),
        }
    }

    fn operate(&self, key: Key, new: u64) -> Change {
        let read = |saw| (saw, saw);
        let changed = |saw: Option<u64>| (saw, saw.and(Some(new)));
        match fastrand::u8(..21) {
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
            14 => {
                let mut is_loaded = false;
                let load = || (linger(Box::new(new)), is_loaded = true).0;
                let value = **self.get_or_insert_with(key, load);
                (Some(value).filter(|_| !is_loaded), Some(value))
            }
            15 => read(self.get_or_try_insert_with(key, || linger(Err(()))).ok().map(|it| **it)),
            16 => {
                let other = Key(key.0 ^ 1, !(key.0 ^ 1));
                let [_other, value] = linger(self.get_disjoint_mut([&other, &key]));
                changed(value.map(|mut value| mem::replace(&mut **value, new)))
            }
            17 => read(block_on(self.get_async(&key)).map(|value| **linger(value))),
            18 => (block_on(self.insert_async(key, Box::new(new))).map(|old| *old), Some(new)),
            19 => (block_on(self.remove_async(&key)).map(|(_, old)| *old), None),
            // One poll, and the future is dropped wherever that leaves it.
            20 => match self.entry_async(key).now_or_never() {
                Some(Entry::Occupied(entry)) => read(Some(**entry.get())),
                Some(Entry::Vacant(_)) => read(None),
                None => read(self.get(&key).map(|value| **value)),
            },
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

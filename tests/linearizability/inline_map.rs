//! `InlineMap`'s operations.

use std::hash::BuildHasher;

use brentmap::InlineMap;

use crate::{Change, Key, Subject};

type Map<S> = InlineMap<Key, u64, S>;

pub fn new(shards: usize, hasher: impl BuildHasher + Sync) -> impl Subject {
    InlineMap::builder().shards(shards).hasher(hasher).build()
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
        match fastrand::u8(..12) {
            0..3 => read(self.get(&key)),
            3 => read(self.pin().get_many([&key]).next().unwrap()),
            4..7 => (self.insert(key, new), Some(new)),
            7 | 8 => (self.remove(&key), None),
            9 => {
                let value = self.get_or_insert(key, new);
                (Some(value).filter(|&value| value != new), Some(value))
            }
            10 => {
                let mut saw = None;
                let left = self.update(&key, |old| {
                    saw = Some(old);
                    new
                });
                (saw, left)
            }
            _ => match self.compare_exchange(&key, self.get(&key).unwrap_or(0), new) {
                Ok(old) => (Some(old), Some(new)),
                Err(current) => read(current),
            },
        }
    }
}

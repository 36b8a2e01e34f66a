//! `BrentMap`'s operations.

use std::hash::BuildHasher;

use brentmap::{BrentMap, Op, Outcome};

use crate::{Change, Key, Subject};

type Map<S> = BrentMap<Key, Box<u64>, S>;

pub fn new(shards: usize, hasher: impl BuildHasher + Sync) -> impl Subject {
    BrentMap::builder().shards(shards).hasher(hasher).build()
}

impl<S: BuildHasher + Sync> Subject for Map<S> {
    fn resize(&self, room: Option<usize>) {
        match room {
            Some(room) => self.reserve(room),
            None => self.shrink_to_fit(),
        }
    }

    fn operate(&self, key: Key, new: u64) -> Change {
        let value = |entry: brentmap::Ref<'_, Key, Box<u64>>| **entry;
        let read = |saw| (saw, saw);
        match fastrand::u8(..13) {
            0..3 => read(self.get(&key).map(value)),
            3 => read(self.pin().get_many([&key]).next().unwrap().map(|value| **value)),
            4 | 5 => (self.insert(key, Box::new(new)).map(value), Some(new)),
            6..9 => (self.remove(&key).map(value), None),
            9 => match self.try_insert(key, Box::new(new)) {
                Ok(entry) => (None, Some(value(entry))),
                Err(error) => read(Some(value(error.current))),
            },
            10 => {
                let mut saw = None;
                let left = self.update(&key, |old| {
                    saw = Some(**old);
                    Box::new(new)
                });
                (saw, left.map(value))
            }
            11 => {
                let mut made = false;
                let entry = self.get_or_insert_pair_with(&key, |key| {
                    made = true;
                    (*key, Box::new(new))
                });
                (Some(**entry).filter(|_| !made), Some(**entry))
            }
            _ => match self
                .compute(key, |old| if old.is_some() { Op::Remove } else { Op::Put(Box::new(new)) })
            {
                Outcome::Inserted(entry) => (None, Some(value(entry))),
                Outcome::Removed(entry) => (Some(value(entry)), None),
                _ => unreachable!("it always changes the key"),
            },
        }
    }
}

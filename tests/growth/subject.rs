//! One interface to the three maps, and a key that counts its hashes.

use std::cell::Cell;
use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::panic::resume_unwind;

use brentmap::{BrentMap, InlineMap, RwMap, Stats};

/// The most other keys that one write may hash.
pub const MOST_HASHES: u64 = 1024;

thread_local! {
    static HASHES: Cell<u64> = const { Cell::new(0) };
    /// It is mixed into every hash but the first after `IS_FIRST` is set.
    static DRIFT: Cell<u64> = const { Cell::new(0) };
    static IS_FIRST: Cell<bool> = const { Cell::new(true) };
    /// The last key that was hashed with a `DRIFT`.
    pub static LAST_DRIFTED: Cell<Option<u64>> = const { Cell::new(None) };
    /// So many hashes succeed, and the next panics.
    pub static FUSE: Cell<Option<u64>> = const { Cell::new(None) };
}

#[derive(Clone, Copy, PartialEq, Eq, bytemuck::NoUninit)]
#[repr(transparent)]
pub struct Key(pub u64);

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        HASHES.set(HASHES.get() + 1);
        match FUSE.take() {
            Some(0) => resume_unwind(Box::new(())),
            Some(left) => FUSE.set(Some(left - 1)),
            None => {}
        }
        let drift = if IS_FIRST.replace(false) { 0 } else { DRIFT.get() };
        if drift != 0 {
            LAST_DRIFTED.set(Some(self.0));
        }
        (self.0, drift).hash(hasher);
    }
}

/// The other keys that a write hashes.
pub fn others_hashed<R>(write: impl FnOnce() -> R) -> u64 {
    let before = HASHES.get();
    write();
    HASHES.get() - before - 1
}

/// Runs a write in which every key but the write's own has another hash than usual.
pub fn with_other_hashes_changed<R>(write: impl FnOnce() -> R) -> R {
    IS_FIRST.set(true);
    DRIFT.set(1);
    let result = write();
    DRIFT.set(0);
    result
}

/// Runs a lookup with the hash that its key has in `with_other_hashes_changed`.
pub fn with_hash_changed<R>(lookup: impl FnOnce() -> R) -> R {
    IS_FIRST.set(false);
    DRIFT.set(1);
    let result = lookup();
    DRIFT.set(0);
    result
}

pub type Contents = HashMap<u64, u64>;

pub trait Subject: Sync {
    fn insert(&self, key: u64, value: u64) -> Option<u64>;
    /// Adds one to the value of a key that is present.
    fn increment(&self, key: u64);
    fn remove(&self, key: u64) -> Option<u64>;
    fn get(&self, key: u64) -> Option<u64>;
    fn pairs(&self) -> Vec<(u64, u64)>;
    fn len(&self) -> usize;
    fn capacity(&self) -> usize;
    fn stats(&self) -> Stats;
    fn reclaim(&self) -> bool;
    fn reserve(&self, additional: usize);
    fn shrink_to_fit(&self);
    fn clear(&self);
    fn retain_even_keys(&self);
    fn duplicate(&self) -> Box<dyn Subject>;

    /// Whether the published table is past the load at which growth begins.
    fn is_growing(&self) -> bool {
        self.stats().load_factor > 15.0 / 16.0
    }
}

macro_rules! subject {
    ($map:ident, $owned:expr, $removed:expr, $pair:expr, $increment:expr) => {
        impl Subject for $map<Key, u64> {
            fn insert(&self, key: u64, value: u64) -> Option<u64> {
                Self::insert(self, Key(key), value).map($owned)
            }

            fn increment(&self, key: u64) {
                let increment: fn(&Self, &Key) = $increment;
                increment(self, &Key(key));
            }

            fn remove(&self, key: u64) -> Option<u64> {
                Self::remove(self, &Key(key)).map($removed)
            }

            fn get(&self, key: u64) -> Option<u64> {
                Self::get(self, &Key(key)).map(|value| value.to_owned())
            }

            fn pairs(&self) -> Vec<(u64, u64)> {
                self.iter().map($pair).collect()
            }

            fn len(&self) -> usize {
                Self::len(self)
            }

            fn capacity(&self) -> usize {
                Self::capacity(self)
            }

            fn stats(&self) -> Stats {
                Self::stats(self)
            }

            fn reclaim(&self) -> bool {
                (0..20).any(|_| Self::reclaim(self))
            }

            fn reserve(&self, additional: usize) {
                Self::reserve(self, additional);
            }

            fn shrink_to_fit(&self) {
                Self::shrink_to_fit(self);
            }

            fn clear(&self) {
                Self::clear(self);
            }

            fn retain_even_keys(&self) {
                self.retain(|key, _| key.0 % 2 == 0);
            }

            fn duplicate(&self) -> Box<dyn Subject> {
                Box::new(self.clone())
            }
        }
    };
}

subject!(BrentMap, |old| *old, |old| *old, |it| (it.key().0, *it), |map, key| {
    map.update(key, |value| value + 1);
});
subject!(RwMap, |old| old, |(_, old)| old, |it| (it.key().0, *it), |map, key| {
    map.alter(key, |_, value| value + 1);
});
subject!(InlineMap, |old| old, |old| old, |(key, value)| (key.0, value), |map, key| {
    map.update(key, |value| value + 1);
});

/// A way to make each kind of map, empty and with one shard.
pub const MAPS: [fn() -> Box<dyn Subject>; 3] = [
    || Box::new(BrentMap::<Key, u64>::builder().shards(1).build()),
    || Box::new(RwMap::<Key, u64>::builder().shards(1).build()),
    || Box::new(InlineMap::<Key, u64>::builder().shards(1).build()),
];

/// Fills an empty map to the brim of a table for at least `room` keys. Each key is its own value.
pub fn fill(map: &dyn Subject, room: usize) -> Contents {
    map.reserve(room);
    let keys = 0..map.capacity() as u64;
    for key in keys.clone() {
        map.insert(key, key);
    }
    keys.map(|key| (key, key)).collect()
}

/// Adds keys from `next` on to a full map, until about half of its keys have been copied.
pub fn grow_halfway(map: &dyn Subject, model: &mut Contents, next: &mut u64) {
    let mut hashed = 0;
    while hashed < map.len() as u64 / 2 {
        hashed += others_hashed(|| map.insert(*next, 0));
        model.insert(*next, 0);
        *next += 1;
    }
    assert!(map.is_growing());
}

#[track_caller]
pub fn assert_has(map: &dyn Subject, model: &Contents) {
    let pairs = map.pairs();
    assert_eq!((map.len(), pairs.len()), (model.len(), model.len()));
    assert!(Contents::from_iter(pairs) == *model);
    assert!(model.iter().all(|(&key, &value)| map.get(key) == Some(value)));
    assert!(map.capacity() >= map.len());
}

//! A key whose hash has changed, as a `Weak` key's does when it dies, can still be removed by the
//! calls on the whole map, and its room comes back.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, Weak};

use brentmap::{RwMap, RwSet};
use futures_executor::block_on;

use crate::support::{finishes, is_true_after_shrinking};

/// Hashes and compares as its target does. All the dead ones are alike.
struct Handle(Weak<u64>);

impl Handle {
    fn new(target: &Arc<u64>) -> Self {
        Self(Arc::downgrade(target))
    }

    fn is_alive(&self) -> bool {
        self.0.strong_count() > 0
    }
}

impl Hash for Handle {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.upgrade().hash(hasher);
    }
}

impl PartialEq for Handle {
    fn eq(&self, other: &Self) -> bool {
        self.0.upgrade() == other.0.upgrade()
    }
}

impl Eq for Handle {}

type Map = RwMap<Handle, ()>;

const ROUNDS: u64 = 10;
const KEYS: u64 = 2000;

/// Adds a round of keys, which all die when this returns.
fn add_mortals(round: u64, add: &dyn Fn(Handle)) {
    let targets = Vec::from_iter((0..KEYS).map(|n| Arc::new(round * KEYS + n)));
    for target in &targets {
        add(Handle::new(target));
    }
}

/// `purge` must remove the dead keys, and leave `survivors` of the ten that live.
fn assert_dead_keys_go(survivors: usize, purge: fn(&Map)) {
    finishes(move || {
        let map = Map::with_shard_amount(8);
        let living = Vec::from_iter((1..=10).map(|n| Arc::new(u64::MAX - n)));
        for round in 0..ROUNDS {
            for target in &living {
                map.insert(Handle::new(target), ());
            }
            add_mortals(round, &|key| assert!(map.insert(key, ()).is_none()));
            purge(&map);
            assert_eq!(map.len(), survivors);
            assert_eq!(map.iter().count(), survivors);
            let found = living.iter().filter(|target| map.contains_key(&Handle::new(target)));
            assert_eq!(found.count(), survivors);
        }
        assert!(map.capacity() < 4 * KEYS as usize, "{}", map.stats());
        let is_small = || map.capacity() < 1000 && map.stats().heap_bytes < 32_000;
        assert!(is_true_after_shrinking(&|| map.shrink_to_fit(), &is_small), "{}", map.stats());
    });
}

#[test]
fn retain_unlinks_keys_that_have_died() {
    assert_dead_keys_go(10, |map| map.retain(|key, ()| key.is_alive()));
}

#[test]
fn retain_async_unlinks_keys_that_have_died() {
    assert_dead_keys_go(10, |map| block_on(map.retain_async(|key, ()| key.is_alive())));
}

#[test]
fn clear_unlinks_keys_that_have_died() {
    assert_dead_keys_go(0, Map::clear);
}

#[test]
fn clear_async_unlinks_keys_that_have_died() {
    assert_dead_keys_go(0, |map| block_on(map.clear_async()));
}

#[test]
fn retain_unlinks_dead_keys_that_the_map_has_rehashed_since_they_died() {
    assert_dead_keys_go(10, |map| {
        map.shrink_to_fit();
        map.reserve(KEYS as usize / 2);
        map.retain(|key, ()| key.is_alive());
    });
}

#[test]
fn a_set_unlinks_items_that_have_died() {
    finishes(|| {
        let purges: [fn(&RwSet<Handle>); 2] = [|set| set.retain(Handle::is_alive), RwSet::clear];
        for purge in purges {
            let set = RwSet::new();
            for round in 0..ROUNDS {
                add_mortals(round, &|item| assert!(set.insert(item)));
                purge(&set);
                assert!(set.is_empty());
            }
            let is_small = || set.capacity() < 1000;
            let has_shrunk = is_true_after_shrinking(&|| set.shrink_to_fit(), &is_small);
            assert!(has_shrunk, "room for {}", set.capacity());
        }
    });
}

//! Keys whose hashes change while they are in the map.

use std::hash::{Hash, Hasher};
use std::iter;
use std::sync::{Arc, Weak};

use brentmap::BrentMap;

use crate::subject::{
    LAST_DRIFTED, MAPS, assert_has, fill, with_hash_changed, with_other_hashes_changed,
};

/// The new table has these keys where their removals do not look. If it were published, it would
/// name entries that have been freed.
#[test]
fn a_table_that_has_missed_a_removal_is_never_published() {
    for make in MAPS {
        let map = make();
        let mut model = fill(&*map, 2500);
        let len = model.len() as u64;
        for key in len..len + 5 {
            with_other_hashes_changed(|| map.insert(key, key));
            model.insert(key, key);
        }
        assert!(map.is_growing());
        // The first removal must be of a misplaced key. An `InlineMap`'s removals take steps, and
        // could otherwise publish the table before any of them had missed.
        let misplaced = LAST_DRIFTED.take().unwrap();
        let others = (0..len).step_by(50).filter(|key| *key != misplaced);
        let removed = iter::once(misplaced).chain(others);
        for key in removed.clone() {
            assert_eq!(map.remove(key), model.remove(&key));
        }
        assert!(map.reclaim());
        for key in 2 * len..2 * len + 300 {
            map.insert(key, key);
            model.insert(key, key);
        }
        assert!(!map.is_growing());
        assert_has(&*map, &model);
        for key in removed {
            assert_eq!(with_hash_changed(|| map.get(key)), None);
        }
    }
}

#[test]
fn a_map_whose_new_tables_keep_being_given_up_still_grows() {
    for make in MAPS {
        let map = make();
        let capacity = fill(&*map, 2500).len() as u64;
        let mut len = capacity as usize;
        // Each round copies some keys to the wrong places, and then removes a few at random.
        for round in 1..200 {
            for key in round * capacity..round * capacity + 8 {
                with_other_hashes_changed(|| map.insert(key, key));
                len += 1;
            }
            for key in (round % 8..capacity).step_by(8).skip(round as usize / 8 * 6).take(6) {
                len -= usize::from(map.remove(key).is_some());
            }
            assert!(map.len() == len && map.stats().slots > len);
        }
        assert!(len as u64 > capacity * 16 / 15, "it has more than its first table could take");
        assert_eq!(map.pairs().len(), len);
    }
}

/// It hashes as its number while that lives, and as nothing afterwards.
struct WeakKey(Weak<u64>);

impl Hash for WeakKey {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.upgrade().hash(hasher);
    }
}

impl PartialEq for WeakKey {
    fn eq(&self, other: &Self) -> bool {
        self.0.ptr_eq(&other.0)
    }
}

impl Eq for WeakKey {}

/// A map of 3,000 keys, and the owners of the 1,000 that are still alive.
fn with_expired_keys() -> (BrentMap<WeakKey, u64>, Vec<Arc<u64>>) {
    let map = BrentMap::new();
    let mut owners = Vec::from_iter((0..3000).map(Arc::new));
    for owner in &owners {
        map.insert(WeakKey(Arc::downgrade(owner)), **owner);
    }
    owners.truncate(1000);
    (map, owners)
}

#[test]
fn retain_removes_keys_whose_hashes_have_changed() {
    let (map, owners) = with_expired_keys();
    map.retain(|key, _| key.0.strong_count() > 0);
    assert_eq!((map.len(), map.iter().count()), (1000, 1000));
    assert!(owners.iter().all(|owner| map.contains_key(&WeakKey(Arc::downgrade(owner)))));
}

#[test]
fn drain_yields_keys_whose_hashes_have_changed() {
    let (map, _owners) = with_expired_keys();
    let values = crate::common::sorted(map.drain().map(|entry| *entry));
    assert!(values.into_iter().eq(0..3000));
    assert!(map.is_empty());
}

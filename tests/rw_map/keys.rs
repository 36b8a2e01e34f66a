//! Promise 4: the call that removes a key hands it back or drops it, and nobody compares it again.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use brentmap::rw_map::{Entry, OccupiedEntry};
use brentmap::{Equivalent, RwMap};

use crate::common::{Constant, together, while_stopped};
use crate::support::{Manual, beside, finishes, settle};

/// A key that is not `Clone`. The second field tells equal ones apart.
#[derive(Debug)]
struct Unique(u8, &'static str);

impl PartialEq for Unique {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Unique {}

impl Hash for Unique {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

fn occupied<K: Hash + Eq, V>(map: &RwMap<K, V>, key: K) -> OccupiedEntry<'_, K, V> {
    let Entry::Occupied(entry) = map.entry(key) else { panic!("the key is absent") };
    entry
}

#[test]
fn every_removal_returns_the_stored_key_with_no_clone() {
    let map: RwMap<_, _> = (0..6).map(|n| (Unique(n, "stored"), n)).collect();
    let asked = |n| Unique(n, "asked");
    let pairs = [
        map.remove(&asked(0)).unwrap(),
        map.remove_if(&asked(1), |_, _| true).unwrap(),
        map.remove_if_mut(&asked(2), |_, _| true).unwrap(),
        (&map - &asked(3)).unwrap(),
        occupied(&map, asked(4)).remove_entry(),
        occupied(&map, asked(5)).replace_entry(50),
    ];
    assert_eq!(pairs.map(|(key, value)| (key.1, value)), [0, 1, 2, 3, 4, 5].map(|n| ("stored", n)));
    assert_eq!(map.entry(Unique(9, "vacant")).into_key().1, "vacant");
    assert_eq!(Vec::from_iter(map.into_iter().map(|(key, n)| (key.1, n))), [("asked", 50)]);
}

#[test]
fn each_of_a_thousand_keys_is_gone_when_its_removal_returns() {
    let keys = Vec::from_iter((0..1000).map(Arc::new));
    let map: RwMap<Arc<u64>, usize> = keys.iter().map(|key| (Arc::clone(key), 0)).collect();
    let look = |_| {
        let key = fastrand::u64(..1000);
        map.contains_key(&key);
        map.get(&key);
    };
    beside(2, look, || {
        for key in &keys {
            match **key % 5 {
                0 => drop(map.remove(key)),
                1 => _ = map.take(key),
                2 => _ = occupied(&map, Arc::new(**key)).remove(),
                3 => drop(occupied(&map, Arc::new(**key)).replace_entry(0)),
                _ => map.retain(|other, _| other != key),
            }
            assert_eq!(Arc::strong_count(key), 1);
        }
    });
    let abandoned = Arc::new(5000);
    drop(map.entry(Arc::clone(&abandoned)));
    assert_eq!(Arc::strong_count(&abandoned), 1);
}

/// Looks for a number, and calls the function in the middle of each comparison.
struct Slowly<'f>(u64, &'f (dyn Fn() + Sync));

impl Hash for Slowly<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl Equivalent<Box<u64>> for Slowly<'_> {
    fn equivalent(&self, key: &Box<u64>) -> bool {
        self.1();
        self.0 == **key
    }
}

#[test]
fn a_key_is_not_handed_back_while_it_is_being_compared() {
    type Map = RwMap<Box<u64>, ()>;
    let lookups: [fn(&Map, Slowly<'_>) -> bool; 2] =
        [|map, key| map.contains_key(&key), |map, key| map.get(&key).is_some()];
    let removals: [fn(&Map) -> Box<u64>; 2] =
        [|map| map.remove(&1).unwrap().0, |map| occupied(map, Box::new(1)).replace_entry(()).0];
    for (lookup, removal) in lookups.into_iter().flat_map(|it| removals.map(|other| (it, other))) {
        let map = Map::from([(Box::new(1), ())]);
        let is_back = AtomicBool::new(false);
        thread::scope(|scope| {
            while_stopped(
                |stop| assert!(lookup(&map, Slowly(1, stop))),
                || {
                    scope.spawn(|| is_back.store(*removal(&map) == 1, SeqCst));
                    settle();
                    assert!(!is_back.load(SeqCst));
                    assert!(map.insert(Box::new(2), ()).is_none());
                },
            );
        });
        assert!(is_back.load(SeqCst));
    }
}

#[test]
fn a_key_can_be_compared_by_more_threads_than_its_lock_counts() {
    finishes(|| {
        let map = RwMap::from([(Box::new(1), ())]);
        let all = AtomicU64::new(0);
        // The first 255 stay in their comparisons until the rest have finished theirs.
        let wait = || {
            if all.fetch_add(1, SeqCst) < 255 {
                while all.load(SeqCst) < 300 {
                    settle();
                }
            }
        };
        together(300, |_| assert!(map.contains_key(&Slowly(1, &wait))));
        assert_eq!(map.remove(&1), Some((Box::new(1), ())));
    });
}

#[test]
fn keys_are_dropped_while_a_clone_waits_for_a_guard() {
    let map = RwMap::<Arc<u64>, usize>::from([(Arc::new(0), 0)]);
    let mut guard = map.get_mut(&0).unwrap();
    thread::scope(|scope| {
        let copy = scope.spawn(|| map.clone());
        settle();
        for key in (1..5000).map(Arc::new) {
            map.insert(Arc::clone(&key), 0);
            map.take(&key);
            assert_eq!(Arc::strong_count(&key), 1);
        }
        *guard = 7;
        drop(guard);
        assert_eq!(copy.join().unwrap(), RwMap::from([(Arc::new(0), 7)]));
    });
}

#[test]
fn a_waiter_that_takes_an_entry_over_stores_its_own_key() {
    let map = RwMap::<Unique, u8>::from([(Unique(1, "first"), 1)]);
    let first = occupied(&map, Unique(1, "asked"));
    let second = Manual::waiting(map.entry_async(Unique(1, "second")));
    let third = Manual::waiting(map.insert_async(Unique(1, "third"), 3));
    assert_eq!(first.remove_entry().0.1, "first");
    assert!(map.is_empty() && !map.contains_key(&Unique(1, "")) && !third.is_woken());
    assert_eq!(second.finish().into_key().1, "second");
    assert_eq!(third.finish(), None);
    assert_eq!(Vec::from_iter(map.into_iter().map(|(key, n)| (key.1, n))), [("third", 3)]);
}

#[test]
fn work_on_a_key_never_makes_another_with_its_hash_look_locked() {
    let map: RwMap<u64, u64, Constant> = (0..3).map(|n| (n, 0)).collect();
    let write_another = |thread| *map.get_mut(&(thread + 1)).unwrap() += 1;
    beside(2, write_another, || assert!((0..100_000).all(|_| map.try_get_mut(&0).is_present())));
}

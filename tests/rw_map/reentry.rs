//! A key's `Hash` that writes to its own map, which is forbidden, loses nothing and strands nobody.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Mutex;

use brentmap::RwMap;
use brentmap::rw_map::{Entry, VacantEntry};

use crate::support::Manual;

thread_local! {
    /// What the next call of `Hash` does first.
    static ACT: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
}

#[derive(PartialEq, Eq)]
struct Key(u8);

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        if let Some(act) = ACT.take() {
            act();
        }
        self.0.hash(hasher);
    }
}

type Map = RwMap<Key, u8>;

/// Runs `test` on a map of the keys 0 and 1. It is kept for good, so that an act can borrow it.
fn with_map(test: impl FnOnce(&'static Map)) {
    static KEPT: Mutex<Vec<&Map>> = Mutex::new(Vec::new());
    let map: &Map = Box::leak(Box::new(RwMap::with_shard_amount(1)));
    // A leak checker can then still reach it.
    KEPT.lock().unwrap().push(map);
    for n in 0..2 {
        assert_eq!(map.insert(Key(n), n), None);
    }
    test(map);
}

/// Runs `act` while growth rehashes the keys under their shard's lock. Returns whether it panicked.
fn panics_during_growth(map: &Map, act: impl FnOnce() + 'static) -> bool {
    let has_panicked = Rc::new(Cell::new(None));
    let outcome = Rc::clone(&has_panicked);
    ACT.set(Some(Box::new(move || {
        outcome.set(Some(catch_unwind(AssertUnwindSafe(act)).is_err()))
    })));
    map.reserve(1000);
    has_panicked.get().expect("a key was hashed")
}

#[test]
fn a_removal_is_refused_before_it_takes_anything() {
    with_map(|map| {
        assert!(panics_during_growth(map, || _ = map.remove(&Key(0))));

        let Entry::Occupied(entry) = map.entry(Key(1)) else { panic!("it is present") };
        let reader = Manual::waiting(map.get_async(&Key(1)));
        map.shrink_to_fit();
        assert!(panics_during_growth(map, || _ = entry.remove_entry()));
        assert_eq!(reader.finish().as_deref(), Some(&1));
        assert_eq!(map.len(), 2);
        assert_eq!(map.take(&Key(0)), Some(0));
    });
}

#[test]
fn a_vacant_entry_that_is_given_up_lets_its_waiters_in() {
    type GiveUp = fn(VacantEntry<'static, Key, u8>);
    let ways: [(GiveUp, bool); 2] = [(drop, false), (|entry| _ = entry.into_key(), true)];
    for (give_up, panics) in ways {
        with_map(|map| {
            let Entry::Vacant(entry) = map.entry(Key(2)) else { panic!("it is absent") };
            let writer = Manual::waiting(map.insert_async(Key(2), 7));
            assert_eq!(panics_during_growth(map, move || give_up(entry)), panics);
            assert_eq!(writer.finish(), None);
            assert_eq!((map.len(), map.iter().count()), (3, 3));
            assert_eq!(map.take(&Key(2)), Some(7));
        });
    }
}

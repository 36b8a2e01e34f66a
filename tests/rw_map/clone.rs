//! A clone has each key that had a value throughout, once, and whole.

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use brentmap::RwMap;
use brentmap::rw_map::Entry;

use crate::common::pause;
use crate::support::beside;

#[test]
fn a_clone_counts_its_own_keys_at_any_shard_count() {
    for shards in [1, 8, 256] {
        let mut map = RwMap::<u64, String>::with_shard_amount(shards);
        map.extend((0..20_000).map(|n| (n, n.to_string())));
        let _held = (map.get(&0), map.entry(20_000));
        let copy = map.clone();
        assert!(copy.len() == 20_000 && copy.try_get(&20_000).is_absent());
        for n in 0..20_000 {
            assert_eq!(copy.take(&n), Some(n.to_string()));
        }
        assert_eq!((copy.len(), copy.iter().count(), map.len()), (0, 0, 20_000));
    }
}

#[test]
fn a_clone_made_beside_writers_misses_no_key_and_tears_no_value() {
    const STAYING: u64 = 40;
    let mut map = RwMap::with_shard_amount(2);
    map.extend((0..STAYING).map(|n| (n, [0; 200])));
    let steps = AtomicU64::new(0);
    let write = |_| {
        let step = steps.fetch_add(1, SeqCst);
        let staying = fastrand::u64(..STAYING);
        map.get_mut(&staying).unwrap().fill(step);
        let Entry::Occupied(entry) = map.entry(staying) else { panic!("it stays") };
        entry.replace_entry([step; 200]);

        let passing = STAYING + step % 4;
        map.entry(passing).or_insert([step; 200]);
        map.take(&passing);
    };
    beside(3, write, || {
        for _ in 0..2000 {
            let copy = map.clone();
            let keys = BTreeSet::from_iter(copy.iter().map(|entry| *entry.key()));
            assert_eq!(keys.len(), copy.len());
            assert_eq!(copy.iter().count(), copy.len());
            assert!((0..STAYING).all(|n| copy.contains_key(&n)));
            assert!(copy.iter().all(|value| value.iter().all(|word| *word == value[0])));
        }
    });
}

#[test]
fn a_clone_pairs_each_value_with_the_key_that_it_was_stored_under() {
    /// All of them are equal.
    #[derive(Clone, Eq)]
    struct Spelling(u64);

    impl PartialEq for Spelling {
        fn eq(&self, _: &Self) -> bool {
            true
        }
    }

    impl Hash for Spelling {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }

    let map = RwMap::from([(Spelling(0), 0)]);
    for n in 1..20 {
        let Entry::Occupied(entry) = map.entry(Spelling(n)) else { panic!("it stays") };
        let copy = thread::scope(|scope| {
            let copy = scope.spawn(|| map.clone());
            pause();
            entry.replace_entry(n);
            copy.join().unwrap()
        });
        assert_eq!(Vec::from_iter(copy.into_iter().map(|(key, value)| (key.0, value))), [(n, n)]);
    }
}

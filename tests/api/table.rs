//! `BrentTable` from the outside. Its agreement with the paper is tested in `src/table/paper.rs`.

use brentmap::{BrentTable, Full};

use crate::common::{Constant, Fx, Identity, panic_message};
use crate::fuse::{Call, FUSE, alive, item, panics};

#[test]
fn a_table_fills_every_slot_and_then_gives_new_entries_back() {
    for size in [0, 1, 2, 13, 1000] {
        let mut table = BrentTable::with_capacity(size);
        assert!(table.is_empty());
        for n in 0..size {
            assert_eq!(table.insert(n.to_string(), n), Ok(None));
        }
        assert_eq!((table.len(), table.capacity(), table.iter().len()), (size, size, size));
        assert_eq!(table.insert("new".into(), 7), Err(Full { key: "new".into(), value: 7 }));
        for n in 0..size {
            assert_eq!(table.insert(n.to_string(), n + 1), Ok(Some(n)));
            *table.get_mut(&n.to_string()).unwrap() += 1;
            assert_eq!(table.get(n.to_string().as_str()), Some(&(n + 2)));
        }
        assert!(table.iter().all(|(key, value)| *key == (value - 2).to_string()));
        assert!(!table.contains_key("new") && table.get_mut("new").is_none());
    }
}

fn fill<S: std::hash::BuildHasher + Default>(size: u64) -> brentmap::Stats {
    let mut table = BrentTable::with_capacity_and_hasher(size as usize, S::default());
    for n in 0..size {
        assert_eq!(table.insert(n, n), Ok(None));
    }
    assert!((0..2 * size).all(|n| table.get(&n) == (n < size).then_some(&n)));
    table.stats()
}

#[test]
fn weak_hashers_fill_a_table_as_well_and_a_constant_one_fills_it_too() {
    for stats in [fill::<Identity>(1 << 14), fill::<Fx>(1 << 14)] {
        assert!(stats.load_factor == 1.0 && (2.4..2.6).contains(&stats.mean_probes), "{stats}");
    }
    assert_eq!(fill::<Constant>(500).len, 500);
}

#[test]
fn a_capacity_past_the_address_space_is_refused() {
    let message = panic_message(|| BrentTable::<u8, u8>::with_capacity(usize::MAX));
    assert!(message.contains("capacity overflow"));
}

#[test]
fn a_panic_leaves_a_table_whole() {
    for kind in [Call::Hash, Call::Eq] {
        for after in 0..40 {
            let mut table = BrentTable::with_capacity(40);
            FUSE.set(Some((kind, after)));
            let failures = (0..120).filter(|n| panics(|| drop(table.insert(item(n % 40), ()))));
            assert_eq!(failures.count(), 1);
            assert!((0..40).all(|n| table.contains_key(&item(n))));
        }
    }
    assert_eq!(alive(), 0);
}

//! What programs rely on and no signature shows: drop-check, and method resolution through `Deref`.

use std::sync::Arc;

use brentmap::{BrentMap, BrentSet};

use crate::common::{Census, numbers};

#[test]
fn a_map_is_dropped_while_its_references_are_in_scope() {
    let census = Census::new();
    let map: BrentMap<_, _> = (0..100).map(|n| (n, census.issue(n))).collect();
    let entry = map.get(&1).unwrap();
    let removed = map.remove(&2);
    let pinned = map.pin();
    let mut entries = map.iter();
    let mut values = map.iter().map(|entry| entry.0);
    let item = entries.next();
    let outcome = map.compute(3, |_| brentmap::Op::Remove);
    assert!(entry.0 == 1 && removed.is_some() && pinned.get(&2).is_none() && item.is_some());
    assert!(values.next().is_some());
    assert!(matches!(outcome, brentmap::Outcome::Removed(_)));
    drop(map);
    assert_eq!(census.alive(), 0);
}

#[test]
fn a_map_is_moved_and_changed_while_its_references_are_in_scope() {
    let mut map = numbers(100);
    let entry = map.get(&1).unwrap();
    let pinned = map.pin();
    let mut entries = map.iter();
    assert!(*entry == 1);
    assert!(pinned.get(&2) == Some(&2));
    assert!(entries.next().is_some());
    *map.get_mut(&1).unwrap() = 1001;
    let moved = std::thread::spawn(move || Box::new(map)).join().unwrap();
    moved.remove(&0);
    assert_eq!(moved.into_iter().map(|(_, value)| value).sum::<u64>(), 5950);
}

#[test]
fn a_map_is_returned_while_its_references_are_in_scope() {
    fn build(census: &Census) -> BrentMap<u64, crate::common::Counted<'_>> {
        let map = BrentMap::from([(0, census.issue(0))]);
        let _entry = map.get(&0);
        let _pinned = map.pin();
        let _entries = map.iter();
        map
    }
    let census = Census::new();
    let map = build(&census);
    map.remove(&0);
    while !map.reclaim() {}
    assert_eq!(census.alive(), 0);
}

#[test]
fn a_set_is_moved_and_dropped_while_its_references_are_in_scope() {
    let item = Arc::new(1);
    let set = BrentSet::from([Arc::clone(&item)]);
    let found = set.get(&item).unwrap();
    let mut items = set.iter();
    let first = items.next().unwrap();
    assert_eq!((**found, **first), (1, 1));
    let moved = Box::new(set);
    assert!(moved.remove(&item));
    drop(moved);
    assert_eq!(Arc::strong_count(&item), 1);
}

#[test]
fn references_are_declared_before_the_map_and_what_it_borrows() {
    let (entry, pinned, mut entries);
    let text = String::from("borrowed");
    let map = BrentMap::from([(0, text.as_str())]);
    (entry, pinned, entries) = (map.get(&0).unwrap(), map.pin(), map.iter());
    assert_eq!([*entry, pinned.get(&0).unwrap(), *entries.next().unwrap()], ["borrowed"; 3]);
}

#[test]
fn methods_called_on_a_ref_reach_the_value() {
    let map = BrentMap::from([(0, String::from("b"))]);
    let text = map.get(&0).unwrap();
    let other = String::from("c");
    let copy: String = text.clone();
    assert!(text.eq(&copy) && text.ne(&other) && text.lt(&other) && text.cmp(&other).is_lt());
    let bytes: &[u8] = text.as_ref();
    let owned: String = text.to_owned();
    assert_eq!((bytes, owned), (&b"b"[..], copy));

    let map = BrentMap::from([(0, Some(2))]);
    let option = map.get(&0).unwrap();
    assert_eq!(option.map(|n| n + 1), Some(3));
    assert_eq!(option.into_iter().next(), Some(2));

    struct Parser(u8);
    impl Parser {
        fn try_map(&self, step: u8) -> u8 {
            self.0 + step
        }
    }
    assert_eq!(BrentMap::from([(0, Parser(1))]).get(&0).unwrap().try_map(2), 3);
}

#[test]
fn methods_called_on_a_sets_ref_or_a_pinned_reach_the_item_or_the_map() {
    let set = BrentSet::from([Some(2)]);
    let item = set.get(&Some(2)).unwrap();
    assert!(item.eq(&Some(2)) && item.map(|n| n + 1) == Some(3));
    let names = BrentSet::from([String::from("a")]);
    let name: String = names.get("a").unwrap().clone();
    assert_eq!(name, "a");

    let map = numbers(3);
    let copy: BrentMap<u64, u64> = map.pin().clone();
    assert!(map.pin().eq(&copy));
}

//! The standard traits, and which types may cross threads.

use std::cell::Cell;
use std::panic::{RefUnwindSafe, UnwindSafe};

use brentmap::{
    BrentMap, BrentSet, BrentTable, InlineMap, Stats, TryReserveError, inline_map, map, set,
};

use crate::common::numbers;

#[test]
fn maps_are_equal_when_their_entries_are() {
    let map = numbers(1000);
    let copy = map.clone();
    assert_eq!(map, copy);
    copy.insert(0, 1);
    assert_ne!(map, copy);
    copy.remove(&0);
    assert_ne!(map, copy);
    assert_ne!(copy, map);
    copy.insert(1000, 0);
    assert_ne!(map, copy);
    assert_eq!(map, numbers(1000));
}

#[test]
fn debug_and_display_show_the_contents() {
    let map = BrentMap::from([("a", 1)]);
    let set = BrentSet::from(["a"]);
    assert_eq!(format!("{map:?} {:?} {set:?}", map.pin()), r#"{"a": 1} {"a": 1} {"a"}"#);
    let entry = map.get("a").unwrap();
    let item = set.get("a").unwrap();
    assert_eq!(
        format!("{entry:?} {entry:>2} {item:?} {item}"),
        r#"Ref { key: "a", value: 1 }  1 "a" a"#
    );
    assert_eq!(map.try_insert("a", 2).unwrap_err().to_string(), "the key is already in the map");
    assert_eq!(format!("{:?}", map.hasher()), "DefaultHashBuilder { .. }");
}

/// What must not cross threads is in `tests/compiled/compile_fail/cases/threads.rs`.
const _: () = {
    const fn shares<T: Send + Sync + Unpin>() {}
    const fn sends<T: Send>() {}
    const fn unwinds<T: UnwindSafe + RefUnwindSafe>() {}
    shares::<(BrentMap<String, u8>, BrentSet<String>, BrentTable<String, u8>)>();
    shares::<(map::IntoIter<String, u8>, map::IterMut<'_, String, u8>, Stats, TryReserveError)>();
    shares::<(map::Ref<'_, String, u8>, map::Pinned<'_, String, u8>, set::Ref<'_, String>)>();
    shares::<(map::Iter<'_, String, u8>, map::Drain<'_, String, u8>)>();
    shares::<map::Snapshot<'_, String, u8>>();
    shares::<(set::Iter<'_, String>, set::Drain<'_, String>)>();
    sends::<(BrentMap<u8, Cell<u8>>, map::IntoIter<u8, Cell<u8>>, map::IterMut<'_, u8, Cell<u8>>)>(
    );
    shares::<(InlineMap<u64, u8>, inline_map::Pinned<'_, u64, u8>, inline_map::Iter<'_, u64, u8>)>(
    );
    unwinds::<(BrentMap<String, u8>, BrentSet<String>, InlineMap<u64, u8>)>();
};

#[test]
fn a_clone_is_a_map_of_its_own_whatever_the_originals_shape() {
    let shapes: [fn(&BrentMap<u64, u64>); 4] = [
        |_| {},
        |map| {
            for n in (0..20_000).step_by(9) {
                map.remove(&n);
            }
        },
        |map| map.retain(|n, _| n % 50 == 0),
        |map| map.reserve(200_000),
    ];
    for shape in shapes {
        let map = crate::common::sharded(4);
        for n in 0..20_000 {
            map.insert(n, n);
        }
        shape(&map);
        let copy = map.clone();
        let len = map.len();
        assert!(copy == map && copy.stats().heap_bytes < 45 * len + 4000, "{}", copy.stats());
        map.clear();
        assert_eq!((0..40_000).filter(|&n| copy.insert(n, n).is_some()).count(), len);
        assert_eq!(copy, numbers(40_000));
    }
}

#[test]
fn a_clone_finds_keys_that_changed_when_they_were_cloned() {
    #[derive(PartialEq, Eq, Hash)]
    struct Serial(u64);
    impl Clone for Serial {
        fn clone(&self) -> Self {
            Self(if self.0 % 700 == 699 { self.0 + 10_000 } else { self.0 })
        }
    }
    let map = crate::common::sharded(4);
    for n in 0..5000 {
        map.insert(Serial(n), n);
    }
    let copy = map.clone();
    assert!(
        copy.len() == 5000 && (0..5000).all(|n| copy.get_cloned(&Serial(n).clone()) == Some(n))
    );
}

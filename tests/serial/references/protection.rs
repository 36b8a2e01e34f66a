//! Promise 4: a reference holds back only what it can show.

use std::collections::HashSet;
use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use brentmap::{BrentMap, BrentSet, Ref};

use crate::common::{BOUND, Census, Counted};
use crate::common::{alone, numbers, pause, reclaim_once, sharded, while_stopped};

type Map<'c> = BrentMap<u64, Counted<'c>>;

fn counted(census: &Census, len: u64) -> Map<'_> {
    (0..len).map(|n| (n, census.issue(n))).collect()
}

/// Replaces every entry, 10,000 times in all, and checks that just `held` retired ones cannot go.
fn overwrite<'c>(map: &Map<'c>, census: &'c Census, held: usize) {
    let len = map.len();
    for n in 0..10_000 {
        map.insert(n % len as u64, census.issue(n));
        assert!(census.alive() - len <= held + BOUND, "{} wait", census.alive() - len);
    }
    assert_eq!((reclaim_once(map), census.alive() - len), (held == 0, held));
}

#[test]
fn a_scan_of_one_map_holds_nothing_in_another() {
    alone(|| {
        let census = Census::new();
        let scanned = numbers(100);
        let written = counted(&census, 100);
        let scan = |stop: &(dyn Fn() + Sync)| {
            let _pinned = scanned.pin();
            let mut items = scanned.iter();
            let _item = items.next();
            stop();
            assert_eq!(items.count(), 99);
        };
        while_stopped(scan, || overwrite(&written, &census, 0));
        scan(&|| overwrite(&written, &census, 0));
        scanned.retain(|&key, _| {
            if key == 0 {
                overwrite(&written, &census, 0);
            }
            true
        });
    });
}

#[test]
fn a_ref_holds_its_own_entry_and_no_other() {
    alone(|| {
        let census = Census::new();
        let map = counted(&census, 100);
        let refs = [
            map.get(&0).unwrap(),
            map.get(&0).unwrap(),
            map.insert(1, census.issue(0)).unwrap(),
            map.get_or_insert(2, census.issue(0)),
            map.try_insert(3, census.issue(0)).unwrap_err().current,
            map.update(&4, |_| census.issue(4)).unwrap(),
            map.remove(&5).unwrap(),
            map.try_insert(5, census.issue(5)).unwrap(),
        ];
        overwrite(&map, &census, 7);
        assert!(refs.iter().all(|held| held.0 == *held.key()));
        // The first two show the same entry.
        for (held, left) in refs.into_iter().zip((0..=7).rev()) {
            drop(held);
            assert_eq!((map.reclaim(), census.alive() - 100), (left == 0, left));
        }
    });
}

#[test]
fn a_mapped_ref_holds_the_entry_that_its_part_is_in() {
    alone(|| {
        let census = Census::new();
        let map = counted(&census, 100);
        let refused = Ref::try_map(map.get(&7).unwrap(), |_| None::<&u64>).unwrap_err();
        let number = Ref::map(refused, |value| &value.0);
        overwrite(&map, &census, 1);
        assert_eq!(*number, 7);
        drop(number);
        overwrite(&map, &census, 0);
    });
}

#[test]
fn a_ref_that_outlives_its_iterator_holds_only_its_entry() {
    alone(|| {
        for replaced_first in [false, true] {
            let census = Census::new();
            let map = sharded(1);
            let fill = |from| {
                for n in 0..100 {
                    map.insert(n, census.issue(from + n));
                }
            };
            fill(0);
            let mut items = map.iter();
            items.next();
            if replaced_first {
                fill(1000);
            }
            let item = items.next().unwrap();
            let shown = item.0;
            drop(items);
            overwrite(&map, &census, 1);
            assert_eq!(item.0, shown);
            drop(item);
            overwrite(&map, &census, 0);
        }
    });
}

#[test]
fn a_pinned_holds_what_dies_while_it_lives_and_nothing_older() {
    alone(|| {
        let older = Census::new();
        let newer = Census::new();
        let map = BrentMap::from([(0, older.issue(0)), (1, newer.issue(1))]);
        pause();
        map.remove(&0);
        let pinned = map.pin();
        let shown = pinned.get(&1).unwrap();
        map.remove(&1);
        assert_eq!((map.reclaim(), older.alive(), newer.alive(), shown.0), (false, 0, 1, 1));
    });
}

/// Always has a reference from `take`, and takes the next before it lets go of the last.
fn overlap<'m, 'c, H>(map: &'m Map<'c>, census: &'c Census, take: impl Fn(&'m Map<'c>) -> H) {
    let mut reference = take(map);
    for round in 0..300 {
        for n in 0..100 {
            map.insert(n, census.issue(n));
        }
        drop(std::mem::replace(&mut reference, take(map)));
        // The reference keeps a round and the batch before it, and the stream has its own batch.
        let retired = census.alive() - 100;
        assert!(retired <= 100 + 2 * BOUND, "{retired} wait in round {round}");
    }
}

#[test]
fn overlapping_references_starve_nothing() {
    alone(|| {
        let census = Census::new();
        let map = counted(&census, 100);
        overlap(&map, &census, |map| map.pin());
        overlap(&map, &census, |map| map.get(&0));
        overlap(&map, &census, |map| {
            let mut items = map.iter();
            (items.next(), items)
        });
    });
}

#[test]
fn repin_lets_go_of_all_but_what_a_ref_holds() {
    alone(|| {
        let census = Census::new();
        let map = counted(&census, 100);
        let mut pinned = map.pin();
        let held = map.get(&7).unwrap();
        map.clear();
        assert_eq!((map.reclaim(), census.alive()), (false, 100));
        pinned.repin();
        assert_eq!((map.reclaim(), census.alive(), held.0), (false, 1, 7));
    });
}

/// Never drops `value`, and keeps its address where LeakSanitizer finds it.
fn leak<T>(value: T) {
    static LEAKED: Mutex<Vec<usize>> = Mutex::new(Vec::new());
    LEAKED.lock().unwrap().push(Box::into_raw(Box::new(value)) as usize);
}

#[test]
fn leaked_references_touch_no_later_map_at_the_same_addresses() {
    alone(|| {
        let census = Census::new();
        let mut addresses = HashSet::new();
        for _ in 0..50 {
            let map = sharded(1);
            for n in 0..4 {
                addresses.insert(ptr::from_ref(map.get_or_insert(n, census.issue(n)).value()));
            }
            for n in 0..4 {
                map.remove(&n);
            }
            assert!(map.reclaim() && census.alive() == 0);

            for n in 0..4 {
                leak(map.get_or_insert(n, census.issue(n)));
            }
            let mut items = map.iter();
            leak((items.next(), items, map.pin(), map.drain()));
            map.clear();
            assert_eq!(census.alive(), 4);
            drop(map);
            assert_eq!(census.alive(), 0);
        }
        // AddressSanitizer keeps freed memory out of use.
        assert!(addresses.len() < 200 || cfg!(brentmap_asan), "no address was used again");

        let set = BrentSet::from([0]);
        leak((set.get(&0), set.iter()));
        overwrite(&counted(&census, 100), &census, 0);
    });
}

#[test]
fn a_ref_to_an_entry_of_no_size_holds_only_that_one() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);
    struct Nothing;
    impl Drop for Nothing {
        fn drop(&mut self) {
            DROPS.fetch_add(1, SeqCst);
        }
    }
    alone(|| {
        let map = BrentMap::new();
        let other = BrentMap::new();
        let held = map.get_or_insert((), Nothing);
        for _ in 0..=3000 {
            other.insert((), Nothing);
        }
        assert_eq!((other.reclaim(), DROPS.swap(0, SeqCst)), (true, 3000));

        for _ in 0..3000 {
            map.insert((), Nothing);
        }
        assert_eq!((map.reclaim(), DROPS.swap(0, SeqCst)), (false, 2999));
        drop(held);
        assert_eq!((map.reclaim(), DROPS.swap(0, SeqCst)), (true, 1));
    });
}

#[test]
fn repin_lets_go() {
    alone(|| {
        let map = BrentMap::from([(0, 0)]);
        let mut pinned = map.pin();
        map.remove(&0);
        assert!((0..10).all(|_| !map.reclaim()));
        assert!((0..10).any(|_| {
            pinned.repin();
            map.reclaim()
        }));
    });
}

#[test]
fn a_projection_keeps_its_entry_and_a_failed_one_gives_the_ref_back() {
    alone(|| {
        let map = BrentMap::from([(1, (String::from("oak"), None::<u8>))]);
        let entry = Ref::try_map(map.get(&1).unwrap(), |(_, rank)| rank.as_ref()).unwrap_err();
        let name = Ref::map(entry, |(name, _)| name.as_str());
        map.clear();
        assert!(!map.reclaim());
        std::thread::scope(|scope| {
            scope.spawn(move || assert_eq!(format!("{name} {name:?}"), r#"oak "oak""#));
        });
        assert!(map.reclaim());
    });
}

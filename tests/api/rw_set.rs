//! `RwSet` between threads. `rw_map/dashmap` compares each of its calls with dashmap's.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use brentmap::RwSet;
use brentmap::rw_map::dashmap::{DashSet, iter_set};

use crate::common::together;

#[test]
fn a_removal_waits_for_an_iterators_item_and_no_other_removal_does() {
    let set = DashSet::from([1, 2]);
    let (finish, finished) = mpsc::channel();
    thread::scope(|scope| {
        let mut items: iter_set::Iter<'_, u32> = set.iter();
        let item = items.next().unwrap();
        let held = *item;
        let set = &set;
        scope.spawn(move || [3 - held, held].map(|n| finish.send(set.remove(&n)).unwrap()));
        assert_eq!(finished.recv(), Ok(Some(3 - held)));
        assert!(finished.recv_timeout(Duration::from_millis(100)).is_err());
        assert!(set.contains(&held));
        drop(item);
        assert_eq!(finished.recv(), Ok(Some(held)));
    });
}

/// A registry of handles to things that their owners free as soon as `remove` returns.
#[test]
fn what_an_item_stands_for_is_not_freed_while_an_iterator_shows_it() {
    let handles = DashSet::new();
    let owners_left = AtomicUsize::new(2);
    let is_allocated = [(); 2].map(|()| AtomicBool::new(false));
    let uses = AtomicUsize::new(0);
    let own = |handle: usize| {
        while uses.load(SeqCst) < 500 {
            is_allocated[handle].store(true, SeqCst);
            handles.insert(handle);
            thread::yield_now();
            handles.remove(&handle);
            is_allocated[handle].store(false, SeqCst);
        }
        owners_left.fetch_sub(1, SeqCst);
    };
    let mut uses_after_free = 0;
    thread::scope(|scope| {
        for handle in 0..2 {
            scope.spawn(move || own(handle));
        }
        while owners_left.load(SeqCst) > 0 {
            for handle in handles.iter() {
                thread::yield_now();
                uses_after_free += usize::from(!is_allocated[*handle].load(SeqCst));
                uses.fetch_add(1, SeqCst);
            }
            thread::yield_now();
        }
    });
    assert_eq!(uses_after_free, 0);
}

#[test]
fn a_removal_hands_back_the_only_copy_of_an_item_that_cannot_be_cloned() {
    #[derive(PartialEq, Eq, Hash)]
    struct Token(Arc<u32>);

    let numbers = Vec::from_iter((0..1000).map(Arc::new));
    let set: RwSet<_> = numbers.iter().map(|number| Token(Arc::clone(number))).collect();
    for number in &numbers {
        let stored = set.remove(&Token(Arc::new(**number))).unwrap();
        assert!(Arc::ptr_eq(&stored.0, number));
        drop(stored);
        assert_eq!(Arc::strong_count(number), 1);
    }
}

#[test]
fn each_item_is_new_to_one_racer_and_removed_by_one() {
    let set = RwSet::new();
    let added = AtomicUsize::new(0);
    let removed = AtomicUsize::new(0);
    together(4, |_| _ = added.fetch_add((0..20_000).filter(|&n| set.insert(n)).count(), SeqCst));
    assert_eq!((added.into_inner(), set.len()), (20_000, 20_000));
    let remove = || (0..20_000).filter_map(|n| set.remove(&n)).count();
    together(4, |_| _ = removed.fetch_add(remove(), SeqCst));
    assert_eq!((removed.into_inner(), set.len()), (20_000, 0));
}

#[test]
fn debug_and_display_show_the_items() {
    let set = RwSet::from(["a"]);
    let found = set.get("a").unwrap();
    let listed = set.iter().next().unwrap();
    assert_eq!(format!("{set:?} {found:?} {listed:>2}"), r#"{"a"} "a"  a"#);
}

#[cfg(feature = "serde")]
#[test]
fn the_stored_form_is_a_plain_sequence_whose_length_is_true_beside_a_writer() {
    assert_eq!(serde_json::to_string(&RwSet::from([7])).unwrap(), "[7]");
    assert_eq!(postcard::to_stdvec(&RwSet::from([7_u8])).unwrap(), [1, 7]);
    assert_eq!(serde_json::from_str::<RwSet<u8>>("[1,2,1]").unwrap().len(), 2);

    let set = RwSet::<u64>::from_iter(0..100);
    thread::scope(|scope| {
        let churn = |n: u64| {
            set.insert(n);
            set.remove(&(n.max(600) - 500));
        };
        let writer = scope.spawn(move || {
            for n in 100..30_000 {
                churn(n);
            }
        });
        while !writer.is_finished() {
            let bytes = postcard::to_stdvec(&set).unwrap();
            let (read, rest) = postcard::take_from_bytes::<Vec<u64>>(&bytes).unwrap();
            assert!(rest.is_empty() && (0..100).all(|n| read.contains(&n)));
        }
    });
}

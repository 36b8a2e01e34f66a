//! `BrentSet`.

use std::hash::RandomState;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use brentmap::BrentSet;

#[test]
fn a_set_keeps_the_first_of_equal_items() {
    let first = Arc::<str>::from("oak");
    let second = Arc::<str>::from("oak");
    let mut set = BrentSet::new();
    assert!(set.insert(first.clone()));
    assert!(!set.insert(second.clone()));
    set.extend([second.clone()]);
    assert!(Arc::ptr_eq(&set.get("oak").unwrap(), &first));
    assert!(Arc::ptr_eq(&set.get_or_insert(second), &first));
    assert!(set.remove("oak"));
    assert!(!set.remove("oak"));
    assert!(!set.contains("oak"));
    assert!(set.is_empty());
}

#[test]
fn each_item_is_new_to_exactly_one_racer() {
    let set = BrentSet::builder().shards(2).capacity(10).hasher(RandomState::new()).build();
    let news = thread::scope(|scope| {
        let insert = || (0..20_000).filter(|&n| set.insert(n)).count();
        [(); 4].map(|()| scope.spawn(insert)).map(|thread| thread.join().unwrap())
    });
    assert_eq!((news.iter().sum::<usize>(), set.len()), (20_000, 20_000));
}

#[test]
fn whole_set_operations_see_every_item() {
    let set: BrentSet<u32> = (0..1000).collect();
    set.retain(|n| n % 2 == 0);
    let copy = set.clone();
    assert_eq!(set, (0..500).map(|n| n * 2).collect());
    assert_eq!(set.iter().map(|n| *n).sum::<u32>(), 249_500);
    assert_eq!(set.drain().map(|n| *n).sum::<u32>(), 249_500);
    assert!(set.is_empty() && set != copy);
    assert_eq!(copy.into_iter().sum::<u32>(), 249_500);
}

#[test]
fn a_set_reserves_and_gives_back_memory() {
    let set = BrentSet::with_capacity(1000);
    assert!(set.capacity() >= 1000);
    assert!(set.try_reserve(usize::MAX).is_err());
    set.reserve(10_000);
    (&set).extend(0..10);
    assert!(set.capacity() >= 10_000 && set.stats().len == 10);
    set.clear();
    while !set.reclaim() {}
    set.shrink_to_fit();
    assert_eq!(set.capacity(), 0);
}

#[test]
fn racers_build_each_item_once_and_all_get_it() {
    let set = BrentSet::<Arc<str>>::new();
    let built = AtomicUsize::new(0);
    let build = |text: &str| {
        built.fetch_add(1, SeqCst);
        Arc::from(text)
    };
    let intern = |n: u32| Arc::clone(&set.get_or_insert_with(n.to_string().as_str(), build));
    let [first, rest @ ..]: [Vec<_>; 4] = thread::scope(|scope| {
        let threads = [(); 4].map(|()| scope.spawn(|| (0..5000).map(intern).collect()));
        threads.map(|thread| thread.join().unwrap())
    });
    assert!(rest.iter().all(|items| items.iter().zip(&first).all(|(a, b)| Arc::ptr_eq(a, b))));
    assert_eq!((built.into_inner(), set.len()), (5000, 5000));
}

#[test]
fn a_conditional_removal_is_shown_the_stored_item() {
    let stored = Arc::<str>::from("oak");
    let set = BrentSet::from([Arc::clone(&stored)]);
    assert!(!set.remove_if("ash", |_| unreachable!()));
    assert!(!set.remove_if("oak", |item| !Arc::ptr_eq(item, &stored)));
    assert!(set.contains("oak"));
    assert!(set.remove_if("oak", |item| Arc::ptr_eq(item, &stored)));
    assert!(set.is_empty());
}

//! Insertions that build the owned key only on a miss.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use brentmap::{BrentMap, BrentSet};

use crate::common::{panic_message, sharded};

#[test]
fn racers_build_each_key_once() {
    let map = sharded::<String, usize>(64);
    let built = AtomicUsize::new(0);
    let build = |text: &str| (text.to_owned(), built.fetch_add(1, SeqCst));
    let number = |n: u32| *map.get_or_insert_pair_with(n.to_string().as_str(), build);
    let [first, rest @ ..]: [Vec<_>; 4] = thread::scope(|scope| {
        let threads = [(); 4].map(|()| scope.spawn(|| (0..5000).map(number).collect()));
        threads.map(|thread| thread.join().unwrap())
    });
    assert!(rest.iter().all(|numbers| *numbers == first));
    assert_eq!((built.into_inner(), map.len()), (5000, 5000));
}

#[test]
fn a_failure_leaves_the_key_absent() {
    let map = BrentMap::<String, u8>::new();
    assert_eq!(map.get_or_try_insert_pair_with("a", |_| Err("no")).unwrap_err(), "no");
    assert!(map.is_empty());
    assert_eq!(*map.get_or_try_insert_pair_with("a", |a| Ok::<_, ()>((a.into(), 1))).unwrap(), 1);
    assert_eq!(*map.get_or_try_insert_pair_with("a", |_| Err(())).unwrap(), 1);
}

#[test]
fn a_key_that_is_not_the_one_looked_up_is_a_panic_that_changes_nothing() {
    let map = BrentMap::from([(String::from("b"), 1)]);
    let message = panic_message(|| map.get_or_insert_pair_with("a", |_| ("b".into(), 2)));
    assert!(message.contains("not equivalent"), "{message}");
    assert_eq!(map, BrentMap::from([(String::from("b"), 1)]));
    assert!(map.insert("a".into(), 3).is_none());

    let set = BrentSet::<String>::new();
    let message = panic_message(|| set.get_or_insert_with("a", str::to_uppercase));
    assert!(message.contains("not equivalent") && set.is_empty(), "{message}");
}

//! Many waiters cost work in proportion to their number, counted in polls and in bytes allocated.

use crate::common::allocator::thread_bytes_requested;
use crate::support::{Manual, Map, finishes, yield_now};

/// The bytes that `serve` allocates for each waiter may not grow with the size of the crowd.
fn assert_linear(serve: fn(u64)) {
    let bytes_each = |crowd| {
        finishes(move || {
            let before = thread_bytes_requested();
            serve(crowd);
            (thread_bytes_requested() - before) as u64 / crowd
        })
    };
    let small = bytes_each(2000);
    let large = bytes_each(32_000);
    assert!(
        2 * large < 3 * small,
        "{small} bytes each in a small crowd, and {large} in a large one"
    );
}

/// A waiter keeps its entry from being freed, so every sweep has to look at all the waiters.
#[test]
fn waiters_on_many_keys_that_are_removed() {
    assert_linear(|crowd| {
        let map = Map::from_iter((0..crowd).map(|key| (key, key)));
        let guards = Vec::from_iter(map.iter_mut());
        let remove = async |key| map.remove_async(&key).await;
        let removals = Vec::from_iter((0..crowd).map(|key| Manual::waiting(remove(key))));
        drop(guards);
        for (removal, key) in removals.into_iter().zip(0..) {
            assert_eq!(removal.finish(), Some((key, key)));
        }
    });
}

#[test]
fn waiters_on_one_key_while_other_keys_come_and_go() {
    assert_linear(|crowd| {
        let map = Map::from([(0, 0)]);
        let guard = map.get_mut(&0);
        let readers = Vec::from_iter((0..crowd).map(|_| Manual::waiting(map.get_async(&0))));
        for key in 1..crowd {
            map.insert(key, key);
            map.remove(&key);
        }
        drop(guard);
        for reader in readers {
            assert!(reader.finish().is_some());
        }
    });
}

#[test]
fn waiters_that_remove_one_key_and_add_it_again_are_woken_once_each() {
    assert_linear(|crowd| {
        let map = Map::from([(0, 0)]);
        let guard = map.get_mut(&0);
        let act = async |place: u64| match place % 2 {
            0 => assert_eq!(map.remove_async(&0).await, Some((0, place))),
            _ => assert_eq!(map.insert_async(0, place + 1).await, None),
        };
        let tasks = Vec::from_iter((0..crowd).map(|place| Manual::waiting(act(place))));
        drop(guard);
        for task in tasks {
            task.finish();
        }
    });
}

#[test]
fn waiters_that_give_up_in_any_order_and_the_rest_that_share_an_error() {
    assert_linear(|crowd| {
        let map = Map::new();
        let fail = async || {
            yield_now().await;
            Err(())
        };
        let ask = |_| Manual::waiting(map.get_or_load_async(&0, fail()));
        let loader = ask(0);
        let mut waiters = Vec::from_iter((1..crowd).map(ask));
        fastrand::Rng::with_seed(1).shuffle(&mut waiters);
        waiters.truncate(waiters.len() / 2);
        assert!(loader.finish().is_err());
        for waiter in waiters {
            assert!(waiter.finish().is_err());
        }
    });
}

#[test]
fn loaders_that_are_dropped_one_after_another_wake_one_waiter_each() {
    assert_linear(|crowd| {
        let map = Map::new();
        let ask = |_| Manual::waiting(map.get_or_insert_with_async(0, std::future::pending()));
        let mut waiters = Vec::from_iter((0..crowd).map(ask));
        waiters.drain(..2);
        while let Some(mut newest) = waiters.pop() {
            assert!(newest.is_woken());
            assert!(newest.poll().is_pending());
            assert!(!waiters.first().is_some_and(Manual::is_woken));
        }
    });
}

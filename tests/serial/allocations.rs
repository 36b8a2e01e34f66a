//! The calls of an `RwMap` that allocate nothing.
//!
//! Beside other tests any call may allocate for what all maps share. It registers a participant if
//! their threads have taken every one, and it may collect the epoch collector's garbage.

use brentmap::RwMap;
use futures_util::FutureExt;

use crate::common::allocator::thread_calls;
use crate::common::alone;

/// The allocations of `calls`, once this thread has set up what all its maps share.
fn allocations(calls: &dyn Fn()) -> usize {
    for _ in 0..3000 {
        calls();
    }
    let before = thread_calls();
    for _ in 0..100 {
        calls();
    }
    thread_calls() - before
}

#[test]
fn an_async_call_that_does_not_wait_allocates_nothing() {
    alone(|| {
        let map = RwMap::<u64, u64>::with_capacity(1000);
        let load_and_hit = async |key| {
            map.get_or_insert_with_async(key, async { key }).await;
            assert_eq!(*map.get_async(&key).await.unwrap(), key);
            *map.get_mut_async(&key).await.unwrap() += 1;
            *map.entry_async(key).await.or_default() += 1;
            assert_eq!(map.insert_async(key, key).await, Some(key + 2));
            assert_eq!(*map.get_or_insert_with_async(key, async { 0 }).await, key);
            assert!(map.get_or_try_insert_with_async(key, async { Err(()) }).await.is_ok());
            assert!(map.remove_async(&u64::MAX).await.is_none());
            assert!(map.remove_if_async(&key, |_, _| false).await.is_none());
        };
        assert_eq!(allocations(&|| load_and_hit(0).now_or_never().unwrap()), 0);

        let before = thread_calls();
        for key in 1..100 {
            load_and_hit(key).now_or_never().unwrap();
        }
        assert_eq!(thread_calls(), before);
    });
}

#[test]
fn a_hit_by_a_borrowed_key_through_a_loader_allocates_nothing() {
    alone(|| {
        let map = RwMap::<String, u64>::new();
        assert_eq!(*map.get_or_load("tea", || Ok::<_, ()>(3)).unwrap(), 3);
        assert_eq!(map.iter().next().unwrap().key(), "tea");
        let hit = || {
            let first = map.get_or_load("tea", || Err(())).unwrap();
            let second = map.get_or_load_async("tea", async { Err(()) }).now_or_never().unwrap();
            assert_eq!(*first, *second.unwrap());
            assert_eq!(map.get_cloned("tea"), Some(3));
        };
        assert_eq!(allocations(&hit), 0);
    });
}

//! Whose turn it is, poll by poll.

use std::fmt::Display;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use brentmap::RwMap;
use futures_util::FutureExt;

use crate::common::allocator::thread_calls;
use crate::common::panic_message;
use crate::support::Manual;

#[test]
fn tasks_are_served_in_order_and_neighbouring_readers_together() {
    let map = RwMap::from([(1, 0)]);
    let first = map.get(&1);
    let writer = Manual::waiting(map.insert_async(1, 1));
    let readers = [(); 2].map(|()| Manual::waiting(map.get_async(&1)));
    let remover = Manual::waiting(map.remove_async(&1));
    let late = Manual::waiting(map.get_async(&1));
    drop(first);
    assert!(!readers[0].is_woken() && map.try_get(&1).is_locked());
    assert_eq!(writer.finish(), Some(0));
    let guards = readers.map(|reader| reader.finish().unwrap());
    assert!(guards.iter().all(|guard| **guard == 1) && !remover.is_woken() && !late.is_woken());
    drop(guards);
    assert_eq!(remover.finish(), Some((1, 1)));
    assert!(late.finish().is_none());
}

#[test]
fn a_writer_that_gives_up_lets_the_readers_behind_it_in() {
    let map = RwMap::from([(1, 0)]);
    let _first = map.get(&1);
    let writer = Manual::waiting(map.get_mut_async(&1));
    let reader = Manual::waiting(map.get_async(&1));
    drop(writer);
    assert!(reader.finish().is_some());
}

#[test]
fn a_task_that_has_moved_is_woken_through_its_latest_waker() {
    let map = RwMap::from([(1, 0)]);
    let guard = map.get_mut(&1);
    let mut future = pin!(map.get_async(&1));
    let earlier = Arc::clone(&Manual::waiting(&mut future).flag);
    let latest = Manual::waiting(&mut future);
    assert_eq!(Arc::strong_count(&earlier), 1);
    drop(guard);
    assert!(latest.finish().is_some());
}

struct Calls(Box<dyn Fn() + Send + Sync>);

impl Wake for Calls {
    fn wake(self: Arc<Self>) {
        self.0();
    }
}

fn waker(call: impl Fn() + Send + Sync + 'static) -> Waker {
    Waker::from(Arc::new(Calls(Box::new(call))))
}

#[test]
fn a_waker_may_write_to_the_map() {
    let map = Arc::new(RwMap::with_shard_amount(1));
    let theirs = Arc::clone(&map);
    let waker = waker(move || *theirs.entry(2).or_default() += 1);
    for is_filled in [false, true] {
        let vacant = map.entry(1);
        let mut waiter = pin!(map.entry_async(1));
        assert!(waiter.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        if is_filled { drop(vacant.or_insert(0)) } else { drop(vacant) }
    }
    assert_eq!(*map, RwMap::from([(1, 0), (2, 2)]));
}

#[test]
fn a_waker_that_panics_keeps_nobody_else_asleep() {
    let map = RwMap::from([(1, 0)]);
    let guard = map.get_mut(&1);
    let mut first = pin!(map.get_async(&1));
    let broken = waker(|| panic!("broken"));
    assert!(first.as_mut().poll(&mut Context::from_waker(&broken)).is_pending());
    let second = Manual::waiting(map.get_async(&1));
    assert_eq!(panic_message(|| drop(guard)), "broken");
    assert!(second.finish().is_some() && first.now_or_never().flatten().is_some());
    assert!(map.try_get_mut(&1).is_present());
}

#[test]
fn a_cancelled_task_drops_its_key_even_if_the_next_waker_panics() {
    let key = Arc::new(1);
    let map = RwMap::from([(Arc::new(1), 0)]);
    let _guard = map.get(&1);
    let cancelled = Manual::waiting(map.entry_async(Arc::clone(&key)));
    let (mut next, broken) = (pin!(map.get_async(&1)), waker(|| panic!("broken")));
    assert!(next.as_mut().poll(&mut Context::from_waker(&broken)).is_pending());
    assert_eq!(panic_message(|| drop(cancelled)), "broken");
    assert_eq!(Arc::strong_count(&key), 1);
}

#[test]
fn a_call_that_does_not_wait_allocates_nothing() {
    let map = RwMap::<u64, u64>::with_capacity(1000);
    let hits = async |key| {
        assert_eq!(*map.get_async(&key).await.unwrap(), key);
        *map.get_mut_async(&key).await.unwrap() += 1;
        *map.entry_async(key).await.or_default() += 1;
        assert_eq!(map.insert_async(key, key).await, Some(key + 2));
        assert_eq!(*map.get_or_insert_with_async(key, async { 0 }).await, key);
        assert!(map.get_or_try_insert_with_async(key, async { Err(()) }).await.is_ok());
        assert!(map.remove_async(&u64::MAX).await.is_none());
    };
    let loads = async |key| drop(map.get_or_insert_with_async(key, async { key }).await);
    // The thread's first calls may set up what all its maps share.
    loads(0).now_or_never().unwrap();
    (0..3000).for_each(|_| hits(0).now_or_never().unwrap());

    let before = thread_calls();
    (0..100)
        .for_each(|key| async { (loads(key).await, hits(key).await).1 }.now_or_never().unwrap());
    assert_eq!(thread_calls(), before);
}

/// The compiler is known to stumble over lifetimes and trait objects when it proves a future
/// `Send`.
#[test]
fn the_futures_are_send_with_borrowed_keys_and_trait_objects() {
    type Value = Box<dyn Display + Send + Sync>;

    fn spawn<T: Send + 'static>(task: impl Future<Output = T> + Send + 'static) -> T {
        std::thread::spawn(|| futures_executor::block_on(task)).join().unwrap()
    }

    let map = RwMap::<&'static str, Value>::new();
    let shown = spawn(async move {
        let value = || -> Value { Box::new(1) };
        map.insert_async("a", value()).await;
        map.entry_async("b").await.or_insert_with(value);
        map.get_or_insert_with_async("c", async { value() }).await;
        drop(map.get_or_try_insert_with_async("d", async { Ok::<_, ()>(value()) }).await);
        map.remove_async("a").await;
        map.retain_async(|key, _| *key != "b").await;
        let guards = (map.get_async("c").await, map.get_mut_async("d").await);
        (guards.0.unwrap().to_string(), guards.1.unwrap().to_string(), map.len())
    });
    assert_eq!(shown, (String::from("1"), String::from("1"), 2));
}

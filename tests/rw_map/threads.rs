//! Promise 5: guards belong to no thread. What must not cross threads is in
//! `compile_fail/cases/rw_map_threads.rs`.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::thread;

use brentmap::RwMap;
use brentmap::rw_map::*;

use crate::common::on_another_thread;

const _: () = {
    const fn shares<T: Send + Sync + Unpin>() {}
    type K = String;
    shares::<(RwMap<K, u8>, Iter<K, u8>, IterMut<K, u8>, IntoIter<K, u8>, Entry<K, u8>)>();
    shares::<(Ref<K, u8>, RefMut<K, u8>, RefMulti<K, u8>, RefMutMulti<K, u8>)>();
    shares::<ReadOnlyView<K, u8>>();
    shares::<(MappedRef<K, K, str>, MappedRefMut<K, K, str>)>();

    const fn survives_unwinding<T: std::panic::UnwindSafe>() {}
    survives_unwinding::<RwMap<K, u8>>();
};

#[test]
fn guards_outlive_the_thread_that_took_them_and_unlock_on_another() {
    let map = RwMap::from([(1, (0, 0)), (2, (0, 0))]);
    let (read, mut write, vacant) = on_another_thread(|| {
        (map.get(&1).unwrap(), map.get_mut(&2).unwrap().map(|pair| &mut pair.1), map.entry(3))
    });
    thread::scope(|scope| {
        let waiter = scope.spawn(|| [1, 2, 3].map(|key| map.take(&key)));
        scope.spawn(move || {
            *write = read.0 + 5;
            vacant.or_insert((7, 7));
        });
        assert_eq!(waiter.join().unwrap(), [Some((0, 0)), Some((0, 5)), Some((7, 7))]);
    });
}

#[test]
fn a_guard_is_held_across_an_await_that_changes_threads() {
    let map = RwMap::from([(1, 0)]);
    let mut task: Pin<Box<dyn Future<Output = ()> + Send>> = Box::pin(async {
        let mut guard = map.get_mut(&1).unwrap();
        let mut answers = [Poll::Pending, Poll::Ready(5)].into_iter();
        *guard += std::future::poll_fn(|_| answers.next().unwrap()).await;
    });
    let mut poll = || task.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    assert!(on_another_thread(&mut poll).is_pending() && map.try_get(&1).is_locked());
    assert!(on_another_thread(&mut poll).is_ready());
    assert_eq!(*map.try_get(&1).unwrap(), 5);
}

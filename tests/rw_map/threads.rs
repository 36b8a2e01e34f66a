//! Promise 5: guards belong to no thread. What must not cross threads is among the
//! programs that must fail to compile.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::thread;

use brentmap::RwMap;
use brentmap::rw_map::*;

use crate::common::on_another_thread;
use crate::support::Map;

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
    let map = RwMap::<u64, Vec<u64>>::from([(1, vec![0, 0]), (2, vec![0, 0])]);
    let read = on_another_thread(|| map.get(&1).unwrap());
    let mut write = on_another_thread(|| map.get_mut(&2).unwrap().map(|pair| &mut pair[1]));
    let vacant = on_another_thread(|| map.entry(3));
    thread::scope(|scope| {
        let waiter = scope.spawn(|| [1, 2, 3].map(|key| map.take(&key)));
        scope.spawn(move || {
            *write = read[0] + 5;
            vacant.or_insert(vec![7, 7]);
        });
        assert_eq!(waiter.join().unwrap(), [vec![0, 0], vec![0, 5], vec![7, 7]].map(Some));
    });
}

#[test]
fn a_guard_is_held_across_an_await_that_changes_threads() {
    let map = Map::from([(1, 0)]);
    let mut task: Pin<Box<dyn Future<Output = ()> + Send>> = Box::pin(async {
        let mut guard = map.get_mut(&1).unwrap();
        let mut answers = [Poll::Pending, Poll::Ready(5)].into_iter();
        *guard += std::future::poll_fn(|_| answers.next().unwrap()).await;
    });
    let mut poll = || task.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    assert!(on_another_thread(&mut poll).is_pending());
    assert!(map.try_get(&1).is_locked());
    assert!(on_another_thread(&mut poll).is_ready());
    assert_eq!(*map.try_get(&1).unwrap(), 5);
}

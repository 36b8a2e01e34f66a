//! A waker is the user's code: it may use the map, and it may panic.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::panic::resume_unwind;
use std::pin::{Pin, pin};
use std::ptr;
use std::sync::Arc;
use std::task::{Context, RawWaker, RawWakerVTable, Waker};

use brentmap::RwMap;
use brentmap::rw_map::{Entry, OccupiedEntry};
use futures_executor::block_on;
use futures_util::FutureExt;

use crate::common::panic_message;
use crate::fuse::{Injected, Item, alive, item, panics};
use crate::support::{Manual, finishes, waker};

#[test]
fn a_task_that_has_moved_is_woken_through_its_latest_waker() {
    let map = RwMap::<u64, u64>::from([(1, 0)]);
    let guard = map.get_mut(&1);
    let mut future = pin!(map.get_async(&1));
    let earlier = Arc::clone(&Manual::waiting(&mut future).flag);
    let latest = Manual::waiting(&mut future);
    assert_eq!(Arc::strong_count(&earlier), 1);
    drop(guard);
    assert!(latest.finish().is_some());
}

#[test]
fn a_waker_may_write_to_the_map() {
    let map = Arc::new(RwMap::<u64, u64>::with_shard_amount(1));
    let theirs = Arc::clone(&map);
    let waker = waker(move || *theirs.entry(2).or_default() += 1);
    for is_filled in [false, true] {
        let vacant = map.entry(1);
        let mut waiter = pin!(map.entry_async(1));
        assert!(waiter.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        if is_filled {
            vacant.or_insert(0);
        } else {
            drop(vacant);
        }
    }
    assert_eq!(*map, RwMap::from([(1, 0), (2, 2)]));
}

#[test]
fn a_waker_whose_drop_panics_strands_no_lock() {
    static VTABLE: RawWakerVTable = RawWakerVTable::new(
        |data| RawWaker::new(data, &VTABLE),
        |_| (),
        |_| (),
        |_| resume_unwind(Box::new(Injected)),
    );
    // SAFETY: none of its functions follows the pointer.
    let broken = ManuallyDrop::new(unsafe { Waker::new(ptr::null(), &VTABLE) });

    let map = RwMap::<u64, u64>::from([(1, 0)]);
    let guard = map.get_mut(&1);
    let mut future = Box::pin(map.get_mut_async(&1));
    let mut context = Context::from_waker(&broken);
    assert!(future.as_mut().poll(&mut context).is_pending());
    drop(guard);
    assert!(panics(|| drop(future.as_mut().poll(&mut context))));
    drop(future);
    assert!(map.try_get_mut(&1).is_present());
}

#[test]
fn a_waker_that_panics_keeps_nobody_else_asleep() {
    let map = RwMap::<u64, u64>::from([(1, 0)]);
    let guard = map.get_mut(&1);
    let mut first = pin!(map.get_async(&1));
    let broken = waker(|| panic!("broken"));
    assert!(first.as_mut().poll(&mut Context::from_waker(&broken)).is_pending());
    let second = Manual::waiting(map.get_async(&1));
    assert_eq!(panic_message(|| drop(guard)), "broken");
    assert!(second.finish().is_some());
    assert!(first.now_or_never().flatten().is_some());
    assert!(map.try_get_mut(&1).is_present());
}

#[test]
fn a_cancelled_task_drops_its_key_even_if_the_next_waker_panics() {
    let key = Arc::new(1);
    let map = RwMap::<Arc<u64>, usize>::from([(Arc::new(1), 0)]);
    let _guard = map.get(&1);
    let cancelled = Manual::waiting(map.entry_async(Arc::clone(&key)));
    let mut next = pin!(map.get_async(&1));
    let broken = waker(|| panic!("broken"));
    assert!(next.as_mut().poll(&mut Context::from_waker(&broken)).is_pending());
    assert_eq!(panic_message(|| drop(cancelled)), "broken");
    assert_eq!(Arc::strong_count(&key), 1);
}

type Map = RwMap<Item, Item>;
type Waiter<'m> = Pin<Box<dyn Future<Output = ()> + 'm>>;

/// A map, and a task whose waker panics. A call on key 1 lets that task queue up behind it.
struct Scene<'m> {
    map: &'m Map,
    waiter: RefCell<Option<Waiter<'m>>>,
}

impl Scene<'_> {
    /// Polls the task, which queues unless it can share the key. Passes `result` on.
    fn queue<R>(&self, result: R) -> R {
        let broken = waker(|| resume_unwind(Box::new(Injected)));
        let mut waiter = self.waiter.borrow_mut();
        let poll = waiter.as_mut().unwrap().as_mut().poll(&mut Context::from_waker(&broken));
        if poll.is_ready() {
            *waiter = None;
        }
        result
    }

    fn entry(&self) -> Entry<'_, Item, Item> {
        self.queue(self.map.entry(item(1)))
    }

    fn occupied(&self) -> OccupiedEntry<'_, Item, Item> {
        let Entry::Occupied(entry) = self.entry() else { panic!("the key is absent") };
        entry
    }

    /// Runs a call that has waited for the key, just ahead of the task.
    fn ahead<R>(&self, call: impl Future<Output = R>) {
        let entry = self.map.entry(item(1));
        let call = self.queue(Manual::waiting(call));
        drop(entry);
        call.finish();
    }

    async fn answer<R>(&self, result: R) -> R {
        self.queue(result)
    }
}

type Call = (&'static str, fn(&Scene<'_>));

const ON_PRESENT_KEY: [Call; 20] = [
    ("into_key", |scene| drop(scene.occupied().into_key())),
    ("remove an entry", |scene| drop(scene.occupied().remove())),
    ("remove_entry", |scene| drop(scene.occupied().remove_entry())),
    ("replace_entry", |scene| drop(scene.occupied().replace_entry(item(2)))),
    ("downgrade", |scene| drop(scene.occupied().into_ref().downgrade())),
    ("view", |scene| drop(scene.map.view(&item(1), |_, _| scene.queue(item(2))))),
    ("remove_if", |scene| drop(scene.map.remove_if(&item(1), |_, _| scene.queue(true)))),
    ("remove_if, refused", |scene| drop(scene.map.remove_if(&item(1), |_, _| scene.queue(false)))),
    ("take_if", |scene| drop(scene.map.take_if(&item(1), |_, _| scene.queue(true)))),
    ("alter", |scene| scene.map.alter(&item(1), |_, _| scene.queue(item(2)))),
    ("alter_all", |scene| scene.map.alter_all(|_, _| scene.queue(item(2)))),
    ("retain", |scene| scene.map.retain(|_, _| scene.queue(false))),
    ("get_disjoint_mut", |scene| drop(scene.queue(scene.map.get_disjoint_mut([&item(1)])))),
    ("insert_async", |scene| scene.ahead(scene.map.insert_async(item(1), item(2)))),
    ("entry_async", |scene| scene.ahead(scene.map.entry_async(item(1)))),
    ("remove_async", |scene| scene.ahead(scene.map.remove_async(&item(1)))),
    ("remove_if_async", |scene| scene.ahead(scene.map.remove_if_async(&item(1), |_, _| true))),
    ("retain_async", |scene| scene.ahead(scene.map.retain_async(|_, _| false))),
    ("clear_async", |scene| scene.ahead(scene.map.clear_async())),
    ("for_each_async", |scene| block_on(scene.map.for_each_async(|_, _| scene.queue(())))),
];

const ON_ABSENT_KEY: [Call; 12] = [
    ("into_key", |scene| drop(scene.entry().into_key())),
    ("or_insert", |scene| drop(scene.entry().or_insert(item(2)))),
    ("insert_entry", |scene| drop(scene.entry().insert_entry(item(2)))),
    ("or_try_insert_with", |scene| drop(scene.entry().or_try_insert_with(|| Err(item(2))))),
    ("insert_async", |scene| scene.ahead(scene.map.insert_async(item(1), item(2)))),
    ("get_or_insert_with", |scene| {
        scene.map.get_or_insert_with(item(1), || scene.queue(item(2)));
    }),
    ("get_or_try_insert_with", |scene| {
        drop(scene.map.get_or_try_insert_with(item(1), || scene.queue(Err(item(2)))));
    }),
    ("get_or_try_insert_with_async", |scene| {
        drop(block_on(scene.map.get_or_try_insert_with_async(item(1), scene.answer(Err(item(2))))));
    }),
    ("get_or_load", |scene| {
        drop(scene.map.get_or_load(&item(1), || scene.queue(Ok::<_, Item>(item(2)))));
    }),
    ("get_or_load, failing", |scene| {
        drop(scene.map.get_or_load(&item(1), || scene.queue(Err(item(2)))));
    }),
    ("get_or_load_async, failing", |scene| {
        drop(block_on(scene.map.get_or_load_async(&item(1), scene.answer(Err(item(2))))));
    }),
    ("get_or_load_async, dropped", |scene| {
        let load = std::future::pending::<Result<Item, Item>>();
        drop(scene.queue(Manual::waiting(scene.map.get_or_load_async(&item(1), load))));
    }),
];

type WaiterKind = (&'static str, fn(&Map) -> Waiter<'_>);

const WAITERS: [WaiterKind; 4] = [
    ("a reader", |map| Box::pin(async { drop(map.get_async(&item(1)).await) })),
    ("a writer", |map| Box::pin(async { drop(map.get_mut_async(&item(1)).await) })),
    ("an entry", |map| Box::pin(async { drop(map.entry_async(item(1)).await) })),
    ("a loader", |map| {
        Box::pin(async { drop(map.get_or_load_async(&item(1), async { Err(item(3)) }).await) })
    }),
];

fn assert_nothing_is_lost(calls: &[Call], is_present: bool) {
    for (call_name, call) in calls {
        for (waiter_name, waiter) in WAITERS {
            let case = format!("{call_name}, ahead of {waiter_name}");
            let map = Map::with_shard_amount(1);
            if is_present {
                map.insert(item(1), item(0));
            }
            let scene = Scene { map: &map, waiter: RefCell::new(Some(waiter(&map))) };
            let has_panicked = panics(|| call(&scene));
            let waiter = scene.waiter.into_inner();
            assert_eq!(has_panicked, waiter.is_some(), "the waker was not called: {case}");
            if let Some(waiter) = waiter {
                assert!(waiter.now_or_never().is_some(), "the waiter is stranded: {case}");
            }
            assert!(map.try_entry(item(1)).is_some(), "the key is locked: {case}");
            assert_eq!(map.len(), map.iter().count(), "{case}");
            assert_eq!(alive(), 2 * map.len(), "something leaked: {case}");
        }
    }
}

#[test]
fn no_call_on_a_present_key_leaks_when_the_next_waker_panics() {
    finishes(|| assert_nothing_is_lost(&ON_PRESENT_KEY, true));
}

#[test]
fn no_call_on_an_absent_key_leaks_when_the_next_waker_panics() {
    finishes(|| assert_nothing_is_lost(&ON_ABSENT_KEY, false));
}

#[test]
fn get_cloned_leaks_no_copy_when_the_next_waker_panics() {
    /// Lets a task queue while it is being cloned.
    struct Value(Item);

    thread_local! {
        static WRITER: RefCell<Option<Waiter<'static>>> = const { RefCell::new(None) };
    }

    impl Clone for Value {
        fn clone(&self) -> Self {
            let broken = waker(|| resume_unwind(Box::new(Injected)));
            let mut context = Context::from_waker(&broken);
            let poll =
                WRITER.with_borrow_mut(|it| it.as_mut().unwrap().as_mut().poll(&mut context));
            assert!(poll.is_pending());
            Self(self.0.clone())
        }
    }

    finishes(|| {
        let map = Arc::new(RwMap::from([(1_u64, Value(item(0)))]));
        let theirs = Arc::clone(&map);
        WRITER.set(Some(Box::pin(async move { drop(theirs.get_mut_async(&1).await) })));
        assert!(panics(|| drop(map.get_cloned(&1))));
        assert!(WRITER.take().unwrap().now_or_never().is_some());
        assert_eq!(alive(), 1);
    });
}

//! Promise 9: odd places to run, and odd entries to hold.

use std::fmt::Debug;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::SeqCst};
use std::thread;

use brentmap::{BrentMap, map};

use crate::common::allocator::{thread_bytes, thread_calls};
use crate::common::hooks::{around_thread_exit, at_thread_exit, finally};
use crate::common::{Census, Counted, alone, numbers, on_another_thread, panic_message};

#[test]
fn a_static_map_works_in_thread_local_destructors() {
    static MAP: LazyLock<BrentMap<u64, u64>> = LazyLock::new(BrentMap::new);
    fn count() {
        for _ in 0..300 {
            MAP.upsert(0, |n| n.map_or(1, |n| n + 1));
        }
        assert_eq!((MAP.iter().count(), MAP.pin().values().count()), (1, 1));
        MAP.pin().repin();
        assert!(MAP.reclaim());
    }
    alone(|| {
        around_thread_exit(count, count);
        on_another_thread(|| at_thread_exit(count));
        assert_eq!(MAP.get_cloned(&0), Some(1200));
    });
}

#[test]
fn an_item_outlives_its_iterator_even_after_the_threads_own_pin_is_gone() {
    static CENSUS: Census = Census::new();
    static MAP: LazyLock<BrentMap<u64, Counted<'static>>> =
        LazyLock::new(|| crate::common::sharded(1));
    static CHECKED: AtomicUsize = AtomicUsize::new(0);
    fn outlive(mut iter: map::Iter<'static, u64, Counted<'static>>) {
        iter.next().unwrap();
        MAP.clear();
        let item = iter.next().unwrap();
        drop(iter);
        assert!((0..5).all(|_| !MAP.reclaim()));
        assert_eq!(item.0, *item.key());
        CHECKED.fetch_add(1, SeqCst);
    }
    alone(|| {
        for made_in_time in [true, false] {
            for n in 0..2 {
                MAP.insert(n, CENSUS.issue(n));
            }
            on_another_thread(|| {
                at_thread_exit(|| ());
                let iter = Some(MAP.iter()).filter(|_| made_in_time);
                let last_act = move || outlive(iter.unwrap_or_else(|| MAP.iter()));
                at_thread_exit(last_act);
            });
            assert!(MAP.reclaim() && CENSUS.alive() == 0);
        }
        assert_eq!(CHECKED.load(SeqCst), 2);
    });
}

#[test]
fn clear_drops_its_entries_in_a_thread_local_destructor() {
    static CENSUS: Census = Census::new();
    static MAP: LazyLock<BrentMap<u64, Counted<'static>>> = LazyLock::new(BrentMap::new);
    alone(|| {
        on_another_thread(|| {
            at_thread_exit(|| MAP.clear());
            for n in 0..5000 {
                MAP.get_or_insert(n, CENSUS.issue(n));
            }
        });
        assert!(MAP.is_empty() && CENSUS.alive() <= 512);
    });
}

#[test]
fn the_map_works_while_unwinding() {
    alone(|| {
        let map = numbers(0);
        panic_message(|| {
            let _cleanup = finally(|| {
                for n in 0..2000 {
                    map.insert(n % 500, n);
                }
            });
            panic!("unwinding");
        });
        assert_eq!((map.len(), map.get_cloned(&0)), (500, Some(1500)));
        assert!(map.stats().retired <= 512);
    });
}

#[test]
fn thousands_of_short_lived_threads_share_a_map() {
    alone(|| {
        let map = numbers(0);
        for _ in 0..250 {
            thread::scope(|scope| {
                for _ in 0..16 {
                    scope.spawn(|| drop(map.upsert(0, |n| n.map_or(1, |n| n + 1))));
                }
            });
            assert!(map.reclaim());
        }
        assert_eq!(map.get_cloned(&0), Some(4000));
    });
}

fn round_trip<V: PartialEq + Debug>(len: u8, value: impl Fn(u8) -> V) {
    let map = BrentMap::new();
    for _ in 0..4 {
        for n in 0..len {
            map.insert(n, value(n));
        }
    }
    map.retain(|n, _| n % 2 == 0);
    map.shrink_to_fit();
    for entry in &map {
        assert_eq!(*entry, value(*entry.key()));
        assert!(std::ptr::from_ref(entry.value()).is_aligned());
    }
    assert_eq!(
        map.into_iter().filter(|(n, found)| *found == value(*n)).count(),
        usize::from(len / 2)
    );
}

#[test]
fn entries_may_be_over_aligned_or_very_large() {
    #[derive(Debug, PartialEq)]
    #[repr(align(4096))]
    struct Page(u8);
    alone(|| {
        round_trip(200, Page);
        round_trip(200, |_| ());
        round_trip(40, |n| [n; 70_000]);
    });
}

#[test]
fn entries_may_have_no_size_at_all() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);
    struct Nothing;
    impl Drop for Nothing {
        fn drop(&mut self) {
            DROPS.fetch_add(1, SeqCst);
        }
    }
    alone(|| {
        let map = BrentMap::with_capacity(100);
        for n in 0..3000 {
            assert_eq!(map.insert((), Nothing).is_some(), n > 0);
        }
        assert_eq!((map.len(), map.iter().count(), map.stats().max_probes), (1, 1, 1));
        drop(map);
        assert_eq!(DROPS.load(SeqCst), 3000);
    });
}

#[test]
fn keys_and_values_may_borrow() {
    alone(|| {
        let text = String::from("to be or not to be");
        let map = BrentMap::new();
        for word in text.split(' ') {
            map.insert(word, &text[..word.len()]);
        }
        assert_eq!((map.len(), map.get_cloned("not")), (4, Some("to ")));
    });
}

#[test]
fn lookups_in_a_thread_local_destructor_take_no_memory() {
    static MAP: LazyLock<BrentMap<u64, u64>> = LazyLock::new(|| numbers(100));
    static BYTES: AtomicIsize = AtomicIsize::new(0);
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    static FOUND: AtomicUsize = AtomicUsize::new(0);
    fn look_up() {
        let _held = MAP.get(&0);
        let bytes = thread_bytes();
        let calls = thread_calls();
        FOUND.fetch_add((0..100_000).filter_map(|n| MAP.get(&(n % 100))).count(), SeqCst);
        BYTES.fetch_max(thread_bytes() - bytes, SeqCst);
        CALLS.fetch_max(thread_calls() - calls, SeqCst);
    }
    alone(|| {
        around_thread_exit(|| assert!(MAP.contains_key(&0)), look_up);
        let bytes = BYTES.load(SeqCst);
        let calls = CALLS.load(SeqCst);
        assert!(bytes < 16_384 && calls < 100, "{bytes} bytes more, in {calls} allocations");
        assert_eq!(FOUND.load(SeqCst), 200_000);
    });
}

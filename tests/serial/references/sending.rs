//! Promises 1 and 4: references cross threads and `.await`, and hold the same there.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::thread;

use brentmap::{BrentMap, BrentSet, Ref};

use crate::common::allocator::process_bytes;
use crate::common::{BOUND, Census, Counted};
use crate::common::{
    alone, numbers, on_another_thread, reclaim_once, sharded, together, while_stopped,
};

/// Polls `task` on a new thread each time, as a work-stealing runtime might, and runs `between`
/// whenever it is pending.
fn migrate<T: Send>(task: impl Future<Output = T> + Send, mut between: impl FnMut()) -> T {
    let mut task = pin!(task);
    loop {
        match on_another_thread(|| task.as_mut().poll(&mut Context::from_waker(Waker::noop()))) {
            Poll::Ready(output) => return output,
            Poll::Pending => between(),
        }
    }
}

async fn yield_now() {
    let mut polls = [Poll::Pending, Poll::Ready(())].into_iter();
    poll_fn(|_| polls.next().unwrap()).await;
}

#[test]
fn a_ref_held_across_an_await_holds_only_its_entry() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::from([(0, census.issue(7))]);
        let task = async {
            let held = map.get(&0).unwrap();
            yield_now().await;
            held.0
        };
        let overwrite = || {
            for n in 0..5000 {
                map.insert(0, census.issue(n));
            }
            assert!(census.alive() <= 2 + BOUND);
            assert!(!map.reclaim() && census.alive() == 2);
        };
        assert_eq!(migrate(task, overwrite), 7);
        assert!(map.reclaim() && census.alive() == 1);
    });
}

#[test]
fn iterators_and_a_pinned_held_across_an_await_hold_only_their_map() {
    alone(|| {
        let census = Census::new();
        let others = Census::new();
        let map = sharded(4);
        let other = BrentMap::new();
        let set = BrentSet::<u64>::from_iter(0..20);
        let fill = || {
            for n in 0..20 {
                map.insert(n, census.issue(n));
            }
        };
        fill();
        let task = async {
            let mut sum = 0;
            for (entry, item) in map.iter().zip(&set) {
                yield_now().await;
                sum += entry.0 + *item;
            }
            let pinned = map.pin();
            for value in pinned.values() {
                yield_now().await;
                sum += value.0;
            }
            for item in set.drain() {
                yield_now().await;
                sum += *item;
            }
            sum
        };
        let overwrite = || {
            fill();
            map.reclaim();
            other.insert(0, others.issue(0));
            assert!(other.reclaim() && others.alive() == 1);
        };
        assert_eq!(migrate(task, overwrite), 4 * 190);
        assert!(map.reclaim() && census.alive() == 20);
    });
}

#[test]
fn threads_share_one_pinned_and_one_ref_beside_a_writer() {
    alone(|| {
        let census = Census::new();
        let map: BrentMap<_, _> = (0..100).map(|n| (n, census.issue(n))).collect();
        let pinned = map.pin();
        let held = map.get(&7).unwrap();
        together(3, |thread| {
            for key in (0..100).cycle().take(20_000) {
                if thread == 0 {
                    map.insert(key, census.issue(key));
                } else {
                    assert_eq!((pinned.get(&key).unwrap().0, held.0), (key, 7));
                }
            }
        });
        on_another_thread(|| drop((pinned, held)));
        assert!(map.reclaim() && census.alive() == 100);
    });
}

#[test]
fn refs_passed_down_a_channel_stay_valid_beside_sweeps() {
    alone(|| {
        let census = Census::new();
        let map: BrentMap<_, _> = (0..16).map(|n| (n, census.issue(n))).collect();
        let (send, receive) = std::sync::mpsc::sync_channel::<Ref<'_, u64, Counted<'_>>>(256);
        thread::scope(|scope| {
            scope.spawn(|| {
                for held in receive {
                    assert_eq!(held.0, *held.key());
                }
            });
            let send = send;
            together(3, |thread| {
                for key in (0..16).cycle().take(15_000) {
                    let held = match thread {
                        0 => map.get(&key),
                        1 => map.iter().next(),
                        _ => map.insert(key, census.issue(key)),
                    };
                    send.send(held.unwrap()).unwrap();
                }
            });
        });
        assert!(reclaim_once(&map) && census.alive() == 16);
    });
}

type Refs<'m, 'c> = Vec<Ref<'m, u64, Counted<'c>>>;

/// Has `carry` take 100,000 `Ref`s with its first argument and hand them to its second, which
/// checks what they hold, drops them and checks that their memory comes back.
fn spike(
    carry: for<'m, 'c> fn(&(dyn Fn() -> Refs<'m, 'c> + Sync), &(dyn Fn(Refs<'m, 'c>) + Sync)),
) {
    const LEN: u64 = 100_000;
    let census = Census::new();
    let scratch = numbers(100);
    let before = process_bytes();
    let map: BrentMap<_, _> = (0..LEN).map(|n| (n, census.issue(n))).collect();
    carry(&|| (0..LEN).map(|n| map.get(&n).unwrap()).collect(), &|mut refs| {
        map.clear();
        assert!(!map.reclaim() && census.alive() == LEN as usize);
        refs.retain(|held| held.key() % 2 == 0);
        assert!(!map.reclaim() && census.alive() == LEN as usize / 2);
        assert!(refs.into_iter().all(|held| held.0 == *held.key()));
        assert!(map.reclaim() && census.alive() == 0);
    });
    drop(map);
    for n in 0..100 {
        assert!(scratch.get(&n).is_some() && scratch.remove(&n).is_some() && scratch.reclaim());
    }
    // A pointer for each `Ref` would be 800 KB. The collector may keep 130 KiB for this thread.
    assert!(process_bytes() - before < 200_000, "{} bytes stay", process_bytes() - before);
}

#[test]
fn a_hundred_thousand_refs_are_dropped_on_their_own_thread() {
    alone(|| spike(|take, finish| finish(take())));
}

#[test]
fn a_hundred_thousand_refs_are_dropped_on_another_thread() {
    alone(|| {
        spike(|take, finish| {
            let refs = take();
            on_another_thread(|| finish(refs));
        });
    });
}

#[test]
fn a_hundred_thousand_refs_are_dropped_after_their_thread_has_exited() {
    alone(|| spike(|take, finish| finish(on_another_thread(take))));
}

#[test]
fn a_new_thread_does_not_disturb_the_refs_of_one_that_has_exited() {
    alone(|| {
        let census = Census::new();
        let map: BrentMap<_, _> = (0..200).map(|n| (n, census.issue(n))).collect();
        let refs: Vec<_> = (0..200).map(|n| on_another_thread(|| map.get(&n).unwrap())).collect();
        map.clear();
        let other = numbers(100);
        let hold_others = |stop: &(dyn Fn() + Sync)| {
            let _held: Vec<_> = other.iter().collect();
            stop();
        };
        while_stopped(hold_others, || assert!(!map.reclaim() && census.alive() == 200));
        assert!(refs.into_iter().all(|held| held.0 == *held.key()));
        assert!(map.reclaim() && census.alive() == 0);
    });
}

//! Later writes clear a backlog of retired entries, and none of them drops too much of it.

use std::mem;

use brentmap::{BrentMap, Op};

use crate::common::allocator::process_bytes;
use crate::common::hooks::midway;
use crate::common::{BOUND, Census, Counted};
use crate::common::{alone, on_another_thread, pause, sharded, together, while_stopped};

#[test]
fn a_stream_of_new_keys_drops_what_was_removed_before_it() {
    alone(|| {
        for len in [8, 10_000] {
            let census = Census::new();
            let map = BrentMap::new();
            for n in 0..len {
                map.insert(n, Some(census.issue(n)));
            }
            for n in 0..8 {
                map.remove(&n);
            }
            for n in len..len + 200_000 {
                map.insert(n, None);
            }
            assert_eq!(census.alive() as u64, len - 8);
        }
    });
}

#[test]
fn occasional_writes_on_any_thread_clear_the_remains_of_streams() {
    alone(|| {
        for (shards, writers) in [(1, 1), (8, 4), (1024, 4)] {
            let census = Census::new();
            let map = sharded(shards);
            let stream = || {
                for n in 0..10_077 {
                    map.insert(n % 500, census.issue(n));
                }
            };
            let clear_remains = |whose| {
                for _ in 0..20 {
                    pause();
                    map.remove(&u64::MAX);
                }
                assert_eq!(census.alive(), 500, "the remains of {whose}, in {shards} shards");
            };
            stream();
            clear_remains("this thread");
            together(writers, |_| stream());
            clear_remains("threads that have exited");
            stream();
            on_another_thread(|| clear_remains("a thread that sleeps"));
            on_another_thread(stream);
            stream();
            clear_remains("this thread and another");
        }
    });
}

type Map<'c> = BrentMap<u64, Counted<'c>>;

/// Has `hold` keep back what its second argument replaces, and then counts the destructors that
/// each write runs until the backlog is gone.
fn spread_a_backlog(hold: fn(&Map<'_>, &dyn Fn())) {
    // Under ThreadSanitizer every write is slow enough to sweep, and each sweep reads every `Ref`.
    const KEYS: u64 = if cfg!(brentmap_tsan) { 1500 } else { 20_000 };
    for occasional in [false, true] {
        let census = Census::new();
        let map = sharded(64);
        let fill = || {
            for n in 0..KEYS {
                map.insert(n, census.issue(n));
            }
        };
        let retired = || census.alive() - KEYS as usize;
        fill();
        hold(&map, &fill);
        assert_eq!(retired(), KEYS as usize);
        for n in 0..if occasional { 200 } else { KEYS / 4 } {
            if occasional {
                pause();
            }
            let before = retired() + 1;
            map.insert(n, census.issue(n));
            assert!(before - retired() <= 1024, "one write dropped {}", before - retired());
        }
        assert!(retired() <= if occasional { 1 } else { BOUND }, "{} are left", retired());
    }
}

#[test]
fn no_write_drops_more_than_1024_of_what_a_pinned_held() {
    alone(|| {
        spread_a_backlog(|map, replace| {
            let _pinned = map.pin();
            replace();
        });
    });
}

#[test]
fn no_write_drops_more_than_1024_of_what_refs_held() {
    alone(|| {
        spread_a_backlog(|map, replace| {
            let _refs: Vec<_> = map.iter().collect();
            replace();
        });
    });
}

#[test]
fn no_write_drops_more_than_1024_of_what_a_stopped_lookup_held() {
    alone(|| {
        spread_a_backlog(|map, replace| {
            while_stopped(|stop| assert!(map.contains_key(&midway(0, stop))), replace);
        });
    });
}

#[test]
fn writes_of_any_kind_clear_what_a_pin_held_back() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        let pinned = map.pin();
        for n in 0..10_000 {
            map.insert(0, census.issue(n));
        }
        assert_eq!(census.alive(), 10_000);
        drop(pinned);
        for absent in 1..=200 {
            assert!(map.remove(&absent).is_none());
        }
        assert!(census.alive() <= 513, "{} are left", census.alive());
    });
}

#[test]
fn ordinary_writes_give_back_the_slots_of_a_backlog() {
    alone(|| {
        let census = Census::new();
        let before = process_bytes();
        let map = sharded(8);
        let replace = |n| drop(map.insert(n % 100, census.issue(n)));
        let pinned = map.pin();
        for n in 0..1_000_000 {
            replace(n);
        }
        let peak = process_bytes() - before;
        drop(pinned);

        let drops = (0..50_000).map(|n| {
            let alive = census.alive() + 1;
            replace(n);
            alive - census.alive()
        });
        let most = drops.max().unwrap();
        let left = process_bytes() - before;
        assert!(left < peak / 10 && most <= 1024, "{left} of {peak} bytes stay; {most} in a write");
        assert!(census.alive() <= 100 + BOUND);
    });
}

/// `reclaim` drops the entries, but cannot give their slots back to a shard that is locked.
#[test]
fn no_one_write_gives_back_all_the_slots_that_a_locked_shard_has_missed() {
    type Write = fn(&BrentMap<u64, [u64; 31]>, u64);
    let writes: [Write; 2] =
        [|map, n| drop(map.insert(0, [n; 31])), |map, n| drop(map.insert(n + 1, [n; 31]))];
    alone(|| {
        for write in writes {
            let map = sharded(1);
            let pinned = map.pin();
            for n in 0..200_000 {
                map.insert(0, [n; 31]);
            }
            drop(pinned);
            while_stopped(
                |stop| {
                    map.compute(0, |_| {
                        stop();
                        Op::Keep
                    });
                },
                || assert!(map.reclaim()),
            );

            let peak = map.stats().heap_bytes;
            let mut bytes = peak;
            for n in 0..1000 {
                write(&map, n);
                let before = mem::replace(&mut bytes, map.stats().heap_bytes);
                assert!(bytes + peak / 8 > before, "one write went from {before} to {bytes} bytes");
            }
            assert!(bytes < peak / 8, "{bytes} of {peak} bytes stay");
        }
    });
}

//! Promise 7 for dense streams of writes: how much waits, and how much one write drops.

mod common;

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use brentmap::BrentMap;
use common::hooks::midway;
use common::{BOUND, Census, Counted, SlowDrop};
use common::{alone, numbers, on_another_thread, pause, sharded, together, while_stopped};

/// ThreadSanitizer makes every atomic access many times slower, so it gets less work.
const DIVISOR: u64 = if cfg!(brentmap_tsan) { 10 } else { 1 };

/// The most entries that are dead at once while each of `writers` threads overwrites `keys` keys
/// `writes` times.
fn most_dead<V: Send + Sync>(
    shards: usize,
    writers: usize,
    keys: u64,
    writes: u64,
    payload: impl Fn() -> V + Sync,
) -> usize {
    let (census, most) = (Census::new(), AtomicUsize::new(0));
    let map = sharded(shards);
    (0..keys).for_each(|key| drop(map.insert(key, (payload(), census.issue(0)))));
    together(writers, |writer| {
        let mut rng = fastrand::Rng::with_seed(writer);
        let alive = (0..writes).map(|n| {
            map.insert(rng.u64(..keys), (payload(), census.issue(n)));
            census.alive()
        });
        most.fetch_max(alive.max().unwrap(), SeqCst);
    });
    // Each of the other writers may have made a value that it has yet to insert.
    (most.into_inner() - keys as usize).saturating_sub(writers - 1)
}

#[test]
fn two_writers_do_not_outrun_slow_destructors() {
    alone(|| {
        let dead = most_dead(8, 2, 1000, 200_000 / DIVISOR, || SlowDrop(1));
        assert!(dead <= 2 * BOUND, "{dead} waited");
    });
}

#[test]
fn the_bound_is_per_writer_at_any_shard_count() {
    alone(|| {
        for (shards, writers, keys) in [(1, 2, 1), (8, 3, 100), (256, 2, 3000), (4096, 8, 10_000)] {
            let dead = most_dead(shards, writers, keys, 200_000 / DIVISOR / writers as u64, || ());
            assert!(dead <= writers * BOUND, "{dead} for {writers} writers in {shards} shards");
        }
    });
}

#[test]
fn only_a_few_large_values_wait() {
    alone(|| {
        for writers in [1, 2] {
            let dead = most_dead(8, writers, 4, 600, || vec![1_u8; 1 << 20]);
            assert!(dead <= writers * 16, "{dead} MiB waited for {writers} writers");
        }
    });
}

#[test]
#[cfg_attr(any(brentmap_asan, brentmap_tsan), ignore = "the sanitizers make sweeps dear")]
fn only_a_few_values_that_are_very_slow_to_drop_wait() {
    alone(|| {
        let dead = most_dead(8, 1, 4, 1000, || SlowDrop(200));
        assert!(dead <= 32, "{dead} waited");
    });
}

#[test]
fn a_stream_of_new_keys_drops_what_was_removed_before_it() {
    alone(|| {
        for len in [8, 10_000] {
            let census = Census::new();
            let map = BrentMap::new();
            (0..len).for_each(|n| drop(map.insert(n, Some(census.issue(n)))));
            (0..8).for_each(|n| drop(map.remove(&n)));
            (len..len + 200_000).for_each(|n| drop(map.insert(n, None)));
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
            let stream = || (0..10_077).for_each(|n| drop(map.insert(n % 500, census.issue(n))));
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
        let fill = || (0..KEYS).for_each(|n| drop(map.insert(n, census.issue(n))));
        let dead = || census.alive() - KEYS as usize;
        fill();
        hold(&map, &fill);
        assert_eq!(dead(), KEYS as usize);
        for n in 0..if occasional { 200 } else { KEYS / 4 } {
            occasional.then(pause);
            let before = dead() + 1;
            map.insert(n, census.issue(n));
            assert!(before - dead() <= 1024, "one write dropped {}", before - dead());
        }
        assert!(dead() <= if occasional { 1 } else { BOUND }, "{} are left", dead());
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
fn a_stream_into_one_map_leaves_writes_to_another_occasional() {
    alone(|| {
        let census = Census::new();
        let (busy, quiet) = (numbers(0), BrentMap::new());
        for round in 0..40 {
            pause();
            (0..2000).for_each(|n| drop(busy.insert(n % 100, n)));
            quiet.insert(0, census.issue(round));
            assert!(census.alive() <= 2, "{} in round {round}", census.alive());
        }
    });
}

//! How many retired entries wait while threads write dense streams.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use brentmap::BrentMap;

use crate::common::{BOUND, Census, SlowDrop, alone, among, on_another_thread, sharded, together};

#[test]
fn one_writer_leaves_at_most_512_retired_entries() {
    alone(|| {
        for (shards, keys) in [1, 2, 8, 64, 256, 4096].into_iter().flat_map(|n| [(n, 1), (n, 3000)])
        {
            let census = Census::new();
            let mut rng = fastrand::Rng::with_seed(keys);
            let map = sharded(shards);
            let mut len = 0;
            for step in 0..20_000 {
                let key = rng.u64(..keys);
                match rng.u8(..4) {
                    0 => len -= usize::from(map.remove(&key).is_some()),
                    1 => drop(map.update(&key, |_| census.issue(step))),
                    _ => len += usize::from(map.insert(key, census.issue(step)).is_none()),
                }
                assert!(census.alive() - len <= 512, "{shards} shards, {keys} keys, step {step}");
            }
            assert_eq!(map.stats().retired, census.alive() - len);
        }
    });
}

#[test]
fn the_bound_holds_for_a_succession_of_short_lived_writers() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        for _ in 0..300 {
            on_another_thread(|| {
                for n in 0..50 {
                    map.insert(n, census.issue(n));
                }
            });
            assert!(census.alive() - 50 <= 512);
        }
    });
}

#[test]
fn bulk_removals_leave_no_more_behind() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        let removals: [&dyn Fn(); 3] =
            [&|| map.clear(), &|| map.retain(|_, _| false), &|| map.drain().for_each(drop)];
        for remove_all in removals {
            for n in 0..10_000 {
                map.insert(n, census.issue(n));
            }
            remove_all();
            assert!(map.is_empty() && census.alive() <= 512, "{} wait", census.alive());
        }
    });
}

#[test]
fn one_writer_leaves_at_most_512_retired_entries_while_threads_come_and_go() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        let write = |writes| {
            for n in 0..writes {
                map.insert(n % 50, census.issue(n));
                assert!(census.alive() <= 50 + 512, "{} wait", census.alive() - 50);
            }
        };
        write(1000);
        for threads in [63, 300, 127, 0] {
            among(threads, || {
                for _ in 0..20 {
                    write(700);
                    on_another_thread(|| write(700));
                }
            });
        }
    });
}

/// ThreadSanitizer makes every atomic access many times slower, so it gets less work.
const DIVISOR: u64 = if cfg!(brentmap_tsan) { 10 } else { 1 };

/// The most entries that are retired at once while each of `writers` threads overwrites `keys` keys
/// `writes` times.
fn most_retired<V: Send + Sync>(
    shards: usize,
    writers: usize,
    keys: u64,
    writes: u64,
    payload: impl Fn() -> V + Sync,
) -> usize {
    let census = Census::new();
    let most = AtomicUsize::new(0);
    let map = sharded(shards);
    for key in 0..keys {
        map.insert(key, (payload(), census.issue(0)));
    }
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
        let retired = most_retired(8, 2, 1000, 200_000 / DIVISOR, || SlowDrop(1));
        assert!(retired <= 2 * BOUND, "{retired} waited");
    });
}

#[test]
fn the_bound_is_per_writer_at_any_shard_count() {
    alone(|| {
        for (shards, writers, keys) in [(1, 2, 1), (8, 3, 100), (256, 2, 3000), (4096, 8, 10_000)] {
            let retired =
                most_retired(shards, writers, keys, 200_000 / DIVISOR / writers as u64, || ());
            assert!(
                retired <= writers * BOUND,
                "{retired} for {writers} writers in {shards} shards"
            );
        }
    });
}

#[test]
fn only_a_few_large_values_wait() {
    alone(|| {
        for writers in [1, 2] {
            // The bound does not hold while a writer is descheduled in a sweep.
            let attempt = || most_retired(8, writers, 4, 600, || vec![1_u8; 1 << 20]);
            let has_held = (0..10).any(|_| attempt() <= writers * 16);
            assert!(has_held, "{} MiB waited for {writers} writers", attempt());
        }
    });
}

#[test]
#[cfg_attr(any(brentmap_asan, brentmap_tsan), ignore = "the sanitizers make sweeps slow")]
fn only_a_few_values_that_are_very_slow_to_drop_wait() {
    alone(|| {
        let retired = most_retired(8, 1, 4, 1000, || SlowDrop(200));
        assert!(retired <= 32, "{retired} waited");
    });
}

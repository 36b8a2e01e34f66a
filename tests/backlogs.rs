//! Promises 9 and 10: memory that a spike took comes back.

mod common;

use std::sync::LazyLock;
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering::SeqCst};

use brentmap::BrentMap;
use common::allocator::{Metered, process_bytes, thread_bytes, thread_calls};
use common::hooks::around_thread_exit;
use common::{BOUND, Census, alone, numbers, sharded};

#[global_allocator]
static ALLOCATOR: Metered = Metered;

#[test]
fn ordinary_writes_give_back_the_slots_of_a_backlog() {
    alone(|| {
        let (census, before) = (Census::new(), process_bytes());
        let map = sharded(8);
        let replace = |n| drop(map.insert(n % 100, census.issue(n)));
        let pinned = map.pin();
        (0..1_000_000).for_each(replace);
        let peak = process_bytes() - before;
        drop(pinned);

        let drops = (0..50_000).map(|n| {
            let alive = census.alive() + 1;
            replace(n);
            alive - census.alive()
        });
        let (most, left) = (drops.max().unwrap(), process_bytes() - before);
        assert!(left < peak / 10 && most <= 1024, "{left} of {peak} bytes stay; {most} in a write");
        assert!(census.alive() <= 100 + BOUND);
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
        let (bytes, calls) = (thread_bytes(), thread_calls());
        FOUND.fetch_add((0..100_000).filter_map(|n| MAP.get(&(n % 100))).count(), SeqCst);
        BYTES.fetch_max(thread_bytes() - bytes, SeqCst);
        CALLS.fetch_max(thread_calls() - calls, SeqCst);
    }
    alone(|| {
        around_thread_exit(|| assert!(MAP.contains_key(&0)), look_up);
        let (bytes, calls) = (BYTES.load(SeqCst), CALLS.load(SeqCst));
        assert!(bytes < 16_384 && calls < 100, "{bytes} bytes more, in {calls} allocations");
        assert_eq!(FOUND.load(SeqCst), 200_000);
    });
}

//! The memory of tables: counting it, touching it and freeing it.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crate::allocator::{BYTES, ON_LARGE_FREE};
use crate::subject::{MAPS, Subject, fill, others_hashed, with_other_hashes_changed};

#[test]
fn stats_count_both_tables_of_a_shard_whose_writes_stop_midway() {
    for make in MAPS {
        let map = make();
        let len = fill(&*map, 20_000).len() as u64;
        let counted = map.stats().heap_bytes as isize;
        let allocated = BYTES.get();
        for key in len..len + 30 {
            map.insert(key, 0);
        }
        let newly_allocated = BYTES.get() - allocated;
        let newly_counted = map.stats().heap_bytes as isize - counted;
        assert!(map.is_growing());
        assert!(newly_allocated > 5 * len as isize);
        assert!((newly_counted - newly_allocated).abs() < 4096);
    }
}

/// Runs `work` on a thread of its own, and counts the tables that it frees. Each free waits until
/// another thread has written to the map, which it cannot do if the shard is locked.
fn tables_freed_under_no_lock(map: &dyn Subject, work: impl FnOnce() + Send) -> u32 {
    /// The frees that have begun, and those during which another thread has written to the map.
    static BEGUN: AtomicU32 = AtomicU32::new(0);
    static ANSWERED: AtomicU32 = AtomicU32::new(0);
    /// One test at a time uses those.
    static TURN: Mutex<()> = Mutex::new(());

    fn wait_for_a_write() {
        let free = BEGUN.fetch_add(1, SeqCst) + 1;
        let start = Instant::now();
        while ANSWERED.load(SeqCst) < free && start.elapsed() < Duration::from_secs(60) {
            thread::yield_now();
        }
        // An allocator must not panic.
        if ANSWERED.load(SeqCst) < free {
            std::process::abort();
        }
    }

    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let before = BEGUN.load(SeqCst);
    thread::scope(|scope| {
        let worker = scope.spawn(|| {
            ON_LARGE_FREE.set(Some(wait_for_a_write));
            work();
            // Another test's lookup may have kept the writes from freeing a table.
            assert!(map.reclaim());
            ON_LARGE_FREE.set(None);
        });
        while !worker.is_finished() {
            let begun = BEGUN.load(SeqCst);
            if begun > ANSWERED.load(SeqCst) {
                map.insert(u64::MAX, 0);
                ANSWERED.store(begun, SeqCst);
            }
            thread::yield_now();
        }
    });
    BEGUN.load(SeqCst) - before
}

#[test]
fn a_replaced_table_is_freed_under_no_lock() {
    for make in MAPS {
        let map = make();
        let len = fill(&*map, 20_000).len() as u64;
        let grow = || {
            for key in len..len + 1000 {
                map.insert(key, 0);
            }
        };
        assert_eq!(tables_freed_under_no_lock(&*map, grow), 1);
    }
}

#[test]
fn a_new_table_that_a_removal_gives_up_is_freed_under_no_lock() {
    for make in MAPS {
        let map = make();
        let len = fill(&*map, 20_000).len() as u64;
        let mut next = len;
        let mut misplaced = 0;
        while misplaced < len / 2 {
            misplaced += others_hashed(|| with_other_hashes_changed(|| map.insert(next, 0)));
            next += 1;
        }
        // Half of the keys lie in the new table where their removals do not look.
        let remove_some = || {
            for key in 0..40 {
                map.remove(key);
            }
        };
        assert_eq!(tables_freed_under_no_lock(&*map, remove_some), 1);
    }
}

#[test]
fn a_new_table_that_a_reservation_gives_up_is_freed_under_no_lock() {
    // After one insertion the new table is still being zeroed, and after 50 it is being filled.
    for insertions in [1, 50] {
        for make in MAPS {
            let map = make();
            let len = fill(&*map, 20_000).len() as u64;
            for key in len..len + insertions {
                map.insert(key, 0);
            }
            assert!(map.is_growing());
            assert_eq!(tables_freed_under_no_lock(&*map, || map.reserve(100_000)), 2);
        }
    }
}

/// The sanitizers' allocators write to what they hand out.
#[test]
#[cfg(all(target_os = "linux", not(any(brentmap_asan, brentmap_tsan))))]
fn a_reservation_leaves_its_table_untouched() {
    use std::ffi::{c_int, c_void};

    unsafe extern "C" {
        fn getpagesize() -> c_int;
        fn mincore(start: *mut c_void, bytes: usize, resident: *mut u8) -> c_int;
    }

    for make in MAPS {
        let map = make();
        // The table is then larger than any block that glibc would reuse.
        map.reserve(4_000_000);
        let (address, bytes) = crate::allocator::LAST_ZEROED.take().expect("a zeroed table");
        // SAFETY: it takes no argument and only returns a number.
        let page = unsafe { getpagesize() } as usize;
        let start = std::ptr::without_provenance_mut(address - address % page);
        let mut pages = vec![0_u8; bytes / page];
        // SAFETY: it reads no memory, and writes one byte for each page of the range.
        let status = unsafe { mincore(start, pages.len() * page, pages.as_mut_ptr()) };
        assert_eq!(status, 0);
        // Each of the few bytes that are written can bring in a huge page.
        let resident = pages.iter().filter(|&&page| page & 1 != 0).count();
        assert!(resident < pages.len() / 4, "{resident} of {}", pages.len());
    }
}

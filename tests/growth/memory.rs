//! The memory of tables: counting it, touching it and freeing it.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use crate::allocator::{BYTES, ON_LARGE_FREE};
use crate::subject::{MAPS, fill};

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

#[test]
fn a_replaced_table_is_freed_under_no_lock() {
    /// The frees that have begun, and those during which another thread has written to the map.
    static BEGUN: AtomicU32 = AtomicU32::new(0);
    static ANSWERED: AtomicU32 = AtomicU32::new(0);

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

    for make in MAPS {
        let map = make();
        let len = fill(&*map, 20_000).len() as u64;
        let before = BEGUN.load(SeqCst);
        thread::scope(|scope| {
            let grower = scope.spawn(|| {
                ON_LARGE_FREE.set(Some(wait_for_a_write));
                for key in len..len + 1000 {
                    map.insert(key, 0);
                }
                // Another test's lookup may have kept the writes from freeing it.
                assert!(map.reclaim());
                ON_LARGE_FREE.set(None);
            });
            while !grower.is_finished() {
                let begun = BEGUN.load(SeqCst);
                if begun > ANSWERED.load(SeqCst) {
                    map.insert(u64::MAX, 0);
                    ANSWERED.store(begun, SeqCst);
                }
                thread::yield_now();
            }
        });
        assert_eq!(BEGUN.load(SeqCst), before + 1);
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

//! Beside many references a scan is long. Whatever makes a write sweep, scans must then be rare
//! enough that each write pays for reading only a few hazards.

use std::sync::Arc;
use std::time::Duration;

use super::{MICROSECOND, with_scans_of};
use crate::BrentMap;
use crate::sync::probe;

const REFERENCES: usize = 50_000;
const WRITES: usize = 50_000;

/// How many hazards `work` reads for each of its `WRITES`, beside `REFERENCES` to another map.
fn hazards_read_per_write(work: impl FnOnce()) -> usize {
    let other = BrentMap::from([(0, 0)]);
    let _references = Vec::from_iter((0..REFERENCES).map(|_| other.get(&0)));
    let scans = probe::shared_steps(work).scans;
    assert!(scans > 0);
    scans * REFERENCES / WRITES
}

#[test]
fn full_batches_share_a_scan_and_the_backlog_stays_in_proportion() {
    with_scans_of(500 * MICROSECOND, || {
        let map = BrentMap::new();
        let value = Arc::new(());
        let mut most_alive = 0;
        let read = hazards_read_per_write(|| {
            for _ in 0..WRITES {
                map.insert(0, Arc::clone(&value));
                most_alive = most_alive.max(Arc::strong_count(&value));
            }
        });
        assert!(read <= 30, "{read}");
        // A quarter, or twice that if another test's lookup holds up one sweep.
        assert!(most_alive <= REFERENCES * 3 / 5, "{most_alive}");
    });
}

#[test]
fn the_retries_of_a_blocked_backlog_share_a_scan() {
    with_scans_of(Duration::ZERO, || {
        let map = BrentMap::new();
        let _pinned = map.pin();
        let read = hazards_read_per_write(|| {
            for n in 0..WRITES {
                map.insert(0, n);
            }
        });
        assert!(read <= 30, "{read}");
    });
}

#[test]
fn the_writes_that_drop_a_large_backlog_share_a_scan() {
    with_scans_of(500 * MICROSECOND, || {
        let map = BrentMap::new();
        let value = Arc::new(());
        let pinned = map.pin();
        for _ in 0..WRITES {
            map.insert(0, Arc::clone(&value));
        }
        drop(pinned);
        let read = hazards_read_per_write(|| {
            for _ in 0..WRITES {
                let before = Arc::strong_count(&value);
                map.discard(&1);
                assert!(before - Arc::strong_count(&value) <= 1024);
            }
        });
        assert!(read <= 30, "{read}");
        assert!(Arc::strong_count(&value) < 512);
    });
}

#[test]
fn a_replaced_table_is_freed_by_later_writes_though_its_own_sweep_skips_the_scan() {
    with_scans_of(Duration::ZERO, || {
        let map = BrentMap::builder().shards(1).capacity(10_000).build();
        map.insert(0, 0);
        hazards_read_per_write(|| {
            // This scan finds out how many hazards there are.
            map.insert(0, 0);
            assert!(map.reclaim());

            map.try_reserve(20_000).unwrap();
            let with_both_tables = map.stats().heap_bytes;
            map.discard(&1);
            assert!(map.stats().heap_bytes >= with_both_tables, "the scan was not skipped");
            for _ in 0..WRITES / 10 {
                map.discard(&1);
            }
            assert!(map.stats().heap_bytes < with_both_tables - 40_000);
        });
    });
}

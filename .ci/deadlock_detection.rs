//! Lookups never sleep on a lock of the process, even with parking_lot's `deadlock_detection`.
//!
//! With that feature, a thread's first use of any parking_lot lock, even by `try_lock`, enters the
//! thread in the table of parked threads. That grows the table, which takes all its locks. So this
//! program keeps one of those locked while many new threads make their first lookups.

use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use brentmap::{BrentMap, Equivalent};
use parking_lot_core::DEFAULT_PARK_TOKEN;

/// Far more than the table has room for at first.
const READERS: usize = 64;

static IS_TABLE_LOCKED: AtomicBool = AtomicBool::new(false);
static READERS_AT_THE_KEY: AtomicUsize = AtomicUsize::new(0);
static IS_OVER: AtomicBool = AtomicBool::new(false);

/// Returns whether it came true within twenty seconds.
fn wait_until(condition: impl Fn() -> bool) -> bool {
    let start = Instant::now();
    while !condition() && start.elapsed() < Duration::from_secs(20) {
        thread::sleep(Duration::from_millis(1));
    }
    condition()
}

/// A query for the key 0 that stays in its lookup, so that the next reader needs a new participant.
struct Lingering;

impl Hash for Lingering {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        0_u64.hash(hasher);
    }
}

impl Equivalent<u64> for Lingering {
    fn equivalent(&self, key: &u64) -> bool {
        READERS_AT_THE_KEY.fetch_add(1, SeqCst);
        while !IS_OVER.load(SeqCst) {
            thread::sleep(Duration::from_millis(10));
        }
        *key == 0
    }
}

/// Holds one of the table's locks to the end, as a thread would that was descheduled in there.
fn keep_table_locked() {
    let validate = || {
        IS_TABLE_LOCKED.store(true, SeqCst);
        while !IS_OVER.load(SeqCst) {
            thread::sleep(Duration::from_millis(10));
        }
        false
    };
    let key = (&raw const IS_TABLE_LOCKED).addr();
    // SAFETY: the key is an address of ours, and the callbacks neither panic nor call parking_lot.
    unsafe { parking_lot_core::park(key, validate, || {}, |_, _| {}, DEFAULT_PARK_TOKEN, None) };
}

fn main() {
    // This function exists only with the feature.
    assert!(parking_lot::deadlock::check_deadlock().is_empty());
    let map = BrentMap::from([(0_u64, 0)]);
    let finished = thread::scope(|scope| {
        scope.spawn(keep_table_locked);
        wait_until(|| IS_TABLE_LOCKED.load(SeqCst));
        for started in 1..=READERS {
            scope.spawn(|| assert!(map.get(&Lingering).is_some()));
            if !wait_until(|| READERS_AT_THE_KEY.load(SeqCst) == started) {
                break;
            }
        }
        let finished = READERS_AT_THE_KEY.load(SeqCst);
        IS_OVER.store(true, SeqCst);
        finished
    });
    assert!(IS_TABLE_LOCKED.load(SeqCst));
    assert_eq!(finished, READERS, "a lookup slept on parking_lot's table");
    println!("{READERS} first lookups went by while parking_lot's table was locked.");
}

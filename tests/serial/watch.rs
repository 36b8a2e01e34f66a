//! An allocator that recognises crossbeam-epoch's allocations, and can stop a thread at any other.
//!
//! A participant of the collector, and a bag in its queue, each have room for 64 deferred calls of
//! four words. Only the participant is aligned to a cache line. Every grace period queues a bag.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::SeqCst};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use crate::common::allocator::Metered;
use crate::common::hooks::finally;

pub struct Watched;

const BAG_BYTES: usize = 64 * 4 * size_of::<usize>();

static PARTICIPANTS: AtomicIsize = AtomicIsize::new(0);
static IS_STOPPED: AtomicBool = AtomicBool::new(false);

thread_local! {
    static BAGS: Cell<usize> = const { Cell::new(0) };
    /// This thread's allocations before the one at which it stops.
    static UNTIL_STOP: Cell<Option<usize>> = const { Cell::new(None) };
}

fn is_participant(layout: Layout) -> bool {
    layout.align() >= 64 && (BAG_BYTES + 1..=BAG_BYTES + 256).contains(&layout.size())
}

fn is_bag(layout: Layout) -> bool {
    layout.align() < 64 && (BAG_BYTES + 1..=BAG_BYTES + 32).contains(&layout.size())
}

// SAFETY: every request is passed unchanged to `Metered`.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PARTICIPANTS.fetch_add(is_participant(layout).into(), SeqCst);
        BAGS.set(BAGS.get() + usize::from(is_bag(layout)));
        let until_stop = UNTIL_STOP.get();
        UNTIL_STOP.set(until_stop.and_then(|left| left.checked_sub(1)));
        if until_stop == Some(0) {
            IS_STOPPED.store(true, SeqCst);
            while IS_STOPPED.load(SeqCst) {
                thread::sleep(Duration::from_micros(100));
            }
        }
        // SAFETY: the caller's promises are the ones that `Metered` needs.
        unsafe { Metered.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        PARTICIPANTS.fetch_sub(is_participant(layout).into(), SeqCst);
        // SAFETY: the block came from `Metered`, with this layout.
        unsafe { Metered.dealloc(block, layout) };
    }
}

/// The collector's participants, each of which a sweep visits, and a lookup may.
pub fn participants() -> usize {
    PARTICIPANTS.load(SeqCst) as usize
}

/// The most participants that a process should have at rest, however many threads it has.
pub fn few() -> usize {
    4 * thread::available_parallelism().unwrap().get() + 8
}

/// At least the number of grace periods that this thread began during `work`.
pub fn grace_periods(work: impl FnOnce()) -> usize {
    let before = BAGS.get();
    work();
    BAGS.get() - before
}

/// Runs `work` on a new thread, and `meanwhile` on another while the first is stopped at its `n`th
/// allocation. Returns whether it made so many. If `meanwhile` has to wait for it, this panics.
pub fn stopped_at(n: usize, work: impl FnOnce() + Send, meanwhile: impl FnOnce() + Send) -> bool {
    thread::scope(|scope| {
        let _resume = finally(|| IS_STOPPED.store(false, SeqCst));
        let worker = scope.spawn(move || {
            UNTIL_STOP.set(Some(n));
            work();
            UNTIL_STOP.set(None);
        });
        while !IS_STOPPED.load(SeqCst) {
            if worker.is_finished() {
                worker.join().unwrap();
                return false;
            }
            thread::yield_now();
        }
        let (done, is_done) = mpsc::channel::<()>();
        let other = scope.spawn(move || {
            meanwhile();
            drop(done);
        });
        let waited = is_done.recv_timeout(Duration::from_secs(30));
        assert_eq!(waited, Err(mpsc::RecvTimeoutError::Disconnected), "stuck at allocation {n}");
        IS_STOPPED.store(false, SeqCst);
        for thread in [other, worker] {
            thread.join().unwrap();
        }
        true
    })
}

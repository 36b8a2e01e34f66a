//! Heap bytes for each `(u64, u64)` entry of a map grown from empty.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use crate::contenders::{Key, Leap, Unsynchronised, Writes, each_general};

/// Each doubling starts at one of these sizes.
pub const DOUBLINGS: [u64; 2] = [100_000, 1_000_000];

const SAMPLES: u32 = 64;

thread_local! {
    static BYTES: Cell<usize> = const { Cell::new(0) };
}

/// Counts for each thread apart, so that it adds no contention to the timed cells.
struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn count(gained: usize, lost: usize) {
    BYTES.set(BYTES.get().wrapping_add(gained).wrapping_sub(lost));
}

// SAFETY: each method passes its request, and with it the caller's promises, to `System`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        // SAFETY: as above.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        // SAFETY: as above.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size, layout.size());
        // SAFETY: as above.
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(0, layout.size());
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

/// The mean over sizes that are spaced geometrically from `from` to twice that.
fn mean_bytes<M>(from: u64, create: impl FnOnce() -> M, add: impl Fn(&mut M, u64)) -> f64 {
    let before = BYTES.get();
    let (mut map, mut len) = (create(), 0);
    let sample = |sample| {
        let target = from as f64 * (f64::from(sample) / f64::from(SAMPLES)).exp2();
        (len..target as u64).for_each(|n| add(&mut map, n));
        len = target as u64;
        BYTES.get().wrapping_sub(before) as isize as f64 / len as f64
    };
    (0..SAMPLES).map(sample).sum::<f64>() / f64::from(SAMPLES)
}

fn measure<K: Key, M: Writes<K>>(from: u64) -> f64 {
    mean_bytes(from, || M::create(0), |map, n| assert!(map.add(K::nth(n), n)))
}

/// By contender.
pub fn run(from: u64) -> Vec<f64> {
    let general = each_general!(u64, measure(from));
    let add = |map: &mut Unsynchronised<u64>, n| assert!(map.insert(u64::nth(n), n).is_none());
    let last = [mean_bytes(from, Unsynchronised::default, add), measure::<u64, Leap>(from)];
    general.into_iter().chain(last).collect()
}

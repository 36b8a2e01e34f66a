//! What several test files need.

#![allow(dead_code, reason = "each test file uses a different part")]

pub mod allocator;
pub mod hooks;
pub mod metered;

use std::hash::{BuildHasher, BuildHasherDefault, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Barrier, Mutex, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use brentmap::BrentMap;

/// A hasher for integer keys that multiplies the key and keeps the remainder by `MODULUS`.
#[derive(Default)]
pub struct Weak<const MULTIPLIER: u64, const MODULUS: u64>(u64);

impl<const MULTIPLIER: u64, const MODULUS: u64> Hasher for Weak<MULTIPLIER, MODULUS> {
    fn write(&mut self, _: &[u8]) {
        unreachable!("the weak hashers take only u64 keys");
    }

    fn write_u64(&mut self, key: u64) {
        self.0 = key.wrapping_mul(MULTIPLIER) % MODULUS;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

pub type Identity = BuildHasherDefault<Weak<1, { u64::MAX }>>;
/// What the Fx hasher makes of one word.
pub type Fx = BuildHasherDefault<Weak<0x517C_C1B7_2722_0A95, { u64::MAX }>>;
/// Gives only `HASHES` different hashes.
pub type Colliding<const HASHES: u64> = BuildHasherDefault<Weak<1, HASHES>>;
pub type Constant = Colliding<1>;

pub fn sharded<K, V>(shards: usize) -> BrentMap<K, V> {
    BrentMap::builder().shards(shards).build()
}

pub fn sharded_with<K, V, S: BuildHasher + Default>(shards: usize) -> BrentMap<K, V, S> {
    BrentMap::builder().shards(shards).hasher(S::default()).build()
}

/// A map of each key below `len` to itself.
pub fn numbers(len: u64) -> BrentMap<u64, u64> {
    (0..len).map(|n| (n, n)).collect()
}

/// Counts the values that it has issued and that have not been dropped.
#[derive(Debug, Default)]
pub struct Census(AtomicUsize);

#[derive(Debug)]
pub struct Counted<'c>(pub u64, &'c Census);

impl Census {
    pub const fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    pub fn issue(&self, number: u64) -> Counted<'_> {
        self.0.fetch_add(1, SeqCst);
        Counted(number, self)
    }

    pub fn alive(&self) -> usize {
        self.0.load(SeqCst)
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        assert_ne!(self.1.0.fetch_sub(1, SeqCst), 0, "dropped twice");
        // A reader that still had this value would now see a wrong number.
        self.0 = std::hint::black_box(u64::MAX);
    }
}

/// Claims so many items, whatever it has.
pub struct Boast<I>(pub usize, pub I);

impl<I: Iterator> Iterator for Boast<I> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        self.1.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.0, Some(self.0))
    }
}

/// The most retired entries that wait for each thread that writes a dense stream.
pub const BOUND: usize = 512;

/// A value that keeps its thread busy for this many microseconds when it is dropped.
pub struct SlowDrop(pub u64);

impl Drop for SlowDrop {
    fn drop(&mut self) {
        let start = Instant::now();
        while start.elapsed() < Duration::from_micros(self.0) {}
    }
}

/// Waits long enough for this thread to afford a sweep or two. The sanitizers make them slow.
pub fn pause() {
    thread::sleep(Duration::from_millis(if cfg!(any(brentmap_asan, brentmap_tsan)) {
        25
    } else {
        1
    }));
}

/// Whether one `reclaim` succeeds. A busy machine can stop a lookup for longer than `reclaim`
/// waits, so a call that used up its patience does not count.
pub fn reclaim_once<K, V, S>(map: &BrentMap<K, V, S>) -> bool {
    let verdict = |_| {
        let start = Instant::now();
        let done = map.reclaim();
        (done || start.elapsed() < Duration::from_millis(200)).then_some(done)
    };
    (0..20).find_map(verdict).unwrap_or(false)
}

/// Runs `test` while no other test that uses this runs. A lookup that is descheduled midway delays
/// every map's drops, so a program that counts the drops of writes, or bytes, runs all its tests
/// this way.
pub fn alone(test: impl FnOnce() + Send) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    on_another_thread(test);
}

/// Runs `work` on a new thread, and waits for that thread's destructors too.
pub fn on_another_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(work).join().unwrap_or_else(|panic| resume_unwind(panic)))
}

/// Runs `work` on `threads` threads that start together, and gives each its number.
pub fn together(threads: usize, work: impl Fn(u64) + Sync) {
    let start = Barrier::new(threads);
    let run = |number| {
        start.wait();
        work(number);
    };
    thread::scope(|scope| {
        let all: Vec<_> = (0..threads as u64).map(|n| scope.spawn(move || run(n))).collect();
        for one in all {
            one.join().unwrap_or_else(|panic| resume_unwind(panic));
        }
    });
}

/// Runs `meanwhile` while another thread is stopped in `work`, at its call of the function that it
/// is given. If `meanwhile` has to wait for that thread, the test fails.
pub fn while_stopped(work: impl FnOnce(&(dyn Fn() + Sync)) + Send, meanwhile: impl FnOnce()) {
    let (arrive, arrived) = mpsc::channel();
    let (resume, resumed) = mpsc::channel::<()>();
    let resumed = Mutex::new(resumed);
    thread::scope(|scope| {
        let stopped = scope.spawn(move || {
            work(&|| {
                arrive.send(()).unwrap();
                let waited = resumed.lock().unwrap().recv_timeout(Duration::from_secs(120));
                assert_ne!(waited, Err(mpsc::RecvTimeoutError::Timeout), "the other side is stuck");
            });
        });
        arrived.recv().expect("the thread reaches its stop");
        meanwhile();
        drop(resume);
        stopped.join().unwrap();
    });
}

/// Runs `test` while `threads` threads that have used a map are asleep.
pub fn among(threads: usize, test: impl FnOnce()) {
    struct Dismiss<'a>(&'a Barrier);

    impl Drop for Dismiss<'_> {
        fn drop(&mut self) {
            self.0.wait();
        }
    }

    let map = numbers(1);
    let gate = Barrier::new(threads + 1);
    let sleep = || {
        let found = map.contains_key(&0);
        gate.wait();
        gate.wait();
        found
    };
    thread::scope(|scope| {
        let crowd: Vec<_> = (0..threads).map(|_| scope.spawn(sleep)).collect();
        gate.wait();
        let dismiss = Dismiss(&gate);
        test();
        drop(dismiss);
        assert!(crowd.into_iter().all(|thread| thread.join().unwrap()));
    });
}

/// The message with which `work` panics.
pub fn panic_message<R>(work: impl FnOnce() -> R) -> String {
    let panic = catch_unwind(AssertUnwindSafe(work)).err().expect("it should panic");
    let text = panic.downcast_ref::<&str>().map(|text| text.to_string());
    text.or_else(|| panic.downcast_ref::<String>().cloned()).unwrap_or_default()
}

pub fn sorted(keys: impl IntoIterator<Item = u64>) -> Vec<u64> {
    let mut keys = Vec::from_iter(keys);
    keys.sort_unstable();
    keys
}

/// Has each of `threads` threads do `work`, one at a time, and runs `test` while they all sleep.
pub fn after_each_has(threads: usize, work: impl Fn(u64) + Sync, test: impl FnOnce()) {
    let turn = Mutex::new(());
    let gate = Barrier::new(threads + 1);
    let member = |number| {
        let _sleep = hooks::finally(|| {
            for _ in 0..2 {
                gate.wait();
            }
        });
        let _turn = turn.lock().unwrap();
        work(number);
    };
    thread::scope(|scope| {
        let crowd = Vec::from_iter((0..threads as u64).map(|n| scope.spawn(move || member(n))));
        gate.wait();
        let dismiss = hooks::finally(|| _ = gate.wait());
        test();
        drop(dismiss);
        for thread in crowd {
            thread.join().unwrap();
        }
    });
}

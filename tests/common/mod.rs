//! What several test programs need.

#![allow(dead_code, reason = "each program uses a different part")]

pub mod allocator;
pub mod hooks;
pub mod metered;
mod threads;

use std::hash::{BuildHasher, BuildHasherDefault, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use brentmap::BrentMap;

#[allow(unused_imports, reason = "each program uses a different part")]
pub use self::threads::{after_each_has, alone, among, on_another_thread, together, while_stopped};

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

/// Hashes an integer key to its remainder by this number. Unlike `Colliding`, it is one type for
/// every modulus, so a test that tries several compiles its map once.
#[derive(Clone, Copy)]
pub struct Modulo(pub u64);

pub struct ModuloHasher {
    modulus: u64,
    hash: u64,
}

impl BuildHasher for Modulo {
    type Hasher = ModuloHasher;

    fn build_hasher(&self) -> ModuloHasher {
        ModuloHasher { modulus: self.0, hash: 0 }
    }
}

impl Hasher for ModuloHasher {
    fn write(&mut self, _: &[u8]) {
        unreachable!("the weak hashers take only u64 keys");
    }

    fn write_u64(&mut self, key: u64) {
        self.hash = key % self.modulus;
    }

    fn finish(&self) -> u64 {
        self.hash
    }
}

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

//! The real primitives.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::compiler_fence;
use std::thread;
use std::time::{Duration, Instant};

pub(crate) use parking_lot::{Mutex, MutexGuard};

#[allow(unused_imports, reason = "not every user of the lock names its guard")]
pub(crate) use super::inner_mutex::{InnerMutex, InnerMutexGuard};

pub(crate) use std::sync::atomic::{
    AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, fence,
};
pub(crate) use std::thread::yield_now;
pub(crate) use std::thread_local;

/// The primitives for what all maps share. A user's loom model does not see these, so no other
/// primitive may be used under one of these locks, unless that lock is only ever tried.
pub(crate) mod domain {
    pub(crate) use std::sync::Arc;

    pub(crate) use super::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, InnerMutex, cores};
    pub(crate) use crate::sync::cell::UnsafeCell;
}

/// Tells a user's loom model that a map is about to be made.
#[inline(always)]
pub(crate) fn before_new_map() {}

/// Tells a user's loom model that a reader is about to let go of what it has read.
#[inline(always)]
pub(crate) fn before_release() {}

/// Tells a user's loom model that what follows comes after every `before_release` so far.
#[inline(always)]
pub(crate) fn before_destructors() {}

/// Tells the unit tests that the hazards are about to be scanned.
#[inline(always)]
pub(crate) fn before_scan() {
    #[cfg(test)]
    super::probe::count_scan();
}

/// Repeats `attempt` until it succeeds, but gives up after a few microseconds.
#[inline]
pub(crate) fn briefly<R>(mut attempt: impl FnMut() -> Option<R>) -> Option<R> {
    // A user's loom model must not depend on what other models are doing at the time. Those hold a
    // shared lock only between two of loom's steps, so there the wait ends by itself.
    const ATTEMPTS: u64 = if cfg!(all(loom, feature = "loom")) { u64::MAX } else { 100 };
    for _ in 0..ATTEMPTS {
        if let Some(result) = attempt() {
            return Some(result);
        }
        std::hint::spin_loop();
    }
    None
}

/// For a thread that holds no lock yet, and may sleep on one `Mutex` while it holds another.
///
/// A thread's first sleep in parking_lot registers a thread-local destructor. That takes the
/// dynamic loader's lock, whose holder may be running a library's constructor that wants the held
/// `Mutex`. This gets it over with, by a sleep of no length.
#[cold]
pub(crate) fn prepare_to_sleep() {
    // A target with no clock has no loader either.
    let Some(now) = now() else { return };
    let unshared = Mutex::new(());
    parking_lot::Condvar::new().wait_until(&mut unshared.lock(), now);
}

/// Keeps a write that has just been unlocked ahead of this thread's next lookup, which has no fence
/// of its own if it goes through a `Pinned`. It pairs with the same call after other writes.
#[inline(always)]
pub(crate) fn fence_after_unlock() {
    // On x86 the unlock is a locked instruction, so only the compiler needs telling.
    if cfg!(all(any(target_arch = "x86", target_arch = "x86_64"), not(miri))) {
        compiler_fence(SeqCst);
    } else {
        fence(SeqCst);
    }
}

/// The time, where there is a clock.
#[inline]
pub(crate) fn now() -> Option<Instant> {
    #[cfg(test)]
    if let Some(stopped) = super::probe::stopped_at() {
        return Some(stopped);
    }
    let has_clock = !cfg!(all(target_family = "wasm", target_os = "unknown"));
    if has_clock { Some(Instant::now()) } else { None }
}

/// A wait for other threads that gives up after about a quarter of a second.
#[derive(Default)]
pub(crate) struct Patience {
    pauses: u32,
    start: Option<Instant>,
}

impl Patience {
    /// Lets other threads run. Returns whether it is worth trying again.
    pub(crate) fn pause(&mut self) -> bool {
        const LIMIT: Duration = Duration::from_millis(250);
        const YIELDS_BEFORE_SLEEPING: u32 = 1024;
        let Some(now) = now() else { return false };
        let start = *self.start.get_or_insert(now);
        if now - start > LIMIT {
            return false;
        }
        self.pauses += 1;
        if self.pauses < YIELDS_BEFORE_SLEEPING {
            yield_now();
        } else {
            thread::sleep(Duration::from_micros(200));
        }
        true
    }
}

/// A seed that differs from call to call and from run to run.
#[inline]
pub(crate) fn random_state() -> ahash::RandomState {
    ahash::RandomState::new()
}

pub(crate) fn random() -> u64 {
    random_state().hash_one(0_u8)
}

/// Four shards to a core keep two writers apart most of the time. It need not be a power of two.
pub(crate) fn default_shards() -> usize {
    /// Even 64 threads that only write then find a lock taken less than a quarter of the time, and
    /// every further shard makes `len` slower and a small map larger.
    const MAX: usize = 256;
    cores().saturating_mul(4).min(MAX)
}

/// The threads that can run at once.
pub(crate) fn cores() -> usize {
    /// Asking reads files on some systems, so the answer is kept. Always Relaxed: any will do.
    static CORES: AtomicUsize = AtomicUsize::new(0);
    if CORES.load(Relaxed) == 0 {
        CORES.store(thread::available_parallelism().map_or(1, usize::from), Relaxed);
    }
    CORES.load(Relaxed)
}

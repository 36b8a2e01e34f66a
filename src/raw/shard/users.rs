//! Whether more than one thread has ever come to a map's locks.
//!
//! Only a map's sole user can free a shard, since nobody else can be on the way to its lock. To
//! allow it in a shared map, every write would need a hazard slot and a fence, all to save 128
//! bytes a shard.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::raw::reclaim::thread_token;
use crate::sync::{AtomicUsize, yield_now};

/// Any other value is the token of the only user.
const NOBODY: usize = 0;
const SEVERAL: usize = 1;
const EXCLUDED: usize = 2;

/// Every write loads it, so it has a cache line to itself.
#[repr(align(64))]
pub(super) struct Users(AtomicUsize);

impl Users {
    pub(super) fn new() -> Self {
        Self(AtomicUsize::new(NOBODY))
    }

    /// Comes before every load of a shard's pointer for its lock.
    #[inline(always)]
    pub(super) fn enter(&self) {
        // Acquire, here and in `join`: pairs with `if_alone`, and shows the shards that it freed as
        // gone. `SEVERAL` is set by a read-modify-write, which carries that on.
        let users = self.0.load(Acquire);
        if users != SEVERAL && users != thread_token() {
            self.join();
        }
    }

    #[cold]
    #[inline(never)]
    fn join(&self) {
        let joined = |users| match users {
            EXCLUDED => None,
            NOBODY => Some(thread_token()),
            _ => Some(SEVERAL),
        };
        while self.0.fetch_update(Acquire, Relaxed, joined).is_err() {
            yield_now();
        }
    }

    /// Runs `work`, with newcomers kept waiting, if no other thread has entered. It must be brief,
    /// and must neither enter nor unwind.
    pub(super) fn if_alone(&self, work: impl FnOnce()) {
        // Relaxed: only this thread has used the shards.
        if self.0.compare_exchange(thread_token(), EXCLUDED, Relaxed, Relaxed).is_ok() {
            work();
            // Release: pairs with `enter` and `join`.
            self.0.store(thread_token(), Release);
        }
    }
}

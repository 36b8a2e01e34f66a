//! The one order in which entries are locked by callers that keep their guards.
//!
//! Two such callers that went in different orders could deadlock. So each takes a shard's entries
//! in the order of their slots, and the shards in a circle from one start. A caller that is alone
//! chooses that start: the fullest shard, so that a cache which evicts its first item keeps the
//! shards level. Any that overlap it start where it did, and meanwhile compaction moves no entry.

use std::cell::LazyCell;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::hash::Route;
use crate::sync::AtomicU64;

/// One user of the order, in a word whose lower bits name the shard at which it starts.
const USER: u64 = Route::MAX_SHARDS as u64;

pub(super) struct LockOrder(Arc<AtomicU64>);

/// Keeps the order as it is until it is dropped. It borrows nothing, so an iterator that is no
/// longer used may outlast its map.
pub(super) struct FixedOrder(Arc<AtomicU64>);

impl LockOrder {
    pub(super) const HEAP_BYTES: usize = size_of::<(usize, usize, AtomicU64)>();

    pub(super) fn new() -> Self {
        Self(Arc::new(AtomicU64::new(0)))
    }

    /// Fixes the order, and returns its first shard. That is `choose_start()` unless it is fixed
    /// already.
    pub(super) fn fix(&self, choose_start: &dyn Fn() -> usize) -> (FixedOrder, usize) {
        // Chosen at most once, so that a second try at the exchange follows the first at once.
        let own_start = LazyCell::new(|| choose_start() as u64);
        let joined = |old| if old < USER { *own_start + USER } else { old + USER };
        // Relaxed: the word is all that two users share, and a shard's lock carries it to
        // compaction.
        let (Ok(old) | Err(old)) = self.0.fetch_update(Relaxed, Relaxed, |old| Some(joined(old)));
        (FixedOrder(Arc::clone(&self.0)), (joined(old) % USER) as usize)
    }

    /// Under a shard's lock, this is true if an iteration has yet to finish with its list of that
    /// shard's entries.
    pub(super) fn is_fixed(&self) -> bool {
        // Acquire: pairs with `FixedOrder::drop`.
        self.0.load(Acquire) >= USER
    }
}

impl Drop for FixedOrder {
    fn drop(&mut self) {
        // Release: pairs with `is_fixed`. The user has locked all that it was going to.
        self.0.fetch_sub(USER, Release);
    }
}

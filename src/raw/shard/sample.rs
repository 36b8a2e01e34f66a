//! Picking one of the shards' entries at random.

use super::{Locked, Shards};
use crate::raw::reclaim::Protected;
use crate::raw::sample::{any_slot, lock_any};

impl<T> Shards<T> {
    /// Any entry, each as likely as another.
    pub(in crate::raw) fn sample(&self) -> Option<Protected<'_, T>> {
        let (number, state) = lock_any(&self.locks)?;
        let shard = Locked { state, map: self, number: number as u32 };
        let table = shard.table().expect("a shard with entries has a table");
        let buckets = table.index().0;
        let (position, lane) = any_slot(buckets.len(), shard.state.len(), |at| &buckets[at].header);
        let id = buckets[position].id(lane).expect("the lane is in use");
        // SAFETY: the number is from this shard's current table, so the entry is live for as long
        // as the lock is held.
        Some(unsafe { shard.protect(table.address(id)) })
    }
}

//! Picking a pair at random.

use bytemuck::NoUninit;

use super::RawInlineMap;
use crate::raw::sample::{any_slot, lock_any};

impl<K: NoUninit, V: NoUninit> RawInlineMap<K, V> {
    /// Any pair, each as likely as another.
    pub(crate) fn sample(&self) -> Option<(K, V)> {
        let (_, shard) = lock_any(&self.locks)?;
        let table = shard.table.as_ref().expect("a shard with pairs has a table").view();
        let (position, lane) = any_slot(table.buckets(), shard.len(), |at| table.bucket(at).header);
        // SAFETY: the lane is in use, and the lock keeps writers from it.
        Some(unsafe { table.bucket(position).slot(lane).load().pair() })
    }
}

//! Picking an entry at random.

use std::hash::{BuildHasher, Hash};

use super::{RefMulti, RwMap};
use crate::sync::yield_now;

impl<K: Hash + Eq, V, S: BuildHasher> RwMap<K, V, S> {
    /// Picks an entry at random, each about as likely as another, and locks it for reading. It
    /// returns `None` if the map is empty.
    ///
    /// It waits for a write guard on the key that it picks, which may be any, and passes over keys
    /// whose loaders are running. Guards from several calls are taken in no order, so copy what you
    /// need and drop each before the next. Otherwise it costs what
    /// [`BrentMap::sample`](crate::BrentMap::sample) does.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let last_used: RwMap<u64, u64> = (0..1000).map(|page| (page, 10 * page)).collect();
    ///
    /// // Evicts the oldest of eight, unless it has been used since it was picked.
    /// let pick = |_| last_used.sample().map(|entry| (*entry.value(), *entry.key()));
    /// let (time, page) = (0..8).filter_map(pick).min().unwrap();
    /// assert!(last_used.remove_if(&page, |_, latest| *latest == time).is_some());
    /// ```
    pub fn sample(&self) -> Option<RefMulti<'_, K, V>> {
        let mut misses = 0_u64;
        // An entry that is being loaded or removed has no value, and does not count here.
        while !self.is_empty() {
            if let Some(guard) = self.raw.sample().and_then(|found| found.visit()) {
                return Some(RefMulti(guard));
            }
            // A key is counted a moment before it has a value. If there is no other, the thread
            // that is adding it has to run. Many misses more likely mean many loaders.
            misses += 1;
            if misses.is_power_of_two() {
                yield_now();
            }
        }
        None
    }
}

//! Picking an entry at random.

use std::hash::{BuildHasher, Hash};

use super::{RefMulti, RwMap};

impl<K: Hash + Eq, V, S: BuildHasher> RwMap<K, V, S> {
    /// Picks an entry at random, each about as likely as another, and locks it for reading. It
    /// returns `None` if the map is empty.
    ///
    /// It waits for a write guard on the key that it picks, which may be any, and passes over keys
    /// whose loaders are running. Guards from several calls are taken in no order, so copy what you
    /// need and drop each before the next. Otherwise it costs what
    /// [`BrentMap::sample`](crate::BrentMap::sample) does.
    ///
    /// **In a task, use [`try_sample`](Self::try_sample)**, which has this recipe in its async
    /// form. If guards are held across an `.await`, this one can freeze the runtime.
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
        self.raw.sample().map(RefMulti)
    }

    /// As [`sample`](Self::sample), but it never waits for a guard. If the entry that it picks is
    /// being written or loaded, or has a writer queued, it draws again, a few dozen times at most.
    /// It returns `None` if it met no free entry, which need not mean that the map is empty.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// # futures_executor::block_on(async {
    /// let last_used: RwMap<u64, u64> = (0..1000).map(|page| (page, 10 * page)).collect();
    /// let _refreshing = last_used.get_mut_async(&0).await;
    ///
    /// // Evicts the oldest of eight, unless it has been used since it was picked.
    /// let pick = |_| last_used.try_sample().map(|entry| (*entry.value(), *entry.key()));
    /// if let Some((time, page)) = (0..8).filter_map(pick).min() {
    ///     last_used.remove_if_async(&page, |_, latest| *latest == time).await;
    /// }
    /// assert!(last_used.len() == 999 && last_used.contains_key(&0));
    /// # });
    /// ```
    pub fn try_sample(&self) -> Option<RefMulti<'_, K, V>> {
        self.raw.try_sample().map(RefMulti)
    }
}

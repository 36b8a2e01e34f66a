//! A read-through cache for async code. It needs only `brentmap`, and works on any executor.
//!
//! - However many callers want an absent key, one loads it, and all share its value or its error.
//! - An error is not cached, so the key recovers as soon as its source does.
//! - A value is served for a fixed time after it was loaded.
//! - Beyond a bound on the number of values, old ones are evicted.
//!
//! A caller may be dropped at any point, as by a timeout, and another then takes over its load. So
//! a load that takes longer than every caller's timeout never ends: spawn a task for such a call.

use std::borrow::Borrow;
use std::hash::Hash;
use std::sync::Arc;
use std::time::{Duration, Instant};

use brentmap::RwMap;

/// An eviction takes the oldest of so many values that are picked at random.
const EVICTION_CANDIDATES: usize = 8;

pub struct Cache<K, V> {
    /// Callers get copies, so nothing but a load keeps a key locked across an `.await`.
    entries: RwMap<K, Cached<V>>,
    lifetime: Duration,
    max_len: usize,
}

struct Cached<V> {
    value: V,
    loaded_at: Instant,
}

impl<K: Hash + Eq + Clone, V: Clone> Cache<K, V> {
    /// A cache that serves each value for `lifetime`, and keeps `max_len` of them. Each load that
    /// is just ending may add one more for a moment.
    pub fn new(lifetime: Duration, max_len: usize) -> Self {
        Self { entries: RwMap::new(), lifetime, max_len }
    }

    /// A copy of the key's value, from `load` if there is none or it has expired. A hit allocates
    /// nothing but what the copy does.
    ///
    /// # Errors
    ///
    /// The error of the load that this call ran or waited for.
    pub async fn get<Q, E, F>(&self, key: &Q, load: impl Fn() -> F) -> Result<V, Arc<E>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
        F: Future<Output = Result<V, E>>,
    {
        // Expiry is judged as of now. Whatever is loaded later is fresh, which ends the loop.
        let asked_at = Instant::now();
        let mut has_loaded = false;
        let value = loop {
            let loader = async {
                let value = load().await?;
                has_loaded = true;
                Ok(Cached { value, loaded_at: Instant::now() })
            };
            let cached = self.entries.get_or_load_async(key, loader).await?;
            if self.is_fresh(&cached, asked_at) {
                break cached.value.clone();
            }
            drop(cached);
            // Another caller may have replaced it already.
            self.entries.remove_if_async(key, |_, cached| !self.is_fresh(cached, asked_at)).await;
        };
        if has_loaded {
            self.evict().await;
        }
        Ok(value)
    }

    /// Forgets a key. Change its source first: a load that may have read the old data is waited
    /// for, and its value is removed.
    pub async fn invalidate<Q>(&self, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.entries.remove_async(key).await;
    }

    /// As [`invalidate`](Self::invalidate), for every key.
    pub async fn invalidate_all(&self) {
        // Clearing passes over the keys that are being loaded.
        self.entries.wait_for_loaders_async().await;
        self.entries.clear_async().await;
    }

    /// Drops the values that have expired, and frees the room that a peak has left behind. Call it
    /// now and then, on a thread that may block.
    pub fn remove_expired(&self) {
        let now = Instant::now();
        self.entries.retain(|_, cached| self.is_fresh(cached, now));
        if self.entries.len() < self.entries.capacity() / 4 {
            self.entries.shrink_to_fit();
        }
    }

    /// The number of values, including any that have expired and are yet to be dropped.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The bytes of the cache's own tables, without what its keys and values own.
    #[cfg(test)]
    pub fn heap_bytes(&self) -> usize {
        self.entries.stats().heap_bytes
    }

    fn is_fresh(&self, cached: &Cached<V>, now: Instant) -> bool {
        now.saturating_duration_since(cached.loaded_at) <= self.lifetime
    }

    /// If this is cut short, the next load evicts the rest.
    async fn evict(&self) {
        while self.entries.len() > self.max_len {
            let Some((key, loaded_at)) = self.eviction_candidate() else { return };
            // The value may have been replaced since it was picked.
            self.entries.remove_if_async(&key, |_, cached| cached.loaded_at == loaded_at).await;
        }
    }

    /// It uses `try_sample`, because `sample` would block the thread if it picked a locked key.
    fn eviction_candidate(&self) -> Option<(K, Instant)> {
        let pick = |_| self.entries.try_sample().map(|it| (it.key().clone(), it.loaded_at));
        (0..EVICTION_CANDIDATES).filter_map(pick).min_by_key(|(_, loaded_at)| *loaded_at)
    }
}

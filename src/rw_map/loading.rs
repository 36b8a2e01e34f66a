//! Reading a key that is loaded on first use.

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};

use super::locking::Claimed;
use super::{Ref, RwMap};
use crate::raw::rw::{ReadGuard, Vacancy};

impl<K: Hash + Eq, V, S: BuildHasher> RwMap<K, V, S> {
    /// Locks a key's value for reading, after inserting `load()` if there is none.
    ///
    /// A hit takes only a read lock, where [`entry`](Self::entry) would take the write lock. On a
    /// miss one caller's `load` runs and the others wait for it. If it panics, the next in line
    /// runs its own.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let lengths = RwMap::new();
    /// let first = lengths.get_or_insert_with("oak", || "oak".len());
    ///
    /// // A hit shares the key with other readers, and loads nothing.
    /// let second = lengths.get_or_insert_with("oak", || unreachable!());
    /// assert_eq!((*first, *second), (3, 3));
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get_or_insert_with(&self, key: K, load: impl FnOnce() -> V) -> Ref<'_, K, V> {
        let Ok(guard) = self.get_or_try_insert_with(key, || Ok::<V, Infallible>(load()));
        guard
    }

    /// As [`get_or_insert_with`](Self::get_or_insert_with), for a loader that can fail.
    ///
    /// # Errors
    ///
    /// The error of this caller's own `load`. The key then stays absent, and the next in line runs
    /// its own.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let ports = RwMap::new();
    /// assert!(ports.get_or_try_insert_with("ssh", || "twenty-two".parse::<u16>()).is_err());
    /// assert_eq!(*ports.get_or_try_insert_with("ssh", || "22".parse())?, 22);
    /// # Ok::<(), std::num::ParseIntError>(())
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get_or_try_insert_with<E>(
        &self,
        key: K,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<Ref<'_, K, V>, E> {
        match self.claim(self.route(&key), key) {
            Claimed::Occupied(guard, key) => Ok(skip_load(guard, (key, load))),
            Claimed::Vacant(vacancy) => {
                let loaded = load();
                finish_load(vacancy, loaded)
            }
        }
    }
}

impl<K, V, S> RwMap<K, V, S> {
    /// Waits until each [`VacantEntry`](super::VacantEntry) that is held now has been filled or
    /// dropped, and each loader that is running now has ended.
    ///
    /// [`clear`](Self::clear) and [`retain`](Self::retain) pass over a key whose loader is running,
    /// so a value that it computes from old data would outlast them. Call this in between: change
    /// the data, wait for the loaders, and then clear.
    ///
    /// It looks at every entry, and blocks the thread. Called from a loader of the same map, it
    /// waits for ever.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
    ///
    /// let (tax, prices) = (AtomicU32::new(10), RwMap::new());
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| drop(prices.get_or_insert_with("tea", || 100 + tax.load(SeqCst))));
    ///
    ///     tax.store(20, SeqCst);
    ///     prices.wait_for_loaders();
    ///     prices.clear();
    /// });
    /// assert!(prices.get("tea").is_none_or(|price| *price == 120));
    /// ```
    pub fn wait_for_loaders(&self) {
        self.raw.wait_for_loaders();
    }
}

/// Ends a hit, which leaves the caller's key and loader `unused`.
#[inline(always)]
pub(super) fn skip_load<K, V, U>(guard: ReadGuard<'_, K, V>, unused: U) -> Ref<'_, K, V> {
    // Rust would leak the result if a destructor panicked after it was built.
    drop(unused);
    Ref(guard)
}

/// Stores what a loader has made, or gives its entry up.
#[inline(always)]
pub(super) fn finish_load<K, V, E>(
    vacancy: Vacancy<'_, K, V>,
    loaded: Result<V, E>,
) -> Result<Ref<'_, K, V>, E> {
    match loaded {
        Ok(value) => Ok(Ref(vacancy.fill(value))),
        Err(error) => {
            // Rust would leak the result if the key's destructor panicked after it was built.
            drop(vacancy);
            Err(error)
        }
    }
}

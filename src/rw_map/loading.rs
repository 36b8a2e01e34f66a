//! Reading a key that is loaded on first use.

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use equivalent::Equivalent;

use super::{Ref, RwMap};
use crate::raw::rw::{Attempt, ClaimAttempt, Claimed, Purpose, ReadGuard, Vacancy, Waiting};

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
    /// its own. For one failure to answer all who are waiting, use
    /// [`get_or_load`](Self::get_or_load).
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
        match self.raw.claim(self.route(&key), key, Purpose::Load, &self.router) {
            Claimed::Present(guard, key) => Ok(skip_load(guard, (key, load))),
            Claimed::Vacant(vacancy) => {
                let loaded = load();
                finish_load(vacancy, loaded)
            }
        }
    }

    /// Locks a key's value for reading, after loading it if there is none. Callers that ask at the
    /// same time share one load, and its failure too.
    ///
    /// The key is borrowed, and is copied only if its value cannot be read at once. So a hit
    /// allocates nothing. If `load` panics, the next in line runs its own.
    ///
    /// # Errors
    ///
    /// The error of this caller's `load`, or of one that it waited for. An error goes to every
    /// `get_or_load` and [`get_or_load_async`](Self::get_or_load_async) that is waiting for the key
    /// with the same type `E`, and any other waiter takes over. The key stays absent and the error
    /// is not remembered, so a later caller loads again.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let ports: RwMap<String, u16> = RwMap::new();
    /// let error = ports.get_or_load("ssh", || "twenty-two".parse()).unwrap_err();
    /// assert_eq!(error.to_string(), "invalid digit found in string");
    ///
    /// assert_eq!(*ports.get_or_load("ssh", || "22".parse())?, 22);
    /// // This is a hit, so it makes no `String` and parses nothing.
    /// assert_eq!(*ports.get_or_load("ssh", || "2222".parse())?, 22);
    /// # Ok::<(), std::sync::Arc<std::num::ParseIntError>>(())
    /// ```
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get_or_load<Q, E>(
        &self,
        key: &Q,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<Ref<'_, K, V>, Arc<E>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        if let Ok(guard) = self.raw.try_lock(self.route(key), key, Waiting::Briefly) {
            return Ok(skip_load(guard, load));
        }
        let claimed = match self.begin_load(key.to_owned()) {
            Attempt::Done(claimed) => Ok(claimed),
            Attempt::Contended(rest) => rest.block_to_load(),
        };
        match claimed {
            Ok(Claimed::Present(guard, key)) => Ok(skip_load(guard, (key, load))),
            Ok(Claimed::Vacant(vacancy)) => {
                let loaded = load();
                finish_shared_load(vacancy, loaded)
            }
            Err(error) => {
                drop(load);
                Err(error)
            }
        }
    }

    /// Begins to claim a key that `get_or_load` could not read at once.
    #[inline(never)]
    pub(super) fn begin_load(&self, key: K) -> ClaimAttempt<'_, K, V, S, false> {
        self.raw.begin_claim(self.route(&key), key, Waiting::Never, &self.router)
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
    /// It looks at every entry, and blocks the thread: a task should use
    /// [`wait_for_loaders_async`](Self::wait_for_loaders_async). Called from a loader of the same
    /// map, it waits for ever.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
    ///
    /// let tax = AtomicU32::new(10);
    /// let prices = RwMap::new();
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
        self.raw.block_for_loaders();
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

/// The same, but an error also goes to the waiters that have its type.
#[inline(always)]
pub(super) fn finish_shared_load<K, V, E: Send + Sync + 'static>(
    vacancy: Vacancy<'_, K, V>,
    loaded: Result<V, E>,
) -> Result<Ref<'_, K, V>, Arc<E>> {
    match loaded {
        Ok(value) => Ok(Ref(vacancy.fill(value))),
        Err(error) => Err(vacancy.fail(error)),
    }
}

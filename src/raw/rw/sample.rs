//! Locking an entry that is picked at random. A draw may give an entry that has no value.

use super::found::FoundEntry;
use super::guards::ReadGuard;
use super::map::RawRwMap;
use super::wait::Waiting;

/// The draws of `try_sample`. If a tenth of the entries are free, it misses once in a thousand.
/// A user's loom model has a limit on its steps, and learns nothing from so many.
const TRIES: usize = if cfg!(all(loom, feature = "loom")) { 4 } else { 64 };

/// The draws of `sample`, for each entry. They all miss one present key once in 3,000 times.
const DRAWS_PER_ENTRY: usize = 8;

impl<K, V> RawRwMap<K, V> {
    /// Any entry that has a value. It waits for a write guard, but never for a loader.
    pub(crate) fn sample(&self) -> Option<ReadGuard<'_, K, V>> {
        if let Some(guard) = self.draw(1, Waiting::AsThread) {
            return Some(guard);
        }
        if self.is_empty() {
            return None;
        }
        // Many entries are being loaded or removed. If that defeats even these draws, an iteration
        // settles it, since it meets every key that is present throughout.
        let draws = self.entries().len().saturating_mul(DRAWS_PER_ENTRY);
        self.draw(draws, Waiting::AsThread).or_else(|| self.iterate().lock_next())
    }

    /// Any entry that has a value and is free.
    pub(crate) fn try_sample(&self) -> Option<ReadGuard<'_, K, V>> {
        self.draw(TRIES, Waiting::Briefly)
    }

    fn draw(&self, draws: usize, waiting: Waiting) -> Option<ReadGuard<'_, K, V>> {
        for _ in 0..draws {
            let found = FoundEntry { entry: self.entries().sample()?, map: self };
            if let Ok(guard) = found.visit_blocking(waiting) {
                return Some(guard);
            }
        }
        None
    }
}

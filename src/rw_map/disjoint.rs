//! Locking several keys at once.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::{RefMut, RwMap};

impl<K, V, S: BuildHasher> RwMap<K, V, S> {
    /// Locks several keys for writing, and returns a guard for each one that has a value.
    ///
    /// The order of the keys does not matter. It waits for them in the iterators' order, so it
    /// cannot deadlock with an iterator or with another such call. Nor can it with a thread that
    /// locks the same keys one by one, because it lets go of what it has and begins again whenever
    /// the rest takes too long. Guards that the caller already holds are not let go.
    ///
    /// # Panics
    ///
    /// If two of the keys are equal and present.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let accounts = RwMap::from([("ann", 50), ("bob", 50)]);
    /// let pay = |from, to, amount| {
    ///     if let [Some(mut from), Some(mut to)] = accounts.get_disjoint_mut([from, to]) {
    ///         *from -= amount;
    ///         *to += amount;
    ///     }
    /// };
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| pay("ann", "bob", 30));
    ///     scope.spawn(|| pay("bob", "ann", 10));
    /// });
    /// assert_eq!(*accounts.get("bob").unwrap(), 70);
    /// ```
    #[track_caller]
    pub fn get_disjoint_mut<Q, const N: usize>(
        &self,
        keys: [&Q; N],
    ) -> [Option<RefMut<'_, K, V>>; N]
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let routes = keys.map(|key| self.route(key));
        let Ok(guards) = self.raw.lock_keys(routes, keys) else {
            panic!("brentmap: `get_disjoint_mut` was given the same key twice")
        };
        guards.map(|guard| guard.map(RefMut))
    }
}

//! The methods that are the same over either engine.

/// Gives a map with the fields `raw` and `router` its `with_settings`, its `expect`, and the public
/// methods that only measure it. The map supplies `try_reserve`. Any bounds that it needs follow
/// its engine's name.
macro_rules! impl_over_engine {
    ($map:ident, $engine:ident $(where $($bound:tt)+)?) => {
        impl<K, V, S> $map<K, V, S> where $($($bound)+)? {
            pub(crate) fn with_settings(settings: $crate::common::Settings, hasher: S) -> Self {
                let raw = $engine::new(settings.shard_count());
                raw.try_reserve(settings.capacity, |_| unreachable!("a new map has no key to hash"))
                    .unwrap_or_else(|error| error.raise());
                Self { raw, router: $crate::hash::Router::new(hasher) }
            }

            /// The map's hasher.
            pub fn hasher(&self) -> &S {
                self.router.builder()
            }

            /// The number of entries. It waits for no guard or closure, and adds up the shards one by
            /// one, so it is exact only while nobody writes.
            pub fn len(&self) -> usize {
                self.raw.len()
            }

            /// Whether the map has no entries, under the same terms as [`len`](Self::len).
            pub fn is_empty(&self) -> bool {
                self.raw.is_empty()
            }

            /// Entries that the shards have room for between them. A shard grows when it is full
            /// itself, which can be a little before the map reaches this figure. Like
            /// [`len`](Self::len), it is exact only while no other thread writes.
            ///
            /// ```
            #[doc = concat!("let map = brentmap::", stringify!($map), "::<u64, u64>::new();")]
            /// assert_eq!(map.capacity(), 0);
            /// for n in 0..1000 {
            ///     map.insert(n, n);
            /// }
            ///
            /// // Removing entries keeps their room.
            /// map.clear();
            /// assert!(map.capacity() >= 1000);
            /// ```
            pub fn capacity(&self) -> usize {
                self.raw.capacity()
            }

            /// Prepares for about this many insertions, some of which may be of present keys.
            pub(crate) fn expect(&self, insertions: usize)
            where
                K: std::hash::Hash + Eq,
                S: std::hash::BuildHasher,
            {
                self.raw.forbid_reentry();
                let new_keys = if self.is_empty() { insertions } else { insertions / 2 };
                // A reservation adds a margin to every shard, for keys that fall unevenly. For a
                // few keys that would cost more than growing does.
                let few = 64 * self.raw.shard_count();
                if new_keys > few && new_keys > self.capacity().saturating_sub(self.len()) {
                    // It is only a hint. If the room is really needed, an insertion will fail.
                    let _ = self.try_reserve(new_keys);
                }
            }
        }
    };
}
pub(crate) use impl_over_engine;

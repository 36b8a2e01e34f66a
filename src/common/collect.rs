//! The traits that build or fill a map, which are the same for every kind of map.

/// Implements `Default`, `Extend`, `FromIterator` and `From` an array, with their rayon forms and
/// `Deserialize`. The map supplies `with_hasher`, `expect` and `insert`. Any bounds that it needs
/// beyond `Hash` and `Eq` follow its name.
macro_rules! impl_collect {
    ($map:ident $(where $($bound:tt)+)?) => { const _: () = {
        use std::hash::{BuildHasher, Hash};

        impl<K, V, S: Default> Default for $map<K, V, S> where $($($bound)+)? {
            fn default() -> Self {
                Self::with_hasher(S::default())
            }
        }

        impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for &$map<K, V, S>
        where
            $($($bound)+)?
        {
            fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
                let entries = entries.into_iter();
                self.expect(entries.size_hint().0);
                for (key, value) in entries {
                    self.insert(key, value);
                }
            }
        }

        impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for $map<K, V, S>
        where
            $($($bound)+)?
        {
            fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
                (&*self).extend(entries);
            }
        }

        impl<K: Hash + Eq, V, S: BuildHasher + Default> FromIterator<(K, V)> for $map<K, V, S>
        where
            $($($bound)+)?
        {
            fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
                let mut map = Self::default();
                map.extend(entries);
                map
            }
        }

        impl<K: Hash + Eq, V, const N: usize> From<[(K, V); N]> for $map<K, V>
        where
            $($($bound)+)?
        {
            fn from(entries: [(K, V); N]) -> Self {
                Self::from_iter(entries)
            }
        }

        #[cfg(feature = "rayon")]
        const _: () = {
            use ::rayon::prelude::*;

            /// If a key is repeated, any one of its values may stand.
            ///
            /// Needs the `rayon` feature.
            impl<K, V, S> ParallelExtend<(K, V)> for &$map<K, V, S>
            where
                K: Hash + Eq + Send + Sync,
                V: Send + Sync,
                S: BuildHasher + Sync,
                $($($bound)+)?
            {
                fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, entries: I) {
                    let entries = entries.into_par_iter();
                    self.expect(entries.opt_len().unwrap_or(0));
                    entries.for_each(|(key, value)| {
                        self.insert(key, value);
                    });
                }
            }

            /// Needs the `rayon` feature.
            impl<K, V, S> ParallelExtend<(K, V)> for $map<K, V, S>
            where
                K: Hash + Eq + Send + Sync,
                V: Send + Sync,
                S: BuildHasher + Sync,
                $($($bound)+)?
            {
                fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, entries: I) {
                    (&*self).par_extend(entries);
                }
            }

            /// Needs the `rayon` feature.
            impl<K, V, S> FromParallelIterator<(K, V)> for $map<K, V, S>
            where
                K: Hash + Eq + Send + Sync,
                V: Send + Sync,
                S: BuildHasher + Default + Sync,
                $($($bound)+)?
            {
                fn from_par_iter<I: IntoParallelIterator<Item = (K, V)>>(entries: I) -> Self {
                    let mut map = Self::default();
                    map.par_extend(entries);
                    map
                }
            }
        };

        #[cfg(feature = "serde")]
        const _: () = {
            use ::serde::{Deserialize, Deserializer};

            /// Reads a map. If a key is repeated, its last value stands.
            ///
            /// Needs the `serde` feature.
            impl<'de, K, V, S> Deserialize<'de> for $map<K, V, S>
            where
                K: Deserialize<'de> + Hash + Eq,
                V: Deserialize<'de>,
                S: BuildHasher + Default,
                $($($bound)+)?
            {
                fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                    let map = Self::default();
                    $crate::common::read_entries(deserializer, |key, value| {
                        map.insert(key, value);
                    })?;
                    Ok(map)
                }
            }
        };
    }; };
}
pub(crate) use impl_collect;

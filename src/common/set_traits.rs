//! The traits that are the same for both kinds of set.

/// Implements `Default`, `Debug`, `Clone`, `Extend`, `FromIterator` and `From` an array, with their
/// rayon forms and `Deserialize`. The set is a tuple struct around its map, and supplies
/// `with_hasher`, `insert` and `iter`. Any bounds that its `iter` needs follow its name.
macro_rules! impl_set_traits {
    ($set:ident<$item:ident> $(, iter where $($iter_bound:tt)+)?) => { const _: () = {
        use std::fmt;
        use std::hash::{BuildHasher, Hash};

        impl<$item, S: Default> Default for $set<$item, S> {
            fn default() -> Self {
                Self::with_hasher(S::default())
            }
        }

        /// Shows what [`iter`](Self::iter) yields.
        impl<$item: fmt::Debug, S> fmt::Debug for $set<$item, S> where $($($iter_bound)+)? {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_set().entries(self).finish()
            }
        }

        impl<$item: Hash + Eq + Clone, S: BuildHasher + Clone> Clone for $set<$item, S> {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        impl<$item: Hash + Eq, S: BuildHasher> Extend<$item> for &$set<$item, S> {
            fn extend<I: IntoIterator<Item = $item>>(&mut self, items: I) {
                let items = items.into_iter();
                self.0.expect(items.size_hint().0);
                for item in items {
                    self.insert(item);
                }
            }
        }

        impl<$item: Hash + Eq, S: BuildHasher> Extend<$item> for $set<$item, S> {
            fn extend<I: IntoIterator<Item = $item>>(&mut self, items: I) {
                (&*self).extend(items);
            }
        }

        impl<$item: Hash + Eq, S: BuildHasher + Default> FromIterator<$item> for $set<$item, S> {
            fn from_iter<I: IntoIterator<Item = $item>>(items: I) -> Self {
                let mut set = Self::default();
                set.extend(items);
                set
            }
        }

        impl<$item: Hash + Eq, const N: usize> From<[$item; N]> for $set<$item> {
            fn from(items: [$item; N]) -> Self {
                Self::from_iter(items)
            }
        }

        #[cfg(feature = "rayon")]
        const _: () = {
            use ::rayon::prelude::*;

            /// Needs the `rayon` feature.
            impl<$item, S> ParallelExtend<$item> for &$set<$item, S>
            where
                $item: Hash + Eq + Send + Sync,
                S: BuildHasher + Sync,
            {
                fn par_extend<I: IntoParallelIterator<Item = $item>>(&mut self, items: I) {
                    let items = items.into_par_iter();
                    self.0.expect(items.opt_len().unwrap_or(0));
                    items.for_each(|item| {
                        self.insert(item);
                    });
                }
            }

            /// Needs the `rayon` feature.
            impl<$item, S> ParallelExtend<$item> for $set<$item, S>
            where
                $item: Hash + Eq + Send + Sync,
                S: BuildHasher + Sync,
            {
                fn par_extend<I: IntoParallelIterator<Item = $item>>(&mut self, items: I) {
                    (&*self).par_extend(items);
                }
            }

            /// Needs the `rayon` feature.
            impl<$item, S> FromParallelIterator<$item> for $set<$item, S>
            where
                $item: Hash + Eq + Send + Sync,
                S: BuildHasher + Default + Sync,
            {
                fn from_par_iter<I: IntoParallelIterator<Item = $item>>(items: I) -> Self {
                    let mut set = Self::default();
                    set.par_extend(items);
                    set
                }
            }
        };

        #[cfg(feature = "serde")]
        const _: () = {
            use ::serde::{Deserialize, Deserializer};

            /// Needs the `serde` feature.
            impl<'de, $item, S> Deserialize<'de> for $set<$item, S>
            where
                $item: Deserialize<'de> + Hash + Eq,
                S: BuildHasher + Default,
            {
                fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                    let set = Self::default();
                    $crate::common::read_items(deserializer, |item| {
                        set.insert(item);
                    })?;
                    Ok(set)
                }
            }
        };
    }; };
}
pub(crate) use impl_set_traits;

//! Choosing a collection's capacity, shard count and hasher.

use crate::hash::Route;
use crate::sync::default_shards;

/// What a builder has been told, apart from the hasher.
#[derive(Clone, Copy, Default)]
pub(crate) struct Settings {
    pub(crate) capacity: usize,
    pub(crate) shards: Option<usize>,
}

impl Settings {
    #[track_caller]
    pub(crate) fn with_shards(self, shards: usize) -> Self {
        assert!(
            (1..=Route::MAX_SHARDS).contains(&shards),
            "brentmap: the shard count must be from 1 to {}, not {shards}",
            Route::MAX_SHARDS,
        );
        Self { shards: Some(shards), ..self }
    }

    pub(crate) fn shard_count(self) -> usize {
        self.shards.unwrap_or_else(default_shards).next_power_of_two()
    }
}

/// Declares a `Builder`, and gives the collection its constructors. The collection supplies
/// `with_settings`. Any bounds that it needs follow its parameters.
macro_rules! impl_builder {
    ($name:ident<$($item:ident),+> $(where $($bound:tt)+)?) => {
        /// The settings for a new collection, from
        #[doc = concat!("[`", stringify!($name), "::builder`].")]
        #[must_use = "a builder does nothing until `build` is called"]
        pub struct Builder<$($item,)+ S = $crate::hash::DefaultHashBuilder> {
            settings: $crate::common::Settings,
            hasher: S,
            items: std::marker::PhantomData<fn() -> ($($item,)+)>,
        }

        impl<$($item,)+ S> Builder<$($item,)+ S> where $($($bound)+)? {
            /// Makes room for this many entries, as
            #[doc = concat!("[`", stringify!($name), "::reserve`] does.")]
            /// The default is none.
            pub fn capacity(mut self, capacity: usize) -> Self {
                self.settings.capacity = capacity;
                self
            }

            /// Sets the number of shards, rounded up to a power of two. The default is four to a
            /// core, and at most 256.
            ///
            /// More shards mean fewer writers at one lock, and smaller tables to free.
            /// Fewer make a small collection smaller, and `len` quicker.
            ///
            /// # Panics
            ///
            /// Unless `shards` is from 1 to 65,536.
            #[track_caller]
            pub fn shards(self, shards: usize) -> Self {
                Self { settings: self.settings.with_shards(shards), ..self }
            }

            /// Sets the hasher.
            pub fn hasher<H>(self, hasher: H) -> Builder<$($item,)+ H> {
                Builder { settings: self.settings, hasher, items: self.items }
            }

            /// Creates the collection.
            ///
            /// # Panics
            ///
            /// If the capacity is past the [limit](crate::guide::limits).
            #[must_use]
            pub fn build(self) -> $name<$($item,)+ S> {
                $name::with_settings(self.settings, self.hasher)
            }
        }

        impl<$($item,)+ S> std::fmt::Debug for Builder<$($item,)+ S> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct("Builder")
                    .field("capacity", &self.settings.capacity)
                    .field("shards", &self.settings.shards)
                    .finish_non_exhaustive()
            }
        }

        impl<$($item),+> $name<$($item),+> where $($($bound)+)? {
            /// Creates an empty collection. It allocates no table until the first insertion.
            #[must_use]
            pub fn new() -> Self {
                Self::builder().build()
            }

            /// Creates one with room for `capacity` entries.
            ///
            /// # Panics
            ///
            /// If `capacity` is past the [limit](crate::guide::limits).
            #[must_use]
            pub fn with_capacity(capacity: usize) -> Self {
                Self::builder().capacity(capacity).build()
            }

            /// Starts one with a chosen capacity, shard count or hasher.
            ///
            /// ```
            #[doc = concat!("# use brentmap::", stringify!($name), ";")]
            #[doc = concat!("# ", $("type ", stringify!($item), " = u64; "),+)]
            /// // One shard keeps a small collection small, where few threads write to it.
            #[doc = concat!(
                "let small = ", stringify!($name), "::<", stringify!($($item),+), ">",
                "::builder().shards(1).capacity(20).build();"
            )]
            /// assert!(small.capacity() >= 20);
            /// ```
            pub fn builder() -> Builder<$($item),+> {
                Builder {
                    settings: $crate::common::Settings::default(),
                    hasher: $crate::hash::DefaultHashBuilder::default(),
                    items: std::marker::PhantomData,
                }
            }
        }

        impl<$($item,)+ S> $name<$($item,)+ S> where $($($bound)+)? {
            /// Creates an empty collection that hashes with `hasher`.
            ///
            /// ```
            #[doc = concat!("# use brentmap::", stringify!($name), ";")]
            #[doc = concat!("# ", $("type ", stringify!($item), " = u64; "),+)]
            /// use std::hash::RandomState;
            ///
            /// // SipHash, for keys that a hostile client may choose.
            #[doc = concat!(
                "let guarded = ", stringify!($name), "::<", stringify!($($item),+), ", _>",
                "::with_hasher(RandomState::new());"
            )]
            /// assert!(guarded.is_empty());
            /// ```
            #[must_use]
            pub fn with_hasher(hasher: S) -> Self {
                Self::with_capacity_and_hasher(0, hasher)
            }

            /// Creates one with room for `capacity` entries that hashes with `hasher`.
            ///
            /// # Panics
            ///
            /// If `capacity` is past the [limit](crate::guide::limits).
            #[must_use]
            pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
                Self::with_settings($crate::common::Settings { capacity, shards: None }, hasher)
            }
        }
    };
}
pub(crate) use impl_builder;

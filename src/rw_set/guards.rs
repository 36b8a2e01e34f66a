//! The guards. Each keeps one item in its set until it is dropped, and dereferences to that item.

use std::fmt;
use std::ops::Deref;

use crate::rw_map;

/// A guard on one item, from [`RwSet::get`](super::RwSet::get). Its removal waits for the guard.
pub struct Ref<'a, K>(pub(super) rw_map::Ref<'a, K, ()>);

/// The guard that an iterator yields. Like a [`Ref`], it locks only its own item.
pub struct RefMulti<'a, K>(pub(super) rw_map::RefMulti<'a, K, ()>);

macro_rules! shows_its_item {
    ($($guard:ident),+) => {$(
        impl<K> $guard<'_, K> {
            /// The item.
            #[inline]
            pub fn key(&self) -> &K {
                self.0.key()
            }
        }

        impl<K> Deref for $guard<'_, K> {
            type Target = K;

            #[inline]
            fn deref(&self) -> &K {
                self.key()
            }
        }

        impl<K: fmt::Debug> fmt::Debug for $guard<'_, K> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.key().fmt(f)
            }
        }

        impl<K: fmt::Display> fmt::Display for $guard<'_, K> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.key().fmt(f)
            }
        }

        /// Writes the item.
        ///
        /// Needs the `serde` feature.
        #[cfg(feature = "serde")]
        impl<K: serde::Serialize> serde::Serialize for $guard<'_, K> {
            fn serialize<Z: serde::Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
                self.key().serialize(serializer)
            }
        }
    )+};
}

shows_its_item!(Ref, RefMulti);

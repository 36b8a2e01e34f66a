//! The guards. Each locks one key until it is dropped, and dereferences to what it shows.

use std::fmt;
use std::ops::{Deref, DerefMut};

use crate::raw::rw::{MappedReadGuard, MappedWriteGuard, ReadGuard, WriteGuard};

/// A read guard on one key, from [`RwMap::get`](super::RwMap::get). The key's writers wait for it.
pub struct Ref<'a, K, V>(pub(super) ReadGuard<'a, K, V>);

/// A write guard on one key, from [`RwMap::get_mut`](super::RwMap::get_mut) or an
/// [`Entry`](super::Entry). The key's readers and writers wait for it.
pub struct RefMut<'a, K, V>(pub(super) WriteGuard<'a, K, V>);

/// A [`Ref`] that shows a part of its value.
///
/// ```
/// # use brentmap::RwMap;
/// let people = RwMap::from([(1, (String::from("Ada"), 36))]);
/// let name = people.get(&1).unwrap().map(|person| person.0.as_str());
/// assert_eq!(name.pair(), (&1, "Ada"));
/// ```
pub struct MappedRef<'a, K, V, T: ?Sized>(MappedReadGuard<'a, K, V, T>);

/// A [`RefMut`] that shows a part of its value.
///
/// ```
/// # use brentmap::RwMap;
/// let stacks = RwMap::from([(1, vec![3, 4])]);
/// if let Ok(mut top) = stacks.get_mut(&1).unwrap().try_map(|stack| stack.last_mut()) {
///     *top += 1;
/// }
/// assert_eq!(*stacks.get(&1).unwrap(), [3, 5]);
/// ```
pub struct MappedRefMut<'a, K, V, T: ?Sized>(MappedWriteGuard<'a, K, V, T>);

/// The read guard that an iterator yields. Like a [`Ref`], it locks only its own key.
pub struct RefMulti<'a, K, V>(pub(super) ReadGuard<'a, K, V>);

/// The write guard that an iterator yields. Like a [`RefMut`], it locks only its own key.
pub struct RefMutMulti<'a, K, V>(pub(super) WriteGuard<'a, K, V>);

impl<'a, K, V> RefMut<'a, K, V> {
    /// Turns this into a read guard, and lets no writer in between.
    ///
    /// ```
    /// # use brentmap::RwMap;
    /// let versions = RwMap::from([("app", 1)]);
    /// let mut version = versions.get_mut("app").unwrap();
    /// *version += 1;
    /// let version = version.downgrade();
    /// assert_eq!(*versions.get("app").unwrap(), *version);
    /// ```
    #[inline]
    pub fn downgrade(self) -> Ref<'a, K, V> {
        Ref(self.0.downgrade())
    }
}

/// What every guard has.
macro_rules! reads {
    ($($guard:ident<K, V $(, $part:ident)?> shows $target:ident),+) => {$(
        impl<K, V $(, $part: ?Sized)?> $guard<'_, K, V $(, $part)?> {
            /// The key.
            #[inline]
            pub fn key(&self) -> &K {
                self.pair().0
            }

            /// The value.
            #[inline]
            pub fn value(&self) -> &$target {
                self.pair().1
            }

            /// The key and the value.
            #[inline]
            pub fn pair(&self) -> (&K, &$target) {
                self.0.pair()
            }
        }

        impl<K, V $(, $part: ?Sized)?> Deref for $guard<'_, K, V $(, $part)?> {
            type Target = $target;

            #[inline]
            fn deref(&self) -> &$target {
                self.value()
            }
        }

        impl<K: fmt::Debug, V $(, $part: ?Sized)?> fmt::Debug for $guard<'_, K, V $(, $part)?>
        where
            $target: fmt::Debug,
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let (key, value) = self.pair();
                f.debug_struct(stringify!($guard)).field("key", key).field("value", &value).finish()
            }
        }

        /// Shows the value.
        impl<K, V $(, $part: ?Sized)?> fmt::Display for $guard<'_, K, V $(, $part)?>
        where
            $target: fmt::Display,
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.value().fmt(f)
            }
        }

        /// Writes the value. Needs the `serde` feature.
        #[cfg(feature = "serde")]
        impl<K, V $(, $part: ?Sized)?> serde::Serialize for $guard<'_, K, V $(, $part)?>
        where
            $target: serde::Serialize,
        {
            fn serialize<Z: serde::Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
                self.value().serialize(serializer)
            }
        }
    )+};
}

/// What every write guard has.
macro_rules! writes {
    ($($guard:ident<K, V $(, $part:ident)?> shows $target:ident),+) => {$(
        impl<K, V $(, $part: ?Sized)?> $guard<'_, K, V $(, $part)?> {
            /// The value, to change in place.
            #[inline]
            pub fn value_mut(&mut self) -> &mut $target {
                self.pair_mut().1
            }

            /// The key, and the value to change in place.
            #[inline]
            pub fn pair_mut(&mut self) -> (&K, &mut $target) {
                self.0.pair_mut()
            }
        }

        impl<K, V $(, $part: ?Sized)?> DerefMut for $guard<'_, K, V $(, $part)?> {
            #[inline]
            fn deref_mut(&mut self) -> &mut $target {
                self.value_mut()
            }
        }
    )+};
}

/// Narrowing a guard to a part of what it shows.
macro_rules! maps {
    ($($guard:ident<K, V $(, $part:ident)?>: $whole:ty => $piece:ty, to $mapped:ident;)+) => {$(
        impl<'a, K, V $(, $part: ?Sized)?> $guard<'a, K, V $(, $part)?> {
            /// Narrows the guard to the part that `select` picks. [`MappedRef`] has an example.
            #[inline]
            pub fn map<F, U: ?Sized>(self, select: F) -> $mapped<'a, K, V, U>
            where
                F: FnOnce($whole) -> $piece,
            {
                self.try_map(|whole| Some(select(whole))).ok().expect("a part was picked")
            }

            /// Narrows the guard to the part that `select` picks, if it picks one. [`MappedRefMut`]
            /// has an example.
            ///
            /// # Errors
            ///
            /// The guard itself, if `select` returns `None`.
            #[inline]
            pub fn try_map<F, U: ?Sized>(self, select: F) -> Result<$mapped<'a, K, V, U>, Self>
            where
                F: FnOnce($whole) -> Option<$piece>,
            {
                self.0.try_map(select).map($mapped).map_err(Self)
            }
        }
    )+};
}

reads! {
    Ref<K, V> shows V, RefMulti<K, V> shows V, MappedRef<K, V, T> shows T,
    RefMut<K, V> shows V, RefMutMulti<K, V> shows V, MappedRefMut<K, V, T> shows T
}

writes! { RefMut<K, V> shows V, RefMutMulti<K, V> shows V, MappedRefMut<K, V, T> shows T }

maps! {
    Ref<K, V>: &V => &U, to MappedRef;
    MappedRef<K, V, T>: &T => &U, to MappedRef;
    RefMut<K, V>: &mut V => &mut U, to MappedRefMut;
    MappedRefMut<K, V, T>: &mut T => &mut U, to MappedRefMut;
}

impl<K, V, T: AsRef<U> + ?Sized, U: ?Sized> AsRef<U> for MappedRef<'_, K, V, T> {
    fn as_ref(&self) -> &U {
        self.value().as_ref()
    }
}

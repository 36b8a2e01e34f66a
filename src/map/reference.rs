//! [`Ref`], the result of most operations.

use std::fmt;
use std::ops::Deref;

use crate::raw::Protected;

/// One entry of a [`BrentMap`](super::BrentMap). It dereferences to the value.
///
/// It keeps showing the entry that it was made for, even after that is replaced or removed. It
/// [holds that entry and nothing else](crate::guide::drops), blocks nothing, and may cross
/// threads and `.await`s.
// It must never gain a `self` method or a trait such as `Clone`: programs reach the value's own
// through `Deref`.
pub struct Ref<'a, K, V>(pub(crate) Protected<'a, (K, V)>);

/// A part of an entry's value, from [`Ref::map`]. Like a [`Ref`], it keeps the whole entry alive.
pub struct MappedRef<'a, T: ?Sized>(Protected<'a, T>);

impl<'a, K, V> Ref<'a, K, V> {
    /// Narrows a reference to a part of its value. It is not a method, so that it cannot hide one
    /// of the value's.
    ///
    /// ```
    /// use brentmap::{BrentMap, Ref};
    ///
    /// let users = BrentMap::from([(7, (String::from("guest"), 0))]);
    /// let name = Ref::map(users.get(&7).unwrap(), |(name, _)| name.as_str());
    /// users.clear();
    /// assert_eq!(&*name, "guest");
    /// ```
    pub fn map<U: ?Sized>(this: Self, project: impl FnOnce(&V) -> &U) -> MappedRef<'a, U> {
        Self::try_map(this, |value| Some(project(value))).unwrap_or_else(|_| unreachable!())
    }

    /// As [`map`](Self::map), for a part that may be missing.
    ///
    /// # Errors
    ///
    /// If `project` returns `None`. The error is the reference, unchanged.
    ///
    /// ```
    /// use brentmap::{BrentMap, Ref};
    ///
    /// let emails = BrentMap::from([("ada", None::<String>)]);
    /// let missing = Ref::try_map(emails.get("ada").unwrap(), Option::as_deref).unwrap_err();
    /// assert_eq!(*missing.key(), "ada");
    /// ```
    pub fn try_map<U: ?Sized>(
        this: Self,
        project: impl FnOnce(&V) -> Option<&U>,
    ) -> Result<MappedRef<'a, U>, Self> {
        this.0.try_map(|(_, value)| project(value)).map(MappedRef).map_err(Ref)
    }

    /// The key.
    #[inline]
    pub fn key(&self) -> &K {
        self.pair().0
    }

    /// The value.
    #[inline]
    pub fn value(&self) -> &V {
        self.pair().1
    }

    /// The key and the value.
    ///
    /// ```
    /// # use brentmap::BrentMap;
    /// let stock = BrentMap::from([("nails", 90)]);
    /// let lines = stock.iter().map(|entry| {
    ///     let (name, count) = entry.pair();
    ///     format!("{count} {name}")
    /// });
    /// assert_eq!(Vec::from_iter(lines), ["90 nails"]);
    /// ```
    #[inline]
    pub fn pair(&self) -> (&K, &V) {
        split(self.0.get())
    }
}

impl<K, V> Deref for Ref<'_, K, V> {
    type Target = V;

    #[inline]
    fn deref(&self) -> &V {
        self.value()
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for Ref<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ref").field("key", self.key()).field("value", self.value()).finish()
    }
}

/// Shows the value.
impl<K, V: fmt::Display> fmt::Display for Ref<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

impl<T: ?Sized> Deref for MappedRef<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.0.get()
    }
}

impl<T: fmt::Debug + ?Sized> fmt::Debug for MappedRef<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: fmt::Display + ?Sized> fmt::Display for MappedRef<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

#[inline]
pub(super) fn split<K, V>((key, value): &(K, V)) -> (&K, &V) {
    (key, value)
}

//! [`Ref`], the result of most operations.

use std::fmt;
use std::ops::Deref;

use crate::raw::Held;

/// One entry of a [`BrentMap`](super::BrentMap). It dereferences to the value.
///
/// It keeps showing the entry that it was made for, even after that is replaced or removed. It
/// holds a pin and no lock, so it blocks nothing, but it
/// [delays the freeing of memory](crate#what-a-long-held-pin-costs). It is not `Send`.
pub struct Ref<'a, K, V>(pub(super) Held<'a, (K, V)>);

impl<K, V> Ref<'_, K, V> {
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

#[inline]
pub(super) fn split<K, V>((key, value): &(K, V)) -> (&K, &V) {
    (key, value)
}

//! A reference to an entry, together with the pin that keeps it valid.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::epoch::Pin;

/// An entry of a map that is borrowed for `'m`. It is a pointer because the entry may be dropped
/// as soon as the pin is, which a reference in a field would not allow.
pub(crate) struct Held<'m, T> {
    entry: NonNull<T>,
    _pin: Pin,
    map: PhantomData<&'m T>,
}

impl<T> Held<'_, T> {
    /// # Safety
    ///
    /// `pin` must protect the entry (invariant 6), and its map must be borrowed for the lifetime.
    #[inline(always)]
    pub(in crate::raw) unsafe fn new(entry: NonNull<T>, pin: Pin) -> Self {
        Self { entry, _pin: pin, map: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> &T {
        // SAFETY: the pin and the borrow of the map both outlast this borrow.
        unsafe { self.entry.as_ref() }
    }
}

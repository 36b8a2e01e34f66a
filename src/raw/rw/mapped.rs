//! Guards that show a part of their value.
//!
//! The part is lent by a closure that works for any lifetime, so it lasts as long as the borrow
//! of the value could. The value stays put and locked while the inner guard lives, and nothing
//! reaches it through that guard again.
//!
//! "Any lifetime" stops at those in the type that the closure is given, so it may also lend
//! something else that lives that long. That is why a part's type must outlive `'m`: it is gone
//! from the guard's type once the guard is mapped again.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::guards::{ReadGuard, WriteGuard};

pub(crate) struct MappedReadGuard<'m, K, V, T: ?Sized> {
    guard: ReadGuard<'m, K, V>,
    part: NonNull<T>,
    borrow: PhantomData<&'m T>,
}

pub(crate) struct MappedWriteGuard<'m, K, V, T: ?Sized> {
    guard: WriteGuard<'m, K, V>,
    part: NonNull<T>,
    borrow: PhantomData<&'m mut T>,
}

// SAFETY: it stands for its guard and a `&T`.
unsafe impl<'m, K, V, T: Sync + ?Sized> Send for MappedReadGuard<'m, K, V, T> where
    ReadGuard<'m, K, V>: Send
{
}
// SAFETY: as above.
unsafe impl<'m, K, V, T: Sync + ?Sized> Sync for MappedReadGuard<'m, K, V, T> where
    ReadGuard<'m, K, V>: Sync
{
}
// SAFETY: it stands for its guard and a `&mut T`.
unsafe impl<'m, K, V, T: Send + ?Sized> Send for MappedWriteGuard<'m, K, V, T> where
    WriteGuard<'m, K, V>: Send
{
}
// SAFETY: as above.
unsafe impl<'m, K, V, T: Sync + ?Sized> Sync for MappedWriteGuard<'m, K, V, T> where
    WriteGuard<'m, K, V>: Sync
{
}

impl<'m, K, V> ReadGuard<'m, K, V> {
    #[inline]
    pub(crate) fn try_map<U: ?Sized>(
        self,
        select: impl FnOnce(&V) -> Option<&U>,
    ) -> Result<MappedReadGuard<'m, K, V, U>, Self> {
        match select(self.pair().1).map(NonNull::from) {
            Some(part) => Ok(MappedReadGuard { guard: self, part, borrow: PhantomData }),
            None => Err(self),
        }
    }
}

impl<'m, K, V, T: ?Sized> MappedReadGuard<'m, K, V, T> {
    #[inline]
    pub(crate) fn pair(&self) -> (&K, &T) {
        // SAFETY: the part lasts as long as the guard, under which the value is only read.
        (self.guard.pair().0, unsafe { self.part.as_ref() })
    }

    #[inline]
    pub(crate) fn try_map<U: ?Sized>(
        self,
        select: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<MappedReadGuard<'m, K, V, U>, Self> {
        match select(self.pair().1).map(NonNull::from) {
            Some(part) => Ok(MappedReadGuard { guard: self.guard, part, borrow: PhantomData }),
            None => Err(self),
        }
    }
}

impl<'m, K, V> WriteGuard<'m, K, V> {
    #[inline]
    pub(crate) fn try_map<U: ?Sized>(
        mut self,
        select: impl FnOnce(&mut V) -> Option<&mut U>,
    ) -> Result<MappedWriteGuard<'m, K, V, U>, Self> {
        match select(self.pair_mut().1).map(NonNull::from) {
            Some(part) => Ok(MappedWriteGuard { guard: self, part, borrow: PhantomData }),
            None => Err(self),
        }
    }
}

impl<'m, K, V, T: ?Sized> MappedWriteGuard<'m, K, V, T> {
    #[inline]
    pub(crate) fn pair(&self) -> (&K, &T) {
        // SAFETY: the part lasts as long as the guard, and is reached only through `self`.
        (self.guard.key(), unsafe { self.part.as_ref() })
    }

    #[inline]
    pub(crate) fn pair_mut(&mut self) -> (&K, &mut T) {
        // SAFETY: as for `pair`, and `self` is borrowed exclusively.
        (self.guard.key(), unsafe { self.part.as_mut() })
    }

    #[inline]
    pub(crate) fn try_map<U: ?Sized>(
        mut self,
        select: impl FnOnce(&mut T) -> Option<&mut U>,
    ) -> Result<MappedWriteGuard<'m, K, V, U>, Self> {
        match select(self.pair_mut().1).map(NonNull::from) {
            Some(part) => Ok(MappedWriteGuard { guard: self.guard, part, borrow: PhantomData }),
            None => Err(self),
        }
    }
}

//! The lock for what a thread may need while it holds another lock of a map.
//!
//! The first time that a thread sleeps in parking_lot, it registers a thread-local destructor. That
//! takes the dynamic loader's lock, whose holder may be running a library's constructor that wants
//! the outer lock. The standard library's mutex keeps nothing for each thread, so it is used here.
//!
//! It does not queue its waiters strictly. So it is only for sections that run no user code and are
//! a small part of their callers' time: it is then free most of the time, and no caller can keep
//! another out. Nearly all are short. The longest is a sweep's check of the retired entries that
//! references hold, which takes milliseconds if those are very many, and is then as much rarer.

use std::sync::{Mutex, MutexGuard, PoisonError, TryLockError};

/// A mutex with parking_lot's signatures, and no poisoning.
pub(crate) struct InnerMutex<T>(Mutex<T>);

pub(crate) type InnerMutexGuard<'a, T> = MutexGuard<'a, T>;

impl<T> InnerMutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> InnerMutexGuard<'_, T> {
        #[cfg(test)]
        super::probe::count_lock::<T>();
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn try_lock(&self) -> Option<InnerMutexGuard<'_, T>> {
        let guard = match self.0.try_lock() {
            Ok(guard) => guard,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => return None,
        };
        #[cfg(test)]
        super::probe::count_tried_lock();
        Some(guard)
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

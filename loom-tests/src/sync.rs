//! Stands in for `src/sync.rs`.

use std::cell::Cell;
use std::ops::Deref;
use std::sync::atomic::Ordering::{Acquire, Release};

pub(crate) use loom::sync::atomic::{AtomicBool, AtomicUsize, fence};
pub(crate) use loom::sync::{Arc, MutexGuard};

/// Wraps an atomic so that dropping it counts as a plain write. Loom then reports any load that is
/// not ordered before the freeing of its table.
macro_rules! written_on_drop {
    ($name:ident $(<$parameter:ident>)?, $value:ty $(, $made:ident)?) => {
        pub(crate) struct $name$(<$parameter>)?(loom::sync::atomic::$name$(<$parameter>)?);

        impl$(<$parameter>)? $name$(<$parameter>)? {
            pub(crate) fn new(value: $value) -> Self {
                $($made.set($made.get() + 1);)?
                Self(loom::sync::atomic::$name::new(value))
            }
        }

        impl$(<$parameter>)? Deref for $name$(<$parameter>)? {
            type Target = loom::sync::atomic::$name$(<$parameter>)?;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }

        impl$(<$parameter>)? Drop for $name$(<$parameter>)? {
            fn drop(&mut self) {
                if !std::thread::panicking() {
                    self.0.with_mut(|_| ());
                }
            }
        }
    };
}

written_on_drop!(AtomicU32, u32);
written_on_drop!(AtomicU64, u64);
written_on_drop!(AtomicPtr<T>, *mut T, POINTERS_MADE);

std::thread_local! {
    static POINTERS_MADE: Cell<usize> = const { Cell::new(0) };
    static BOXES_SET: Cell<usize> = const { Cell::new(0) };
}

/// Rises with each group of threads after the first.
pub(crate) fn groups_made() -> usize {
    BOXES_SET.get()
}

/// Rises by the length of each new table's directory, which tells a model that one was made.
pub(crate) fn places_made() -> usize {
    POINTERS_MADE.get()
}

/// Loom's mutex, with parking_lot's signatures.
pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }

    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock().ok()
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut().unwrap()
    }
}

/// once_cell's, with the orderings that it documents.
pub(crate) struct OnceBox<T> {
    is_set: AtomicBool,
    value: std::cell::OnceCell<Box<T>>,
}

impl<T> OnceBox<T> {
    pub(crate) fn new() -> Self {
        Self { is_set: AtomicBool::new(false), value: std::cell::OnceCell::new() }
    }

    pub(crate) fn get(&self) -> Option<&T> {
        self.is_set.load(Acquire).then(|| &**self.value.get().unwrap())
    }

    pub(crate) fn get_or_init(&self, make: impl FnOnce() -> Box<T>) -> &T {
        self.get().unwrap_or_else(|| {
            let made = make();
            // Loom switches threads only before an atomic operation, so these two are one step.
            if self.is_set.compare_exchange(false, true, Release, Acquire).is_ok() {
                assert!(self.value.set(made).is_ok());
                BOXES_SET.set(BOXES_SET.get() + 1);
            }
            self.value.get().unwrap()
        })
    }
}

macro_rules! local {
    ($(#[$doc:meta])* static $name:ident: $type:ty = const $init:block;) => {
        loom::thread_local!(static $name: $type = $init);
    };
    (static $name:ident: $type:ty = $init:expr;) => {
        loom::thread_local!(static $name: $type = $init);
    };
}
pub(crate) use local as thread_local;

macro_rules! global {
    (pub(super) static $name:ident: $type:ty = $init:expr;) => {
        loom::lazy_static! {
            pub(super) static ref $name: $type = $init;
        }
    };
}
pub(crate) use global;

pub(crate) fn fence_after_unlock() {
    fence(std::sync::atomic::Ordering::SeqCst);
}

/// Every execution of a model must place its keys alike.
pub(crate) fn random() -> u64 {
    0
}

//! Stands in for `src/sync/`. Unlike the library's stand-ins for a user's model, it shows loom
//! every access as it is, so that a load may be stale and reclamation is explored too.

#[path = "cell.rs"]
pub(crate) mod cell;
#[path = "../../src/sync/model/failure.rs"]
mod failure;
#[path = "../../src/sync/model/fixed.rs"]
mod fixed;
#[path = "../../src/sync/model/mutex.rs"]
mod mutex;
#[path = "../../src/sync/model/parking.rs"]
pub(crate) mod parking;

use std::cell::Cell;
use std::ops::Deref;
use std::time::Instant;

pub(crate) use loom::cell::UnsafeCell;
pub(crate) use loom::sync::Arc;
pub(crate) use loom::sync::atomic::{AtomicBool, fence};
pub(crate) use loom::thread::yield_now;

pub(crate) use self::fixed::*;
pub(crate) use self::mutex::{Mutex, MutexGuard};
pub(crate) use crate::sync as domain;

/// Wraps an atomic so that dropping it counts as a plain write. Loom then reports any load that is
/// not ordered before the freeing of its allocation.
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
written_on_drop!(AtomicU64, u64, WORDS_MADE);
written_on_drop!(AtomicUsize, usize);
written_on_drop!(AtomicPtr<T>, *mut T, POINTERS_MADE);

std::thread_local! {
    static POINTERS_MADE: Cell<usize> = const { Cell::new(0) };
    static WORDS_MADE: Cell<usize> = const { Cell::new(0) };
    pub(crate) static STOPPED_CLOCK: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Rises by the length of each new table's directory, which tells a model that one was made.
pub(crate) fn places_made() -> usize {
    POINTERS_MADE.get()
}

/// The same for an `InlineMap`: it rises by each new table's words.
pub(crate) fn words_made() -> usize {
    WORDS_MADE.get()
}

pub(crate) type InnerMutex<T> = Mutex<T>;
pub(crate) type InnerMutexGuard<'a, T> = MutexGuard<'a, T>;

/// One attempt shows all that more would.
pub(crate) fn briefly<R>(mut attempt: impl FnMut() -> Option<R>) -> Option<R> {
    attempt()
}

/// The sizes ignore it.
pub(crate) fn cores() -> usize {
    1
}

/// With no clock every write is within its sweep budget. With one that stands still, the budget
/// never grows.
pub(crate) fn now() -> Option<Instant> {
    STOPPED_CLOCK.get()
}

/// Waits for nobody.
#[derive(Default)]
pub(crate) struct Patience(());

impl Patience {
    pub(crate) fn pause(&mut self) -> bool {
        false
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

pub(crate) fn fence_after_unlock() {
    fence(std::sync::atomic::Ordering::SeqCst);
}

/// These three make up for what a user's model does not see.
pub(crate) fn before_new_map() {}
pub(crate) fn before_release() {}
pub(crate) fn before_destructors() {}

/// Loom's locks do not use parking_lot.
pub(crate) fn prepare_to_sleep() {}

/// This is for the library's unit tests.
pub(crate) fn before_scan() {}

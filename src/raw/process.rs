//! Values of which each process has one, a forked child included.
//!
//! Nobody waits for such a value: threads that find none each build one, and all but the first are
//! dropped. A `LazyLock` would hang in a child that was forked while another thread was in it.

use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

/// Declares a function that returns a reference, for all time, to the value that its body builds.
#[cfg(not(all(loom, test)))]
macro_rules! per_process {
    ($(#[$doc:meta])* fn $name:ident() -> $type:ty $build:block) => {
        $(#[$doc])*
        fn $name() -> &'static $type {
            use $crate::raw::process::PerProcess;
            static VALUE: PerProcess<$type> = PerProcess::new();
            extern "C" fn forget() {
                VALUE.forget();
            }
            VALUE.get(|| $build, forget)
        }
    };
}

/// In the models of the protocol, each execution has a value of its own.
#[cfg(all(loom, test))]
macro_rules! per_process {
    ($(#[$doc:meta])* fn $name:ident() -> $type:ty $build:block) => {
        $(#[$doc])*
        fn $name() -> &'static $type {
            loom::lazy_static! {
                static ref VALUE: $type = $build;
            }
            &VALUE
        }
    };
}

pub(super) use per_process;

/// Null, or a box that is never freed.
pub(super) struct PerProcess<T>(AtomicPtr<T>);

impl<T: Send + Sync> PerProcess<T> {
    pub(super) const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    /// The value, from `build` if there is none. A forked child will run `in_child`.
    pub(super) fn get(&self, build: fn() -> T, in_child: extern "C" fn()) -> &'static T {
        // Acquire: pairs with the exchange in `publish`.
        let mut value = self.0.load(Acquire);
        if value.is_null() {
            run_after_fork(in_child);
            value = self.publish(build());
        }
        // SAFETY: a published value is never freed.
        unsafe { &*value }
    }

    /// Publishes `built`, unless another thread has been quicker. Returns whichever won.
    fn publish(&self, built: T) -> *mut T {
        let built = Box::into_raw(Box::new(built));
        // Release: pairs with the load in `get`, and with the Acquire of a thread that loses here.
        match self.0.compare_exchange(ptr::null_mut(), built, AcqRel, Acquire) {
            Ok(_) => built,
            Err(winner) => {
                // SAFETY: it came from a box, and no other thread has seen it.
                drop(unsafe { Box::from_raw(built) });
                winner
            }
        }
    }

    /// Has the next call build another value. References to the old one stay good.
    pub(super) fn forget(&self) {
        // Relaxed: a forked child has one thread.
        self.0.store(ptr::null_mut(), Relaxed);
    }
}

/// Has each child that is forked from now on call `in_child`. The C library keeps such handlers
/// under a lock of their own, so this does not wait for the dynamic loader.
#[cfg(all(unix, not(miri)))]
fn run_after_fork(in_child: extern "C" fn()) {
    type Handler = Option<extern "C" fn()>;
    unsafe extern "C" {
        fn pthread_atfork(
            before: Handler,
            in_parent: Handler,
            in_child: Handler,
        ) -> std::ffi::c_int;
    }
    // SAFETY: this is the signature that POSIX gives it. If it fails for want of memory, a child
    // goes on with its parent's value.
    unsafe { pthread_atfork(None, None, Some(in_child)) };
}

#[cfg(not(all(unix, not(miri))))]
fn run_after_fork(_: extern "C" fn()) {}

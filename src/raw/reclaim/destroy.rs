//! Running many destructors, any of which may panic.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::NonNull;

/// Drops entries and holds back the first panic, so that every entry is dropped exactly once and
/// panics in two entries cannot abort the process.
#[derive(Default)]
pub(in crate::raw) struct Destroyer {
    panic: Option<Box<dyn Any + Send>>,
}

impl Destroyer {
    /// # Safety
    ///
    /// The entry must be initialised, and nothing may use it now or later.
    #[inline]
    pub(in crate::raw) unsafe fn destroy<T>(&mut self, entry: NonNull<T>) {
        // SAFETY: the caller gives the entry up.
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| unsafe { entry.drop_in_place() })) {
            if self.panic.is_none() { self.panic = Some(panic) } else { discard(panic) }
        }
    }

    /// Passes the panic on, unless the thread is unwinding already.
    pub(in crate::raw) fn finish(self) {
        match self.panic {
            Some(panic) if !std::thread::panicking() => resume_unwind(panic),
            Some(panic) => discard(panic),
            None => {}
        }
    }
}

/// Drops a panic's payload, which is user code too and may panic with another.
#[cold]
fn discard(mut payload: Box<dyn Any + Send>) {
    for _ in 0..16 {
        let Err(next) = catch_unwind(AssertUnwindSafe(|| drop(payload))) else { return };
        payload = next;
    }
    // The chain may have no end.
    std::mem::forget(payload);
}

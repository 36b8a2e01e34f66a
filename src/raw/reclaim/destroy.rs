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
        let drop_entry = || unsafe { entry.drop_in_place() };
        if let Err(panic) = catch_unwind(AssertUnwindSafe(drop_entry)) {
            self.keep_if_first(panic);
        }
    }

    #[cold]
    fn keep_if_first(&mut self, panic: Box<dyn Any + Send>) {
        match self.panic {
            None => self.panic = Some(panic),
            Some(_) => discard(panic),
        }
    }

    pub(super) fn has_caught_panic(&self) -> bool {
        self.panic.is_some()
    }

    /// Lets the panic end here. The panic hook has reported it already.
    pub(super) fn discard_panic(&mut self) {
        if let Some(panic) = self.panic.take() {
            discard(panic);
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

/// Drops a panic's payload, whose destructor is user code too and may panic with another payload.
#[cold]
fn discard(mut payload: Box<dyn Any + Send>) {
    // The chain of payloads may have no end, so the last is leaked.
    const LONGEST_CHAIN: usize = 16;
    for _ in 0..LONGEST_CHAIN {
        match catch_unwind(AssertUnwindSafe(|| drop(payload))) {
            Ok(()) => return,
            Err(next) => payload = next,
        }
    }
    std::mem::forget(payload);
}

//! Whether the model has failed. A call to loom could then panic again, which would abort.

use std::cell::Cell;

std::thread_local! {
    static FAILED: Cell<bool> = const { Cell::new(false) };
}

/// Forgets the failure of an earlier model on this thread.
pub(super) fn forget() {
    FAILED.set(false);
}

pub(crate) fn has_failed() -> bool {
    FAILED.get()
}

/// Also true while a panic unwinds, which drops the closures of threads that never started before
/// any witness. All that a map's drop does must heed this.
pub(super) fn may_have_failed() -> bool {
    has_failed() || std::thread::panicking()
}

/// Notes the failure if a panic drops it.
pub(super) struct Witness;

impl Drop for Witness {
    fn drop(&mut self) {
        FAILED.set(may_have_failed());
    }
}

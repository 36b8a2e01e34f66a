//! Stands in for `src/steps.rs`, so that a table of a few keys takes several writes to build.

use std::cell::Cell;

pub(crate) const ALWAYS_REBUILDING: bool = false;
pub(crate) const STEP_KEYS: usize = 2;
pub(crate) const STEP_BYTES: usize = usize::MAX;

std::thread_local! {
    /// The models that are not about the steps rebuild each table in one write.
    pub(crate) static IN_STEPS: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn capacity_rebuilt_at_once() -> usize {
    if IN_STEPS.get() { 0 } else { usize::MAX }
}

//! Stands in for `src/sync/cell.rs`.

pub(crate) use loom::cell::UnsafeCell;

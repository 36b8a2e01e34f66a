//! The models of reclamation. `.ci/loom-portable` runs them again on crossbeam's portable `pin`.

mod grace_periods;
mod hazards;
mod pool;
mod streams;

//! The tests that compile programs of their own against this crate.

// The sanitizers would not see into those programs.
#![cfg(not(any(brentmap_asan, brentmap_tsan)))]

mod compile_fail;
mod compiler;
#[cfg(unix)]
mod plugin;

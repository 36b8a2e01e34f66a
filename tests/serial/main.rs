//! The tests that need the process to themselves.
//!
//! All maps share one epoch, so a lookup that is stopped or descheduled in one test would delay the
//! drops of another. Bytes and participants are counted for the whole process too. Every test here
//! therefore runs inside `common::alone`, which lets one run at a time.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/fuse.rs"]
mod fuse;

mod allocations;
mod anywhere;
mod destruction;
mod faults;
mod memory;
#[cfg(brentmap_asan)]
mod poisoning;
mod references;
mod service;
mod watch;

#[global_allocator]
static ALLOCATOR: watch::Watched = watch::Watched;

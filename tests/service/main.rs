//! Promises 1, 7, 9 and 11 as a service meets them: many threads, many maps, and a write now and
//! then. Work is counted by what it allocates, and never timed.

#[path = "../common/mod.rs"]
mod common;
mod crowds;
#[cfg(unix)]
mod fork;
mod independence;
mod price;
mod watch;

#[global_allocator]
static ALLOCATOR: watch::Watched = watch::Watched;

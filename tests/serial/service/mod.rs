//! Promises 1, 9 and 11 as a service meets them: many threads, many maps, and a write now and then.
//! Work is counted by what it allocates, and never timed.

#[cfg(unix)]
mod fork;
mod independence;
mod participants;

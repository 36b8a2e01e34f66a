//! Promises 1, 9 and 11 as a service meets them: many threads, many maps, and a write now and then.
//! Work is counted by what it allocates, and never timed.

#[cfg(unix)]
mod fork;
mod independence;
// It builds a library with the host's compiler, so it cannot run under an emulator.
#[cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]
mod dlopen;
mod participants;

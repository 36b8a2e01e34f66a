//! The stand-ins that show the maps to a user's loom model.
//!
//! That model is about the user's code, so it should meet every order of the maps' operations,
//! gain no ordering that they do not give, and spend little on their insides. Hence:
//!
//! - A map's own atomics and locks are loom's to schedule, and a load returns the latest value.
//! - What all maps share is hidden from loom, but for one edge: from a reader to a destructor.
//! - Nothing depends on the time, the machine or the run.
//!
//! The models of the protocol itself, in `loom-tests/`, hide nothing.

mod atomic;
mod execution;
mod failure;
mod fixed;
mod mutex;
pub(crate) mod parking;

use std::time::Instant;

#[allow(unused_imports)]
pub(crate) use loom::sync::atomic::fence;
pub(crate) use loom::thread::yield_now;

pub(crate) use self::atomic::*;
pub(crate) use self::execution::{
    ModelLocal, ModelLocalValue, before_destructors, before_new_map, before_release,
    local as thread_local,
};
pub(crate) use self::fixed::*;
pub(crate) use self::mutex::{Mutex, MutexGuard};
pub(crate) use super::native::{before_scan, briefly, domain};

pub(crate) type InnerMutex<T> = Mutex<T>;
#[allow(dead_code, reason = "not every user of the lock names its guard")]
pub(crate) type InnerMutexGuard<'a, T> = MutexGuard<'a, T>;

/// No load is stale, so there is nothing to order. Loom would take a `SeqCst` fence to order all
/// that came before any other, and miss the user's races.
pub(crate) fn fence_after_unlock() {}

/// Loom's locks do not use parking_lot.
pub(crate) fn prepare_to_sleep() {}

/// With no clock every write is within its sweep budget.
pub(crate) fn now() -> Option<Instant> {
    None
}

/// A wait for other threads. Each pause lets one run until it blocks or is preempted.
#[derive(Default)]
pub(crate) struct Patience {
    pauses: u32,
}

impl Patience {
    pub(crate) fn pause(&mut self) -> bool {
        const PAUSES: u32 = 8;
        self.pauses += 1;
        yield_now();
        self.pauses <= PAUSES
    }
}

//! What the writers and the sweeps of one map share: its backlog, and a summary of that which every
//! write can afford to read.

use std::sync::atomic::Ordering::Relaxed;

use super::backlog::Backlog;
use super::buffer::Buffers;
use crate::sync::{AtomicU32, AtomicUsize, InnerMutex, domain};

/// A summary of the backlog, which tells a write whether to sweep. It is a number, and not an enum,
/// so that it can be kept in an atomic.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct BacklogStatus(u32);

impl BacklogStatus {
    /// A write that retires nothing has nothing to do.
    pub(super) const IDLE: Self = Self(0);
    /// Entries with destructors may be waiting, so a write sweeps if its thread's budget allows.
    pub(super) const WAITING: Self = Self(1);
    /// A lookup, a map hazard or a skipped scan has kept something from a sweep. Nothing announces
    /// when that ends, so some writes sweep even over budget.
    pub(super) const BLOCKED: Self = Self(2);
    /// The next write sweeps.
    pub(super) const DUE: Self = Self(3);
}

/// Every write reads the first cache line, which seldom changes. The atomics here are always
/// Relaxed: they decide only who sweeps and when.
#[repr(C, align(64))]
pub(super) struct ReclaimerState {
    /// A `BacklogStatus`, stored under the backlog's lock.
    status: AtomicU32,
    pub(super) has_destructor: bool,
    /// At zero, the entries count as slow to drop.
    pub(super) slow_sweeps_needed: AtomicU32,
    /// The entries that make a full batch. It falls below `batch_limit` after a write whose sweep
    /// went on dropping past its first round: because destructors removed further entries, or
    /// because a large backlog was being cleared.
    pub(super) batch_len: AtomicUsize,
    pub(super) batch_limit: usize,
    pub(super) buffers: Buffers,
    /// Keeps the locks off the first cache line.
    _padding: u64,
    /// Held by this map's writer that is advancing the epoch, so that the others can wait for it.
    /// It is held for a bounded number of advances, and under it no lock is waited for.
    pub(super) advancing: domain::InnerMutex<()>,
    /// Taken under a shard's lock or under none. No user code and no grace period runs under it.
    pub(super) backlog: InnerMutex<Backlog>,
}

impl ReclaimerState {
    pub(super) fn new(batch_limit: usize, has_destructor: bool) -> Self {
        Self {
            status: AtomicU32::new(BacklogStatus::IDLE.0),
            has_destructor,
            slow_sweeps_needed: AtomicU32::new(1),
            batch_len: AtomicUsize::new(batch_limit),
            batch_limit,
            buffers: Buffers::default(),
            _padding: 0,
            advancing: domain::InnerMutex::new(()),
            backlog: InnerMutex::new(Backlog::default()),
        }
    }

    #[inline(always)]
    pub(super) fn status(&self) -> BacklogStatus {
        BacklogStatus(self.status.load(Relaxed))
    }

    /// Changes the backlog under its lock, and keeps the status true.
    pub(super) fn with_backlog<R>(&self, change: impl FnOnce(&mut Backlog) -> R) -> R {
        let mut backlog = self.backlog.lock();
        let result = change(&mut backlog);
        self.publish_status(&backlog);
        result
    }

    pub(super) fn publish_status(&self, backlog: &Backlog) {
        let status = if backlog.is_due {
            BacklogStatus::DUE
        } else if backlog.is_blocked() {
            BacklogStatus::BLOCKED
        } else if self.has_destructor && backlog.may_have_work() {
            BacklogStatus::WAITING
        } else {
            BacklogStatus::IDLE
        };
        // A store would take the cache line from every other writer.
        if self.status() != status {
            self.status.store(status.0, Relaxed);
        }
    }

    /// The retired entries that have not been dropped yet, in the backlog and in the buffers.
    pub(super) fn retired_len(&self, backlog: &Backlog) -> usize {
        backlog.len() + self.buffers.len()
    }
}

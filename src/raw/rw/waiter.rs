//! What a waiter tells its wait queue, what it is told, and how it is woken.

use std::any::{Any, TypeId};
use std::ptr::NonNull;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::{thread, vec};

use super::word::LockMode;

pub(super) struct Waiter {
    pub(super) mode: LockMode,
    /// Whether the lock is taken for it when its turn comes. Otherwise it is only woken to try.
    pub(super) wants_hand_over: bool,
    pub(super) if_vacant: IfVacant,
    pub(super) waker: Waker,
    pub(super) answer: AnswerCell,
}

/// The parts of a wait queue, each in the order of arrival.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum WaiterClass {
    /// Tasks, and threads that want to write.
    InOrder,
    /// Reading threads that found the lock held by a writer.
    BlockedReader,
    /// Reading threads that found a writer queued. They leave by themselves when their time is up.
    DeferringReader,
    /// Those who want no lock, and wait for a vacant entry to be filled or given up.
    Watcher,
}

/// A waiter's place in its queue.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct QueuePlace {
    pub(super) class: WaiterClass,
    pub(super) arrival: Arrival,
}

/// When a call began to wait. It is higher for those who came later, to any key of the map.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Arrival(pub(super) u64);

/// What a waiter does about an entry that has no value.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum IfVacant {
    /// It passes over the key, as an iterator does.
    Skip,
    /// It waits until the present loader ends, and wants no lock.
    Watch,
    /// It waits to see whether those ahead of it give the key a value, as `get` does.
    Wait,
    /// It waits, and takes the entry over if its turn comes while there is no value.
    TakeOver(Offer),
}

/// The key that a waiter would store.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Offer {
    /// An `Option<K>`, which the queue's lock guards while the waiter is in the queue.
    pub(super) key: NonNull<()>,
    pub(super) purpose: Purpose,
}

// SAFETY: it is only an address until `vacate` follows it, on a thread that has the map. A map that
// two threads have holds keys that are `Send`.
unsafe impl Send for Offer {}

/// What a caller would do with a vacant entry.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// Fill it at once, or hand it to the user as an `Entry`.
    Write,
    /// Run a loader of its own.
    Load,
    /// The same, unless another's loader fails with an error of this type first.
    SharedLoad(TypeId),
}

/// A loader's error, on its way to the waiters that have its type.
pub(super) type SharedError = Arc<dyn Any + Send + Sync>;

/// Why the holder of an entry leaves it without a value.
#[derive(Clone, Copy)]
pub(super) enum VacancyCause<'e> {
    /// A removal, an unused `Entry`, a panic, or an error that is not shared.
    Ordinary,
    /// A loading future was dropped, most likely by a timeout.
    LoaderDropped,
    LoaderFailed(&'e SharedError),
}

/// What a waiter is told when it is taken out of its queue.
pub(super) enum Answer {
    /// It holds the lock, in the mode that it asked for.
    Granted,
    /// It holds the write lock of the entry, which is vacant and has the key that it offered.
    TookOver,
    /// The key had no value at its turn, or the load that it was watching has ended.
    Dismissed,
    /// The load that it was waiting for has failed.
    Failed(SharedError),
    /// It should look at the word again.
    Retry,
}

/// Where a waiter's answer is left. It is filled, and looked at until it is full, only under the
/// queue's lock. So its own lock is never contended.
#[derive(Clone, Default)]
pub(super) struct AnswerCell(Arc<Mutex<Option<Answer>>>);

/// Wakes waiters when it is dropped, which must be under no lock and no pin.
#[must_use]
#[derive(Default)]
pub(super) struct Wakeups(pub(super) Vec<Waker>);

impl Waiter {
    pub(super) fn offer(&self) -> Option<Offer> {
        match self.if_vacant {
            IfVacant::TakeOver(offer) => Some(offer),
            IfVacant::Skip | IfVacant::Watch | IfVacant::Wait => None,
        }
    }

    /// Whether it has a closure or a future that loads the value.
    pub(super) fn has_loader(&self) -> bool {
        self.offer().is_some_and(|offer| offer.purpose != Purpose::Write)
    }

    pub(super) fn accepts(&self, error: &SharedError) -> bool {
        let shares_it = Purpose::SharedLoad(Any::type_id(&**error));
        self.offer().is_some_and(|offer| offer.purpose == shares_it)
    }
}

impl IfVacant {
    /// Whether the waiter is to be told that a load has failed or ended.
    pub(super) fn follows_the_load(self) -> bool {
        matches!(self, Self::Watch | Self::TakeOver(Offer { purpose: Purpose::SharedLoad(_), .. }))
    }
}

impl VacancyCause<'_> {
    /// The cause when a caller with this purpose is dropped while the entry is its own.
    pub(super) fn of_drop(purpose: Purpose) -> Self {
        if purpose == Purpose::Write || thread::panicking() {
            Self::Ordinary
        } else {
            Self::LoaderDropped
        }
    }
}

impl AnswerCell {
    pub(super) fn put(&self, answer: Answer) {
        *self.lock() = Some(answer);
    }

    pub(super) fn is_full(&self) -> bool {
        self.lock().is_some()
    }

    pub(super) fn take(&self) -> Option<Answer> {
        self.lock().take()
    }

    #[inline(never)]
    fn lock(&self) -> MutexGuard<'_, Option<Answer>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Wakeups {
    fn drop(&mut self) {
        /// Goes on after a waker that panics.
        struct Rest<'w>(vec::Drain<'w, Waker>);

        impl Drop for Rest<'_> {
            fn drop(&mut self) {
                for waker in &mut self.0 {
                    waker.wake();
                }
            }
        }

        let mut rest = Rest(self.0.drain(..));
        for waker in &mut rest.0 {
            waker.wake();
        }
    }
}

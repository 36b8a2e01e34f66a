//! Pins and grace periods, on crossbeam-epoch collectors that only this crate uses.
//!
//! A collector is never given a destructor. All that it defers is a signal that a [`Ticket`] has
//! passed, so whichever thread runs the signal, a reader included, runs no user code.
//!
//! Every 128th pin of a thread walks its collector's participants, to see whether the epoch can
//! advance. So that a lookup's cost does not grow with the number of threads, they are divided
//! into groups of bounded size, each with its own collector. A ticket must pass in all of them.

mod clock;
mod group;
mod ticket;

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::atomic::Ordering::SeqCst;

use crossbeam_epoch::{Guard, LocalHandle};

use self::clock::{CLOCK, Clock};
pub(in crate::raw) use self::ticket::Ticket;
use crate::sync::{Arc, fence, thread_local};

thread_local! {
    static MEMBER: Member = Member::join();
}

thread_local! {
    /// The handle of `MEMBER` while that lives. It needs no destructor, so it is one load away.
    static HANDLE: Cell<Option<NonNull<LocalHandle>>> = const { Cell::new(None) };
}

/// Builds the clock if no map has yet, so that no lookup ever waits for that.
pub(in crate::raw) fn start() {
    let _: &Clock = &CLOCK;
}

/// Whether this thread's own participant is unpinned. Pins made after its destruction do not count.
pub(in crate::raw) fn is_unpinned() -> bool {
    MEMBER.try_with(|member| !member.handle.is_pinned()).unwrap_or(true)
}

/// While this lives, no ticket taken after its creation passes.
pub(crate) struct Pin(Guard);

impl Pin {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        match HANDLE.try_with(Cell::get) {
            // SAFETY: `Member` withdraws the pointer before it lets go of the handle.
            Ok(Some(handle)) => Self(unsafe { handle.as_ref() }.pin()),
            _ => Self(pin_slowly()),
        }
    }

    /// Lets go of what this pin protects, unless the thread holds another.
    pub(crate) fn renew(&mut self) {
        self.0.repin();
        // SeqCst: pairs with the fence with which the collector dates a signal, as the one in a new
        // pin does. `repin` has none, and `repin_after` fails once the handle is gone.
        fence(SeqCst);
    }
}

/// A thread's first pin, or one made after its own participant was destroyed.
#[cold]
#[inline(never)]
fn pin_slowly() -> Guard {
    // A temporary participant's guard keeps its participant registered after the handle has gone.
    MEMBER.try_with(|member| member.handle.pin()).unwrap_or_else(|_| CLOCK.temporary().pin())
}

/// A pin that can hand out more pins, each protecting all that it does.
///
/// A fresh [`Pin`] would not do. Once the thread's own participant is destroyed, it comes from a
/// new one, in a later epoch.
pub(in crate::raw) struct SharedPin {
    _pin: Pin,
    handle: Rc<LocalHandle>,
}

impl SharedPin {
    pub(in crate::raw) fn new() -> Self {
        let own = MEMBER.try_with(|member| Rc::clone(&member.handle));
        let handle = own.unwrap_or_else(|_| Rc::new(CLOCK.temporary()));
        Self { _pin: Pin(handle.pin()), handle }
    }

    #[inline]
    pub(in crate::raw) fn share(&self) -> Pin {
        Pin(self.handle.pin())
    }
}

/// A pin that belongs to no thread.
pub(in crate::raw) struct DetachedPin(Guard);

impl DetachedPin {
    #[cfg(feature = "rayon")]
    pub(in crate::raw) fn new() -> Self {
        Self(CLOCK.temporary().pin())
    }
}

// SAFETY: a guard is tied to its thread only because it shares its participant's unsynchronised
// counters and bag with that participant's handle and other guards. Each `DetachedPin` is made
// from a new participant whose handle is dropped at once, so this guard is the only way to them,
// and they move with it. Other threads read only the participant's atomics, and the collector
// keeps nothing in thread-locals.
unsafe impl Send for DetachedPin {}
// SAFETY: the guard is used only through `&mut` or by value.
unsafe impl Sync for DetachedPin {}

/// A thread's own participant.
struct Member {
    handle: ManuallyDrop<Rc<LocalHandle>>,
    clock: Arc<Clock>,
    /// The number of its group.
    group: usize,
}

impl Member {
    #[cold]
    fn join() -> Self {
        let clock = Arc::clone(&CLOCK);
        let (group, handle) = clock.admit();
        let handle = ManuallyDrop::new(Rc::new(handle));
        HANDLE.with(|current| current.set(Some(NonNull::from(&**handle))));
        Self { handle, clock, group }
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        let _ = HANDLE.try_with(|current| current.set(None));
        // SAFETY: the field is not used again.
        let handle = unsafe { ManuallyDrop::take(&mut self.handle) };
        self.clock.dismiss(self.group, handle);
    }
}

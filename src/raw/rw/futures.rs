//! The ways to run the engine's futures.
//!
//! Whatever can wait is written once, as an `async fn` that is told how to wait. A thread runs it
//! through [`run_blocking`], and a task awaits it through [`out_of_line`].

use std::future::poll_fn;
use std::mem::{self, ManuallyDrop};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};

/// A task's call on the whole map yields after this many entries.
const ENTRIES_PER_POLL: u32 = 512;

/// Runs a future that was told not to wait as a task, and so ends in its first poll.
#[inline(always)]
pub(super) fn run_blocking<F: Future>(future: F) -> F::Output {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => unreachable!("only a task's wait is ever pending"),
    }
}

/// A wait whose state is on the heap and whose code is out of line, so that the future of a call
/// that does not wait stays small and quick.
pub(super) struct OutOfLine<F>(ManuallyDrop<Pin<Box<F>>>);

#[inline(always)]
pub(super) fn out_of_line<F>(make_wait: impl FnOnce() -> F) -> OutOfLine<F> {
    cold(move || OutOfLine(ManuallyDrop::new(Box::pin(make_wait()))))
}

/// Runs `work` out of line. Its closure is a copy of what it uses, so the caller's own values need
/// no address, and stay in registers on the path that does not come here.
#[cold]
#[inline(never)]
pub(super) fn cold<R>(work: impl FnOnce() -> R) -> R {
    work()
}

impl<F: Future> Future for OutOfLine<F> {
    type Output = F::Output;

    #[cold]
    #[inline(never)]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
        self.0.as_mut().poll(context)
    }
}

/// Out of line too, so that the drop of the call's own future is small enough to be compiled into
/// its caller, where it comes to nothing.
impl<F> Drop for OutOfLine<F> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the box is not used again.
        let wait = unsafe { ManuallyDrop::take(&mut self.0) };
        cold(move || drop(wait));
    }
}

/// Makes a task's call on the whole map let other tasks run now and then.
pub(super) struct Yielder {
    waiting_as_task: bool,
    entries: u32,
}

impl Yielder {
    pub(super) fn new(waiting_as_task: bool) -> Self {
        Self { waiting_as_task, entries: 0 }
    }

    /// Counts one entry. Returns whether it is time to [`yield_now`].
    #[inline]
    pub(super) fn count_entry(&mut self) -> bool {
        self.entries = (self.entries + 1) % ENTRIES_PER_POLL;
        self.waiting_as_task && self.entries == 0
    }
}

/// Goes to the back of the executor's queue, on any executor.
pub(super) fn yield_now() -> impl Future<Output = ()> {
    let mut has_yielded = false;
    poll_fn(move |context| {
        if mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
}

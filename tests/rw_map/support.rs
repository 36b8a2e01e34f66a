//! What the tests of waiting share.

use std::panic::resume_unwind;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Duration;

/// Runs `test` on a thread of its own, and fails where that would hang.
pub fn finishes<R: Send + 'static>(test: impl FnOnce() -> R + Send + 'static) -> R {
    let (running, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || (test(), running).0);
    let waited = ended.recv_timeout(Duration::from_secs(300));
    assert_ne!(waited, Err(mpsc::RecvTimeoutError::Timeout), "it is stuck");
    thread.join().unwrap_or_else(|panic| resume_unwind(panic))
}

/// Runs `test` while `threads` other threads each call `step` again and again.
pub fn beside<R>(threads: u64, step: impl Fn(u64) + Sync, test: impl FnOnce() -> R) -> R {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        let _stop = crate::common::hooks::finally(|| done.store(true, SeqCst));
        for number in 0..threads {
            let (step, done) = (&step, &done);
            scope.spawn(move || {
                while !done.load(SeqCst) {
                    step(number);
                }
            });
        }
        test()
    })
}

/// Gives other threads every chance to reach the wait that they are heading for.
pub fn settle() {
    thread::sleep(Duration::from_millis(30));
}

/// Notes whether its future has been woken.
pub struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

/// A future that the test polls itself.
pub struct Manual<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + 'a>>,
    pub flag: Arc<Flag>,
}

impl<'a, T> Manual<'a, T> {
    pub fn new(future: impl Future<Output = T> + 'a) -> Self {
        Self { future: Box::pin(future), flag: Arc::new(Flag(AtomicBool::new(true))) }
    }

    /// A future that has been polled once, and has to wait.
    pub fn waiting(future: impl Future<Output = T> + 'a) -> Self {
        let mut manual = Self::new(future);
        assert!(manual.poll().is_pending(), "it did not wait");
        manual
    }

    /// Whether an executor would poll it now.
    pub fn is_woken(&self) -> bool {
        self.flag.0.load(SeqCst)
    }

    pub fn poll(&mut self) -> Poll<T> {
        self.flag.0.store(false, SeqCst);
        self.future.as_mut().poll(&mut Context::from_waker(&Waker::from(Arc::clone(&self.flag))))
    }

    /// The output of a future that should have been woken, and be ready.
    pub fn finish(mut self) -> T {
        assert!(self.is_woken(), "it was not woken");
        let Poll::Ready(output) = self.poll() else { panic!("it is still waiting") };
        output
    }
}

/// Lets other tasks run, on any executor.
pub async fn yield_now() {
    let mut has_yielded = false;
    std::future::poll_fn(|context| match std::mem::replace(&mut has_yielded, true) {
        true => Poll::Ready(()),
        false => {
            context.waker().wake_by_ref();
            Poll::Pending
        }
    })
    .await;
}

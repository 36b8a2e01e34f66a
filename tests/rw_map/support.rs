//! What the tests of waiting share.

use std::panic::resume_unwind;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Duration;

use brentmap::RwMap;

use crate::common::hooks::finally;
use crate::common::together;

/// The map for tests to which the types do not matter. Each other pair of types takes seconds to
/// compile.
pub type Map = RwMap<u64, u64>;

/// Runs `test` on a thread of its own, and fails where that would hang.
pub fn finishes<R: Send + 'static>(test: impl FnOnce() -> R + Send + 'static) -> R {
    let (sender, output) = mpsc::channel();
    finishes_boxed(Box::new(move || sender.send(test()).unwrap()));
    output.recv().unwrap()
}

/// With no type parameter, the code that starts a thread is compiled once.
fn finishes_boxed(test: Box<dyn FnOnce() + Send>) {
    let (running, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _running = running;
        test();
    });
    let waited = ended.recv_timeout(Duration::from_secs(300));
    assert_ne!(waited, Err(mpsc::RecvTimeoutError::Timeout), "it is stuck");
    thread.join().unwrap_or_else(|panic| resume_unwind(panic));
}

/// Runs `test` while `threads` other threads each call `step` again and again, with their numbers.
pub fn beside(threads: u64, step: impl Fn(u64) + Sync, mut test: impl FnMut()) {
    beside_dyn(threads, &step, &mut test);
}

fn beside_dyn(threads: u64, step: &(dyn Fn(u64) + Sync), test: &mut dyn FnMut()) {
    let done = AtomicBool::new(false);
    let repeat = |number| {
        while !done.load(SeqCst) {
            step(number);
        }
    };
    thread::scope(|scope| {
        let _stop = finally(|| done.store(true, SeqCst));
        for number in 0..threads {
            scope.spawn(move || repeat(number));
        }
        test();
    });
}

/// Has `threads` threads call `turn` with their numbers until every one has had `quota` turns, and
/// returns the turns of all. None stops early, so a thread that starves keeps the test from ending.
pub fn until_each_has_had(quota: u64, threads: u64, turn: &(dyn Fn(u64) + Sync)) -> u64 {
    let satisfied = AtomicU64::new(0);
    let all_turns = AtomicU64::new(0);
    together(threads as usize, |number| {
        // If this thread panics, the others must not wait for its quota.
        let _stop = finally(|| satisfied.store(threads, SeqCst));
        let mut turns = 0;
        while satisfied.load(SeqCst) < threads {
            turn(number);
            turns += 1;
            if turns == quota {
                satisfied.fetch_add(1, SeqCst);
            }
        }
        all_turns.fetch_add(turns, SeqCst);
    });
    all_turns.into_inner()
}

/// Asserts that a `call` on many keys ends while `rivals` threads each keep one of them busy.
///
/// The call needs some rounds for each busy key, and more for its timeout to outlast the longest
/// turn. Each rival then gets up to 5 turns for each busy key on an idle machine, and about 20 on a
/// loaded one. A call that starves waits until the rivals rest.
#[track_caller]
pub fn assert_does_not_starve(call: &dyn Fn(), rivals: u64, turn: &(dyn Fn(u64) + Sync)) {
    let turns = turns_during(call, rivals, turn);
    assert!(turns < 50 * rivals, "each of {rivals} rivals had {turns} turns");
}

/// How many turns each of `rivals` threads takes during one `call`, as the median of several calls.
///
/// The rivals rest once they have had 1,000 turns each, so a call that starves still ends.
pub fn turns_during(call: &dyn Fn(), rivals: u64, turn: &(dyn Fn(u64) + Sync)) -> u64 {
    let turns = AtomicU64::new(0);
    let limit = AtomicU64::new(0);
    let compete = |rival| {
        if turns.load(SeqCst) < limit.load(SeqCst) {
            turn(rival);
            turns.fetch_add(1, SeqCst);
        } else {
            work();
        }
    };
    let mut counts = Vec::new();
    beside(rivals, compete, || {
        for _ in 0..11 {
            let start = turns.load(SeqCst);
            limit.store(u64::MAX, SeqCst);
            while turns.load(SeqCst) < start + 2 * rivals {
                thread::sleep(Duration::from_micros(300));
            }
            let before = turns.load(SeqCst);
            limit.store(before + 1000 * rivals, SeqCst);
            call();
            counts.push(turns.load(SeqCst) - before);
        }
    });
    counts.sort_unstable();
    counts[counts.len() / 2] / rivals
}

/// Stands for what is done under a guard. On a busy machine a waiter has to queue for a core, and
/// the yield makes each turn do so too. So load adds few turns to a wait for one key.
pub fn work() {
    thread::sleep(Duration::from_millis(1));
    thread::yield_now();
}

/// Keeps a guard for the length of some [`work`].
pub fn work_under<G>(_guard: G) {
    work();
}

/// Now and then lets other threads run. Under a guard, that makes them queue even on one core.
pub fn sometimes_yield() {
    match fastrand::u8(..) {
        0 => thread::sleep(Duration::from_micros(200)),
        1..8 => thread::yield_now(),
        _ => {}
    }
}

/// Gives other threads every chance to reach the wait that they are heading for.
pub fn settle() {
    thread::sleep(Duration::from_millis(30));
}

/// Another test's lookup can be stopped for long enough to keep some room from being freed.
pub fn is_true_after_shrinking(shrink: &dyn Fn(), is_small: &dyn Fn() -> bool) -> bool {
    for _ in 0..50 {
        shrink();
        if is_small() {
            return true;
        }
    }
    false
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
    #[track_caller]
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
        let waker = Waker::from(Arc::clone(&self.flag));
        self.future.as_mut().poll(&mut Context::from_waker(&waker))
    }

    /// Polls it for as long as an executor would: until it is ready, or is no longer woken.
    pub fn run(&mut self) -> Poll<T> {
        while self.is_woken() {
            if let Poll::Ready(output) = self.poll() {
                return Poll::Ready(output);
            }
        }
        Poll::Pending
    }

    /// The output of a future that should have been woken, and be ready.
    #[track_caller]
    pub fn finish(mut self) -> T {
        assert!(self.is_woken(), "it was not woken");
        let Poll::Ready(output) = self.poll() else { panic!("it is still waiting") };
        output
    }
}

struct Callback(Box<dyn Fn() + Send + Sync>);

impl Wake for Callback {
    fn wake(self: Arc<Self>) {
        self.0();
    }
}

/// A waker that runs `call` when it is woken.
pub fn waker(call: impl Fn() + Send + Sync + 'static) -> Waker {
    Waker::from(Arc::new(Callback(Box::new(call))))
}

/// Lets other tasks run, on any executor.
pub async fn yield_now() {
    let mut has_yielded = false;
    let poll = |context: &mut Context<'_>| {
        if has_yielded {
            return Poll::Ready(());
        }
        has_yielded = true;
        context.waker().wake_by_ref();
        Poll::Pending
    };
    std::future::poll_fn(poll).await;
}

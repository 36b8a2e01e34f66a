//! Ways to run a test's code on other threads.
//!
//! Each passes its closures on as trait objects. Otherwise std's code for starting a thread would
//! be compiled again for every closure, which takes longer than most tests do.

use std::panic::resume_unwind;
use std::sync::{Barrier, Mutex, PoisonError, mpsc};
use std::thread::{self, ScopedJoinHandle};
use std::time::Duration;

use super::hooks::finally;
use super::numbers;

/// What a thread calls to stop until it is told to go on.
type Stop<'a> = &'a (dyn Fn() + Sync);

/// Waits for a thread and its destructors, and passes on its panic.
fn join(thread: ScopedJoinHandle<'_, ()>) {
    if let Err(panic) = thread.join() {
        resume_unwind(panic);
    }
}

/// Lets a closure that can be called only once be called through a reference.
fn once(work: impl FnOnce()) -> impl FnMut() {
    let mut work = Some(work);
    move || work.take().unwrap()()
}

/// Runs `test` while no other test that uses this runs. A lookup that is descheduled midway delays
/// every map's drops, so a program that counts the drops of writes, or bytes, runs all its tests
/// this way.
pub fn alone(test: impl FnOnce() + Send) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    on_another_thread(test);
}

/// Runs `work` on a new thread, and waits for that thread's destructors too.
pub fn on_another_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    fn run(work: &mut (dyn FnMut() + Send)) {
        thread::scope(|scope| join(scope.spawn(work)));
    }
    let mut result = None;
    run(&mut once(|| result = Some(work())));
    result.unwrap()
}

/// Runs `work` on `threads` threads that start together, and gives each its number.
pub fn together(threads: usize, work: impl Fn(u64) + Sync) {
    fn run(threads: usize, work: &(dyn Fn(u64) + Sync)) {
        let start = Barrier::new(threads);
        let member = |number| {
            start.wait();
            work(number);
        };
        beside(threads, &member, &mut || ());
    }
    run(threads, &work);
}

/// Runs `meanwhile` while another thread is stopped in `work`, at its call of the function that it
/// is given. If `meanwhile` has to wait for that thread, the test fails.
pub fn while_stopped(work: impl FnOnce(Stop<'_>) + Send, meanwhile: impl FnOnce()) {
    fn run(work: &mut (dyn FnMut(Stop<'_>) + Send), meanwhile: &mut dyn FnMut()) {
        let (arrive, arrived) = mpsc::channel();
        let (resume, resumed) = mpsc::channel::<()>();
        let resumed = Mutex::new(resumed);
        let stop = move || {
            arrive.send(()).unwrap();
            let waited = resumed.lock().unwrap().recv_timeout(Duration::from_secs(120));
            assert_ne!(waited, Err(mpsc::RecvTimeoutError::Timeout), "the other side is stuck");
        };
        thread::scope(|scope| {
            let stopped = scope.spawn(move || work(&stop));
            arrived.recv().expect("the thread reaches its stop");
            meanwhile();
            drop(resume);
            join(stopped);
        });
    }
    let mut work = Some(work);
    run(&mut |stop| work.take().unwrap()(stop), &mut once(meanwhile));
}

/// Runs `test` while `threads` threads that have used a map are asleep.
pub fn among(threads: usize, test: impl FnOnce()) {
    let map = numbers(1);
    beside_sleepers(threads, &|_| assert!(map.contains_key(&0)), &mut once(test));
}

/// Has each of `threads` threads do `work`, one at a time, and runs `test` while they all sleep.
pub fn after_each_has(threads: usize, work: impl Fn(u64) + Sync, test: impl FnOnce()) {
    let turn = Mutex::new(());
    let work_in_turn = |number| {
        let _turn = turn.lock().unwrap();
        work(number);
    };
    beside_sleepers(threads, &work_in_turn, &mut once(test));
}

/// Has each of `threads` threads do `work`, and runs `test` while they all sleep.
fn beside_sleepers(threads: usize, work: &(dyn Fn(u64) + Sync), test: &mut dyn FnMut()) {
    let gate = Barrier::new(threads + 1);
    let member = |number| {
        // Both sides pass the gate twice even if they panic, so that the other does not hang.
        let _sleep = finally(|| {
            gate.wait();
            gate.wait();
        });
        work(number);
    };
    beside(threads, &member, &mut || {
        gate.wait();
        let _wake = finally(|| _ = gate.wait());
        test();
    });
}

/// Starts `threads` threads that each run `member` with their number, runs `meanwhile`, and waits
/// for them.
fn beside(threads: usize, member: &(dyn Fn(u64) + Sync), meanwhile: &mut dyn FnMut()) {
    thread::scope(|scope| {
        let crowd = Vec::from_iter((0..threads as u64).map(|n| scope.spawn(move || member(n))));
        meanwhile();
        for thread in crowd {
            join(thread);
        }
    });
}

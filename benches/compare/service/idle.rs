//! Threads that were once busy, and now sleep.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{RwLock, mpsc};
use std::thread;

/// Runs `work` once so many threads have called `be_busy` and gone to sleep.
pub fn beside_idle(threads: usize, be_busy: impl Fn() + Sync, work: impl FnOnce()) {
    let gate = RwLock::new(());
    let (report, reports) = mpsc::channel();
    thread::scope(|scope| {
        // Dropping this lets the threads go, also when a wrong answer unwinds through here.
        let _shut = gate.write().unwrap();
        for _ in 0..threads {
            let idle = || {
                report.send(catch_unwind(AssertUnwindSafe(&be_busy)).is_ok()).unwrap();
                drop(gate.read());
            };
            let thread = thread::Builder::new().stack_size(256 << 10);
            thread.spawn_scoped(scope, idle).expect("the system allows this many threads");
        }
        assert!(reports.iter().take(threads).all(|was_right| was_right));
        work();
    });
}

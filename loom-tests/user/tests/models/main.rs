//! Models as a user would write them: in another crate, with default constructors, and with loom's
//! default limits and stacks. Without `cargo loom` there are none.

#![cfg(loom)]

mod every_map;
mod maps;
mod references;
mod rw_map;
mod whole_map;

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

use loom::cell::UnsafeCell;
use loom::sync::Arc;
use loom::thread::{self, JoinHandle};

/// Runs every execution of `model` that has at most two preemptions.
fn check(model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(2);
    // Loom takes these from the environment, and passes a model that runs into them.
    (builder.max_duration, builder.max_permutations) = (None, None);
    builder.check(model);
}

/// Each result that some execution gives, in order.
fn outcomes<R: Ord + Send + 'static>(model: impl Fn() -> R + Send + Sync + 'static) -> Vec<R> {
    let seen = std::sync::Arc::new(Mutex::new(BTreeSet::new()));
    let record = std::sync::Arc::clone(&seen);
    check(move || {
        let result = model();
        record.lock().unwrap().insert(result);
    });
    std::mem::take(&mut *seen.lock().unwrap()).into_iter().collect()
}

/// Checks that `model` fails, with these words and without aborting the process.
fn fails_with(words: &str, model: impl Fn() + Send + Sync + 'static) {
    let panic = catch_unwind(AssertUnwindSafe(|| check(model))).expect_err("the model passed");
    let message = panic.downcast_ref::<String>().map(String::as_str);
    let message = message.or(panic.downcast_ref::<&str>().copied()).expect("a message");
    assert!(message.contains(words), "{message}");
}

fn spawn<S: 'static, R: 'static>(
    shared: &Arc<S>,
    work: impl FnOnce(&S) -> R + 'static,
) -> JoinHandle<R> {
    let shared = Arc::clone(shared);
    thread::spawn(move || work(&shared))
}

/// Runs `own` on this thread and `other` on a new one.
fn race<S: 'static, A, B: 'static>(
    shared: &Arc<S>,
    own: impl FnOnce(&S) -> A,
    other: impl FnOnce(&S) -> B + 'static,
) -> (A, B) {
    let other = spawn(shared, other);
    (own(shared), other.join().unwrap())
}

/// Plain data. Loom reports any use of it, its drop included, that races with a write.
#[derive(Default)]
struct Data(UnsafeCell<u32>);

impl Data {
    fn get(&self) -> u32 {
        // SAFETY: loom checks the access.
        self.0.with(|number| unsafe { *number })
    }

    fn set(&self, new: u32) {
        // SAFETY: loom checks the access.
        self.0.with_mut(|number| unsafe { *number = new });
    }
}

impl Drop for Data {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.set(u32::MAX);
        }
    }
}

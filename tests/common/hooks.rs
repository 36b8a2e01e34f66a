//! Ways to run a test's code at an awkward moment.

use std::cell::{Cell, RefCell};
use std::hash::{Hash, Hasher};

use brentmap::Equivalent;

use super::on_another_thread;

/// Runs a closure when it is dropped.
pub struct Finally<F: FnOnce()>(Option<F>);

pub fn finally<F: FnOnce()>(act: F) -> Finally<F> {
    Finally(Some(act))
}

impl<F: FnOnce()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0.take().unwrap()();
    }
}

/// A query for a `u64` key that runs a closure in the middle of its lookup, when it meets that key.
pub struct Midway<F>(u64, Cell<Option<F>>);

pub fn midway<F: FnOnce()>(key: u64, act: F) -> Midway<F> {
    Midway(key, Cell::new(Some(act)))
}

impl<F> Hash for Midway<F> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl<F: FnOnce()> Equivalent<u64> for Midway<F> {
    fn equivalent(&self, key: &u64) -> bool {
        if self.0 == *key {
            if let Some(act) = self.1.take() {
                act();
            }
        }
        // The key is read again, so a checker notices if it has been freed meanwhile.
        self.0 == *std::hint::black_box(key)
    }
}

type Hook = RefCell<Option<Finally<Box<dyn FnOnce()>>>>;

thread_local! {
    static EARLY: Hook = const { RefCell::new(None) };
    static LATE: Hook = const { RefCell::new(None) };
}

/// Has a thread-local destructor run `last_act`. A thread's first call fixes that destructor's
/// place among the others, and a later one runs the act that it replaces.
pub fn at_thread_exit(last_act: impl FnOnce() + 'static) {
    EARLY.set(Some(finally(Box::new(last_act))));
}

/// Runs `work` on a new thread, and `last_act` in two of its thread-local destructors. In whichever
/// order those run, one of the two comes after all that `work` set up.
pub fn around_thread_exit(work: impl FnOnce() + Send, last_act: fn()) {
    on_another_thread(|| {
        at_thread_exit(last_act);
        work();
        LATE.set(Some(finally(Box::new(last_act))));
    });
}

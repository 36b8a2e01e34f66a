//! Keys and values that panic at a chosen call, and a script that is run once for each such call.

#![allow(dead_code, reason = "each program uses a different part")]

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    Hash,
    Eq,
    Clone,
    Drop,
    Closure,
}

/// The payload of an injected panic.
pub struct Injected;

thread_local! {
    /// The kind of call that will panic, and how many of that kind succeed first.
    pub static FUSE: Cell<Option<(Call, usize)>> = const { Cell::new(None) };
    static ALIVE: RefCell<HashSet<u64>> = RefCell::default();
    static SERIAL: Cell<u64> = const { Cell::new(0) };
}

/// Panics if this is the chosen call.
pub fn call(kind: Call) {
    match FUSE.get() {
        Some((armed, 0)) if armed == kind => {
            FUSE.set(None);
            resume_unwind(Box::new(Injected));
        }
        Some((armed, left)) if armed == kind => FUSE.set(Some((armed, left - 1))),
        _ => {}
    }
}

/// A key or value, every call on which may panic.
pub struct Item {
    pub number: u64,
    serial: u64,
}

pub fn item(number: u64) -> Item {
    let serial = SERIAL.get();
    SERIAL.set(serial + 1);
    ALIVE.with_borrow_mut(|alive| alive.insert(serial));
    Item { number, serial }
}

/// What a closure makes.
pub fn made(number: u64) -> Item {
    call(Call::Closure);
    item(number)
}

impl Hash for Item {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        call(Call::Hash);
        self.number.hash(hasher);
    }
}

impl PartialEq for Item {
    fn eq(&self, other: &Self) -> bool {
        call(Call::Eq);
        self.number == other.number
    }
}

impl Eq for Item {}

impl Clone for Item {
    fn clone(&self) -> Self {
        call(Call::Clone);
        item(self.number)
    }
}

impl Drop for Item {
    fn drop(&mut self) {
        assert!(ALIVE.with_borrow_mut(|alive| alive.remove(&self.serial)), "dropped twice");
        call(Call::Drop);
    }
}

/// A key with so many hashes, chosen at random, which equals another one time in so many.
#[derive(Clone, Copy, bytemuck::NoUninit)]
#[repr(C)]
pub struct Erratic(pub u64, pub u64);

impl Hash for Erratic {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        fastrand::u64(..self.0).hash(hasher);
    }
}

impl PartialEq for Erratic {
    fn eq(&self, _: &Self) -> bool {
        fastrand::u64(..self.1) == 0
    }
}

impl Eq for Erratic {}

/// The items that this thread has made and not dropped.
pub fn alive() -> usize {
    ALIVE.with_borrow(HashSet::len)
}

/// Whether `work` was ended by an injected panic. Any other panic is passed on.
pub fn panics(work: impl FnOnce()) -> bool {
    match catch_unwind(AssertUnwindSafe(work)) {
        Err(panic) if !panic.is::<Injected>() => resume_unwind(panic),
        outcome => outcome.is_err(),
    }
}

pub type Contents = HashMap<u64, u64>;

/// An operation on a key, and what it does to the contents.
pub type Step<M> = (fn(&M, u64), fn(&mut Contents, u64));

/// A map of items, and a script for it.
pub trait Subject: Sized {
    fn empty() -> Self;

    fn script() -> impl Iterator<Item = (Step<Self>, u64)>;

    /// The contents, after checking that the map is whole and that no reference to it was leaked.
    fn contents(&self) -> Contents;
}

/// Panics at each call of each kind in turn. The script must make at least so many of each.
pub fn panic_at_every_call<M: Subject>(least_calls: impl IntoIterator<Item = (Call, usize)>) {
    for (kind, least) in least_calls {
        let calls = (0..).take_while(|&after| survives::<M>(kind, after)).count();
        assert!(calls >= least, "the script made only {calls} calls of {kind:?}");
    }
}

/// Runs the script with one panic. Returns whether the script made enough calls to reach it.
fn survives<M: Subject>(kind: Call, after: usize) -> bool {
    let map = M::empty();
    let mut model = Contents::new();
    FUSE.set(Some((kind, after)));
    for ((operate, expect), key) in M::script() {
        if panics(|| operate(&map, key)) {
            // Each key is as it was before the step, or as the step would have left it.
            let before = model.clone();
            let found = map.contents();
            expect(&mut model, key);
            for key in before.keys().chain(model.keys()).chain(found.keys()) {
                assert!([before.get(key), model.get(key)].contains(&found.get(key)));
            }
            model = found;
        } else {
            expect(&mut model, key);
        }
    }
    let fuse = FUSE.take();
    assert_eq!(map.contents(), model);
    FUSE.set(fuse);
    panics(|| drop(map));
    assert_eq!(alive(), 0, "leaked after {after} calls of {kind:?}");
    FUSE.take().is_none()
}

//! The models, and what they share.

mod index;
mod inline;
mod lookups;
mod reclaim;
mod rw;
mod shards;
mod snapshots;
mod steps;
mod writers;

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use loom::cell::UnsafeCell;
use loom::sync::mpsc;

use crate::hash::Router;
use crate::map::BrentMap;
use crate::sizes::SWEEPS;

/// Runs every execution of `model` that has at most `preemptions` preemptions, and checks that
/// the executions between them gave exactly the `expected` results. That shows both that nothing
/// else can happen and that the race was really run.
fn check<R: Ord + Debug + Send + 'static>(
    preemptions: Option<usize>,
    expected: impl IntoIterator<Item = R>,
    model: impl Fn(Lead) -> R + Copy + Send + Sync + 'static,
) {
    let expected = Arc::new(BTreeSet::from_iter(expected));
    let seen = Arc::new(Mutex::new(BTreeSet::new()));
    for lead in [Lead::First, Lead::Second] {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound = preemptions;
        builder.max_branches = 20_000;
        builder.expect_explicit_explore = true;
        // Loom takes these from the environment, and passes a model that runs into them.
        (builder.max_duration, builder.max_permutations) = (None, None);
        let seen = Arc::clone(&seen);
        builder.check(move || {
            let result = model(lead);
            seen.lock().unwrap().insert(result);
        });
    }
    assert_eq!(*seen.lock().unwrap(), *expected);
}

/// Which side of a race runs on the model's main thread, and so starts first. Loom's search
/// remembers only the last access to each atomic, so the two choices find different executions.
#[derive(Clone, Copy)]
enum Lead {
    First,
    Second,
}

impl Lead {
    /// Runs two threads on `shared`. Only what they do is explored: the new thread has joined the
    /// collector before, and leaves it after.
    fn race<S: 'static, A: 'static, B: 'static>(
        self,
        shared: &Rc<S>,
        first: impl FnOnce(&S) -> A + 'static,
        second: impl FnOnce(&S) -> B + 'static,
    ) -> (A, B) {
        match self {
            Self::First => beside(shared, first, second),
            Self::Second => {
                let (second, first) = beside(shared, second, first);
                (first, second)
            }
        }
    }

    /// As `race`, but the new thread's joining and leaving, if it uses a map, are explored too.
    fn race_with_newcomer<S: 'static, A: 'static, B: 'static>(
        self,
        shared: &Rc<S>,
        first: impl FnOnce(&S) -> A + 'static,
        second: impl FnOnce(&S) -> B + 'static,
    ) -> (A, B) {
        loom::explore();
        let results = match self {
            Self::First => {
                let second = spawn(shared, second);
                (first(shared), second.join().unwrap())
            }
            Self::Second => {
                let first = spawn(shared, first);
                let second = second(shared);
                (first.join().unwrap(), second)
            }
        };
        loom::stop_exploring();
        results
    }
}

fn beside<S: 'static, A, B: 'static>(
    shared: &Rc<S>,
    own: impl FnOnce(&S) -> A,
    other: impl FnOnce(&S) -> B + 'static,
) -> (A, B) {
    let signals = Rc::new([(); 4].map(|()| Signal::default()));
    let theirs = Rc::clone(&signals);
    let thread = spawn(shared, move |shared| {
        let [joined, started, finished, ended] = &*theirs;
        assert!(!BrentMap::<u8, u8>::builder().shards(1).build().contains_key(&0));
        joined.give();
        started.wait();
        let result = other(shared);
        finished.give();
        ended.wait();
        result
    });
    let [joined, started, finished, ended] = &*signals;
    joined.wait();
    started.give();
    loom::explore();
    let result = own(shared);
    finished.wait();
    loom::stop_exploring();
    ended.give();
    let other = thread.join().unwrap();
    // Loom's `join` does not wait for thread-local destructors.
    loom::thread::yield_now();
    (result, other)
}

/// Runs `race` with no sweep, for a model that is not about them. Each multiplies the executions.
fn without_sweeps<R>(race: impl FnOnce() -> R) -> R {
    SWEEPS.set(false);
    let result = race();
    SWEEPS.set(true);
    result
}

/// One thread's word to another that it has come so far.
struct Signal(mpsc::Sender<()>, mpsc::Receiver<()>);

impl Default for Signal {
    fn default() -> Self {
        let (sender, receiver) = mpsc::channel();
        Self(sender, receiver)
    }
}

impl Signal {
    fn give(&self) {
        self.0.send(()).unwrap();
    }

    fn wait(&self) {
        self.1.recv().unwrap();
    }
}

/// Loom's threads take turns on one real thread, so an `Rc` serves and adds no executions.
fn spawn<S: 'static, R: 'static>(
    shared: &Rc<S>,
    work: impl FnOnce(&S) -> R + 'static,
) -> loom::thread::JoinHandle<R> {
    let shared = Rc::clone(shared);
    loom::thread::spawn(move || work(&shared))
}

/// A key or value. Loom reports any read of it that races with its creation or its drop, and any
/// that is never dropped.
struct Watched(UnsafeCell<Option<u64>>, loom::alloc::Track<()>);

impl Watched {
    fn new(number: u64) -> Self {
        Self(UnsafeCell::new(Some(number)), loom::alloc::Track::new(()))
    }

    fn get(&self) -> u64 {
        // SAFETY: loom checks the access.
        self.0.with(|number| unsafe { *number }).expect("read after its drop")
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: loom checks the access.
            self.0.with_mut(|number| unsafe { (*number).take() }).expect("dropped twice");
        }
    }
}

impl Hash for Watched {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.get().hash(hasher);
    }
}

impl PartialEq for Watched {
    fn eq(&self, other: &Self) -> bool {
        self.get() == other.get()
    }
}

impl Eq for Watched {}

impl equivalent::Equivalent<Watched> for u64 {
    fn equivalent(&self, key: &Watched) -> bool {
        *self == key.get()
    }
}

#[derive(Default)]
struct Identity(u64);

impl Hasher for Identity {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = u64::from_ne_bytes(bytes.try_into().unwrap());
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

type Map = BrentMap<Watched, Watched, BuildHasherDefault<Identity>>;

/// A key with this tag, and this home in an index of four buckets. There, an even tag steps to
/// the next bucket and an odd one to the previous.
fn key(home: usize, tag: u8) -> u64 {
    let router = Router::new(BuildHasherDefault::<Identity>::default());
    let fits =
        |key: &u64| (router.route(key).home(62), router.route(key).tag_bits()) == (home, tag);
    (0..).find(fits).unwrap()
}

/// A map of one shard in which each of `keys` has the value 0.
fn map_of(capacity: usize, keys: &[u64]) -> Rc<Map> {
    let hasher = BuildHasherDefault::default();
    let map = BrentMap::builder().shards(1).capacity(capacity).hasher(hasher).build();
    keys.iter().for_each(|&key| assert_eq!(insert(&map, key, 0), None));
    // The main thread joins the collector here, outside the race.
    assert!(!map.contains_key(&u64::MAX) && map.reclaim());
    Rc::new(map)
}

fn insert(map: &Map, key: u64, value: u64) -> Option<u64> {
    map.insert(Watched::new(key), Watched::new(value)).map(|old| old.get())
}

fn remove(map: &Map, key: u64) -> Option<u64> {
    map.remove(&key).map(|old| old.get())
}

fn get(map: &Map, key: u64) -> Option<u64> {
    map.get(&key).map(|value| value.get())
}

/// Where a key's entry lives.
fn slot(map: &Map, key: u64) -> *const Watched {
    map.get(&key).unwrap().value()
}

/// Buckets visited to find a key.
fn probes(map: &Map, key: u64) -> usize {
    let pinned = map.raw.pin();
    let route = map.router.route(&key);
    let entry = pinned.find(route, |(candidate, _)| candidate.get() == key).unwrap();
    pinned.probes(route, entry).unwrap()
}

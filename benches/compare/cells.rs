//! One throughput cell: a workload on maps of one key type and size, which take turns.

use std::cell::OnceCell;
use std::fmt::{self, Debug};
use std::hint::black_box;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::data::Key;
use crate::maps::{Counts, Role, Writes};
use crate::measure::{Rounds, in_turn, timed};
use crate::workloads::{ITERATE, Script, Workload, add_all, total};

/// From this size up, a map is far larger than the caches.
pub const LARGE: u64 = 1_000_000;

#[derive(Clone, Copy)]
pub struct Cell {
    pub key: &'static str,
    pub len: u64,
    pub threads: usize,
    pub workload: Workload,
}

impl Cell {
    /// How many rounds it is worth.
    pub fn rounds(&self) -> usize {
        match (self.workload, self.len) {
            (Workload::Fill | ITERATE, LARGE..) => 3,
            (Workload::Count, _) | (_, 50_000..) => 5,
            _ => 7,
        }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/t{}/{}", self.key, self.len, self.threads, self.workload)
    }
}

/// One contender's map.
pub trait Subject<K>: Sync {
    fn grow(&mut self, numbers: Range<u64>);

    fn can_play(&self, _: Workload) -> bool {
        true
    }

    /// Whether a panic or a wrong answer only takes it out of the cell. leapfrog has lost keys.
    fn is_excused(&self) -> bool {
        false
    }

    /// Runs a script, and returns its sum.
    fn play(&self, workload: Workload, script: &Script<K>) -> u64;
}

pub type Subjects<Id, K> = Vec<(Id, Box<dyn Subject<K>>)>;

pub struct Concurrent<M>(pub M);

impl<M: Writes> Subject<M::Key> for Concurrent<M> {
    fn grow(&mut self, numbers: Range<u64>) {
        add_all(&self.0, numbers);
    }

    fn is_excused(&self) -> bool {
        M::CONTENDER.role == Role::Reference
    }

    fn play(&self, workload: Workload, script: &Script<M::Key>) -> u64 {
        match workload {
            Workload::Read(how) => script.read(&self.0, how),
            _ => script.mix(&self.0),
        }
    }
}

/// An empty map with its default settings.
pub fn subject<M: Writes>() -> Box<dyn Subject<M::Key>> {
    Box::new(Concurrent(M::create(0)))
}

/// Has `grow` add the entries below `len` to each of so many maps, in turns and on one thread.
///
/// Where a map's memory comes from matters. Of several identical large maps built one after the
/// other, the first is an eighth slower. scc is slower if another thread built it.
pub fn grow_in_turns(maps: usize, len: u64, mut grow: impl FnMut(usize, Range<u64>)) {
    const TURNS: u64 = 32;
    for turn in 0..TURNS {
        for at in in_turn(turn as usize, maps) {
            grow(at, len * turn / TURNS..len * (turn + 1) / TURNS);
        }
    }
}

/// Grows every map to `len` entries.
pub fn grown<Id, K>(mut subjects: Subjects<Id, K>, len: u64) -> Subjects<Id, K> {
    grow_in_turns(subjects.len(), len, |at, numbers| subjects[at].1.grow(numbers));
    subjects
}

/// What the threads of a cell do to a grown map: for each, a script to warm up and one to time.
pub struct Scripts<K> {
    cell: Cell,
    by_thread: Vec<[Script<K>; 2]>,
    passes: usize,
}

impl<K: Key> Scripts<K> {
    pub fn new(cell: Cell) -> Self {
        // A script is too long for the branch predictor to learn, and in a large map it touches
        // more than the caches hold. A different one warms up what the last contender evicted.
        let (steps, passes) = match (cell.workload, cell.len) {
            (ITERATE, len) => (0, (400_000 / len as usize).max(1)),
            (_, 50_000..) => (60_000, 1),
            _ => (40_000, 2),
        };
        let script = |stream| Script::new(cell.workload, cell.len, steps, stream as u64);
        let pair = |thread| [2 * thread, 2 * thread + 1].map(script);
        Self { cell, by_thread: (0..cell.threads).map(pair).collect(), passes }
    }

    /// Operations per second. The workload is the cell's own, or another way to look up its keys.
    pub fn speed(
        &self,
        id: impl Debug + Sync,
        subject: &dyn Subject<K>,
        workload: Workload,
    ) -> f64 {
        let Self { cell, by_thread, passes } = self;
        let play = |script: &Script<K>| {
            let sum = subject.play(workload, black_box(script));
            assert_eq!(sum, script.sum, "{id:?} gave wrong answers in {cell}");
        };
        let warms_up = workload != ITERATE || cell.len < LARGE;
        let warm_up = |thread: usize| {
            if warms_up {
                play(&by_thread[thread][0]);
            }
        };
        let work = |thread: usize, ()| {
            for _ in 0..*passes {
                play(&by_thread[thread][1]);
            }
        };
        let operations: usize = by_thread.iter().map(|[_, script]| script.operations).sum();
        (operations * passes) as f64 / timed(cell.threads, warm_up, work)
    }
}

/// Runs a cell whose workload needs grown maps.
pub fn script_cell<Id: Copy + Eq + Debug + Sync, K: Key>(
    cell: Cell,
    rounds: usize,
    subjects: &Subjects<Id, K>,
) -> Rounds<Id> {
    let scripts = Scripts::new(cell);
    Rounds::run(rounds, subjects, |id, subject| {
        if !subject.can_play(cell.workload) {
            return None;
        }
        let run = || scripts.speed(id, &**subject, cell.workload);
        if subject.is_excused() { catch_unwind(AssertUnwindSafe(run)).ok() } else { Some(run()) }
    })
}

/// Fills a new map with the given entries on so many threads, and returns the seconds taken.
type Filler<K> = fn(&[(K, u64)], usize) -> f64;

/// Counts the keys of each thread's script in a new map, and returns the seconds taken.
type Counter<K> = fn(&[Script<K>]) -> f64;

/// How to run one contender.
pub struct Entrant<K> {
    pub empty: fn() -> Box<dyn Subject<K>>,
    pub fill: Option<Filler<K>>,
    pub count: Option<Counter<K>>,
}

pub fn entrant<M: Counts>() -> Entrant<M::Key> {
    Entrant { count: Some(count::<M>), ..uncounting_entrant::<M>() }
}

pub fn uncounting_entrant<M: Writes<Value = u64>>() -> Entrant<M::Key> {
    Entrant { empty: subject::<M>, fill: Some(fill::<M>), count: None }
}

fn fill<M: Writes<Value = u64>>(entries: &[(M::Key, u64)], threads: usize) -> f64 {
    let map = M::create(0);
    let share = |thread| entries.iter().skip(thread).step_by(threads).cloned().collect();
    let add = |_, share: Vec<_>| {
        for (key, n) in share {
            assert!(map.add(key, n));
        }
    };
    let seconds = timed(threads, share, add);
    assert_eq!(map.sum_all(), total(entries.len() as u64));
    seconds
}

fn count<M: Counts>(scripts: &[Script<M::Key>]) -> f64 {
    let map = M::create(0);
    let seconds = timed(scripts.len(), |_| (), |thread, ()| scripts[thread].count(&map));
    assert_eq!(map.sum_all(), scripts.iter().map(|script| script.operations as u64).sum());
    seconds
}

/// The contenders in the cells of one key type and size. Their maps are grown when first needed.
pub struct Field<'a, Id, K> {
    entrants: &'a [(Id, Entrant<K>)],
    len: u64,
    subjects: OnceCell<Subjects<Id, K>>,
}

impl<'a, Id: Copy + Eq + Debug + Sync, K: Key> Field<'a, Id, K> {
    pub fn new(entrants: &'a [(Id, Entrant<K>)], len: u64) -> Self {
        Self { entrants, len, subjects: OnceCell::new() }
    }

    pub fn cell(&self, workload: Workload, threads: usize) -> Cell {
        Cell { key: K::NAME, len: self.len, threads, workload }
    }

    pub fn run(&self, cell: Cell, rounds: usize) -> Rounds<Id> {
        let empty = || self.entrants.iter().map(|(id, entrant)| (*id, (entrant.empty)())).collect();
        match cell.workload {
            Workload::Fill => self.fill(cell.threads, rounds),
            Workload::Count => self.count(cell.threads, rounds),
            _ => script_cell(cell, rounds, self.subjects.get_or_init(|| grown(empty(), self.len))),
        }
    }

    fn fill(&self, threads: usize, rounds: usize) -> Rounds<Id> {
        let entries: Vec<_> = (0..self.len).map(|n| (K::nth(n), n + 1)).collect();
        let repeats = (30_000 / entries.len()).max(1);
        Rounds::run(rounds, self.entrants, |_, entrant| {
            let fill = entrant.fill?;
            let seconds: f64 = (0..repeats).map(|_| fill(&entries, threads)).sum();
            Some((entries.len() * repeats) as f64 / seconds)
        })
    }

    fn count(&self, threads: usize, rounds: usize) -> Rounds<Id> {
        // Most steps find their key, as they do when words are counted.
        let steps = (5 * self.len as usize).max(120_000) / threads;
        let script = |thread| Script::new(Workload::Count, self.len, steps, thread as u64);
        let scripts: Vec<_> = (0..threads).map(script).collect();
        Rounds::run(rounds, self.entrants, |_, entrant| {
            Some((steps * threads) as f64 / entrant.count?(&scripts))
        })
    }
}

//! The throughput cells: each workload, by key type, size and thread count.

use std::fmt;
use std::hint::black_box;
use std::ops::Range;

use crate::Options;
use crate::contenders::{Key, Leap, NAMES, Reads, Unsynchronised, Writes, each_general};
use crate::measure::{Rounds, timed};
use crate::workloads::{Read, Script, WORKLOADS, Workload};

/// From resident in L1 to far beyond any cache, and at various points between two growths.
const SIZES: [u64; 5] = [800, 9500, 85_000, 1_000_000, 10_000_000];

/// One more round of filling at the largest size would take as long as all the other cells.
const LARGEST_FILL: u64 = 1_000_000;

pub struct Cell {
    pub key: &'static str,
    pub len: u64,
    pub threads: usize,
    pub name: &'static str,
    pub workload: Workload,
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/t{}/{}", self.key, self.len, self.threads, self.name)
    }
}

/// One contender's map.
trait Subject<K>: Sync {
    fn grow(&mut self, numbers: Range<u64>);

    /// Runs a script, unless this map cannot.
    fn play(&self, workload: Workload, script: &Script<K>) -> Option<u64>;
}

struct Concurrent<M>(M);

impl<K: Key, M: Writes<K>> Subject<K> for Concurrent<M> {
    fn grow(&mut self, numbers: Range<u64>) {
        numbers.for_each(|n| assert!(self.0.add(K::nth(n), n + 1)));
    }

    fn play(&self, workload: Workload, script: &Script<K>) -> Option<u64> {
        match workload {
            Workload::Read(how) => Some(script.read(&self.0, how)),
            _ => Some(script.mix(&self.0)),
        }
    }
}

impl<K: Key> Subject<K> for Unsynchronised<K> {
    fn grow(&mut self, numbers: Range<u64>) {
        numbers.for_each(|n| assert!(self.insert(K::nth(n), n + 1).is_none()));
    }

    fn play(&self, workload: Workload, script: &Script<K>) -> Option<u64> {
        let Workload::Read(how) = workload else { return None };
        Some(script.read(self, how))
    }
}

/// Fills new maps with the given entries on the given threads, and returns the seconds taken.
type Filler<K> = fn(&[(K, u64)], usize, usize) -> f64;

/// How to run one contender.
struct Entrant<K> {
    empty: fn() -> Box<dyn Subject<K>>,
    fill: Option<Filler<K>>,
}

fn entrant<K: Key, M: Writes<K>>() -> Entrant<K> {
    Entrant { empty: || Box::new(Concurrent(M::create(0))), fill: Some(fill::<K, M>) }
}

fn read_only_entrant<K: Key>() -> Entrant<K> {
    Entrant { empty: || Box::new(Unsynchronised::default()), fill: None }
}

/// Grows every contender's map to `len` entries, in turns and on one thread.
///
/// Where a map's memory comes from matters. Of several identical large maps built one after the
/// other, the first is an eighth slower. scc is slower if another thread built it.
fn grown<K>(entrants: &[Entrant<K>], len: u64) -> Vec<Box<dyn Subject<K>>> {
    const TURNS: u64 = 32;
    let mut subjects: Vec<_> = entrants.iter().map(|entrant| (entrant.empty)()).collect();
    for turn in 0..TURNS {
        let numbers = len * turn / TURNS..len * (turn + 1) / TURNS;
        subjects.iter_mut().for_each(|subject| subject.grow(numbers.clone()));
    }
    subjects
}

fn fill<K: Key, M: Writes<K>>(entries: &[(K, u64)], threads: usize, repeats: usize) -> f64 {
    let once = |_| {
        let map = M::create(0);
        let share = |thread| entries.iter().skip(thread).step_by(threads).cloned().collect();
        let add =
            |_, share: Vec<_>| share.into_iter().for_each(|(key, n)| assert!(map.add(key, n)));
        let seconds = timed(threads, share, add);
        assert_eq!(Reads::sum_all(&map), entries.iter().map(|(_, value)| value).sum());
        seconds
    };
    (0..repeats).map(once).sum()
}

pub fn run(options: &Options) -> Vec<(Cell, Rounds)> {
    let mut results = Vec::new();
    let last = [read_only_entrant(), entrant::<u64, Leap>()];
    let entrants = Vec::from_iter(each_general!(u64, entrant()).into_iter().chain(last));
    SIZES.into_iter().for_each(|len| drop(run_size(options, &entrants, len, &mut results)));

    let last = [read_only_entrant()];
    let entrants = Vec::from_iter(each_general!(String, entrant()).into_iter().chain(last));
    let [smaller @ .., largest] = SIZES;
    smaller.into_iter().for_each(|len| drop(run_size(options, &entrants, len, &mut results)));
    // Freeing these keys one by one would take a twentieth of the whole run.
    std::mem::forget(run_size(options, &entrants, largest, &mut results));
    results
}

/// Runs the wanted cells of one key type and size, and returns the maps if any cell needed them.
fn run_size<K: Key>(
    options: &Options,
    entrants: &[Entrant<K>],
    len: u64,
    results: &mut Vec<(Cell, Rounds)>,
) -> Option<Vec<Box<dyn Subject<K>>>> {
    let mut subjects = None;
    let build = || {
        options.progress(format!("building {} maps of {len} {} keys", entrants.len(), K::NAME));
        grown(entrants, len)
    };
    for (name, workload) in WORKLOADS {
        for &threads in &options.threads {
            let cell = Cell { key: K::NAME, len, threads, name, workload };
            if !options.wants(&cell.to_string()) || workload == Workload::Fill && len > LARGEST_FILL
            {
                continue;
            }
            let rounds = match workload {
                Workload::Fill => fill_cell(&cell, entrants),
                _ => script_cell(&cell, subjects.get_or_insert_with(build)),
            };
            options.progress(crate::report::progress_line(&cell, &rounds));
            results.push((cell, rounds));
        }
    }
    subjects
}

fn fill_cell<K: Key>(cell: &Cell, entrants: &[Entrant<K>]) -> Rounds {
    let entries: Vec<_> = (0..cell.len).map(|n| (K::nth(n), n + 1)).collect();
    let repeats = (30_000 / entries.len()).max(1);
    Rounds::run(if cell.len < LARGEST_FILL { 7 } else { 3 }, |contender| {
        let seconds = entrants.get(contender)?.fill?(&entries, cell.threads, repeats);
        Some((entries.len() * repeats) as f64 / seconds)
    })
}

fn script_cell<K: Key>(cell: &Cell, subjects: &[Box<dyn Subject<K>>]) -> Rounds {
    // A script is too long for the branch predictor to learn, and in a large map it touches more
    // than the caches hold. A different one warms up what the last contender evicted.
    let (steps, passes, rounds) = match cell.workload {
        Workload::Read(Read::Iterate) if cell.len >= 1_000_000 => (0, 1, 3),
        Workload::Read(Read::Iterate) => (0, 400_000 / cell.len as usize, 9),
        _ if cell.len >= 1_000_000 => (60_000, 1, if cell.threads == 1 { 5 } else { 7 }),
        _ if cell.len >= 50_000 => (100_000, 1, 7),
        _ => (40_000, 2, 9),
    };
    let script = |stream| Script::<K>::new(cell.workload, cell.len, steps, stream as u64);
    let scripts: Vec<_> =
        (0..cell.threads).map(|thread| [2 * thread, 2 * thread + 1].map(script)).collect();
    let warms_up = steps > 0 || cell.len < 1_000_000;
    let idle = Script::new(Workload::Read(Read::Hit), cell.len, 0, 0);

    Rounds::run(rounds, |contender| {
        let subject = subjects.get(contender)?;
        if let Workload::Mixed { .. } = cell.workload {
            subject.play(cell.workload, &idle)?;
        }
        let play = |script: &Script<K>| {
            let sum = subject.play(cell.workload, black_box(script));
            assert_eq!(sum, Some(script.sum), "{} gave wrong answers in {cell}", NAMES[contender]);
        };
        let warm_up = |thread: usize| warms_up.then(|| play(&scripts[thread][0]));
        let work = |thread: usize, _| (0..passes).for_each(|_| play(&scripts[thread][1]));
        let operations: usize = scripts.iter().map(|[_, script]| script.operations * passes).sum();
        Some(operations as f64 / timed(cell.threads, warm_up, work))
    })
}

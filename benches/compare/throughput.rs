//! Which throughput cells there are: each workload, by key type, size and thread count.

use std::ops::Range;

use crate::cells::{Entrant, Field, LARGE, Subject, entrant, uncounting_entrant};
use crate::contenders::{Unsynchronised, each};
use crate::data::{InlineString, Key};
use crate::maps::{ByMap, Hashing, Reads};
use crate::options::Options;
use crate::report;
use crate::selection::Results;
use crate::workloads::{
    GET_MANY, HIT, MISS, Script, WORKLOADS, WRITE2, WRITE10, WRITE50, Workload,
};

/// From resident in L1 to far beyond any cache, and at various points between two growths.
const SIZES: [u64; 5] = [800, 9500, 85_000, LARGE, 10_000_000];

/// The workloads that also run on one thread, in maps that are not large.
const ALSO_ALONE: [Workload; 2] = [HIT, WRITE50];

impl<K: Key, S: Hashing> Subject<K> for Unsynchronised<K, u64, S> {
    fn grow(&mut self, numbers: Range<u64>) {
        for n in numbers {
            assert!(self.insert(K::nth(n), n + 1).is_none());
        }
    }

    fn can_play(&self, workload: Workload) -> bool {
        matches!(workload, Workload::Read(_))
    }

    fn play(&self, workload: Workload, script: &Script<K>) -> u64 {
        let Workload::Read(how) = workload else {
            panic!("hashbrown cannot be shared for writing")
        };
        script.read(self, how)
    }
}

fn read_only_entrant<M: Reads + Subject<M::Key> + Default + 'static>() -> Entrant<M::Key> {
    Entrant { empty: || Box::new(M::default()), fill: None, count: None }
}

/// Every workload, with u64 and `String` keys, and the chief ones with inline strings.
pub fn run(options: &Options) -> Results {
    let mut numbers = each!(options, plain general: <u64> entrant());
    numbers.extend(each!(options, Unsynchronised: <u64> read_only_entrant()));
    numbers.extend(each!(options, Leap: <u64> uncounting_entrant()));
    let mut strings = each!(options, general: <String> entrant());
    strings.extend(each!(options, Unsynchronised: <String> read_only_entrant()));

    let mut results = run_cells(options, &numbers, &SIZES, &WORKLOADS);
    // A million strings are as far beyond the caches as ten million, which take minutes to build.
    let [sizes @ .., _] = SIZES;
    results.extend(run_cells(options, &strings, &sizes, &WORKLOADS));

    let inline = each!(options, concurrent: <InlineString> uncounting_entrant());
    results.extend(run_cells(options, &inline, &sizes, &[HIT, MISS, WRITE2, WRITE10, WRITE50]));
    results
}

/// A few workloads with keys of 16 and 32 bytes, beside dashmap alone.
pub fn run_wide(options: &Options) -> Results {
    let sizes = [9500, LARGE];
    let workloads = [HIT, GET_MANY, WRITE50, Workload::Fill];
    let uuids = each!(options, plain sharded: <[u8; 16]> uncounting_entrant());
    let digests = each!(options, plain sharded: <[u8; 32]> uncounting_entrant());
    let mut results = run_cells(options, &uuids, &sizes, &workloads);
    results.extend(run_cells(options, &digests, &sizes, &workloads));
    results
}

/// The workloads that start from an empty map take too long on the larger sizes.
fn fits(workload: Workload, len: u64) -> bool {
    match workload {
        Workload::Fill => len <= LARGE,
        Workload::Count => len < 50_000,
        _ => true,
    }
}

fn run_cells<K: Key>(
    options: &Options,
    entrants: &ByMap<Entrant<K>>,
    sizes: &[u64],
    workloads: &[Workload],
) -> Results {
    let mut results = Vec::new();
    for &len in sizes {
        let field = Field::new(entrants, len);
        for &workload in workloads.iter().filter(|workload| fits(**workload, len)) {
            let alone =
                (options.also_alone && len < LARGE && ALSO_ALONE.contains(&workload)).then_some(1);
            let cells = alone.into_iter().chain([options.threads]).map(|n| field.cell(workload, n));
            for cell in cells.filter(|cell| options.wants(cell)) {
                let rounds = field.run(cell, cell.rounds());
                options.progress(report::progress_line(cell, &rounds));
                results.push((cell, rounds));
            }
        }
    }
    results
}

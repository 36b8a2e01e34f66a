//! What services store: values of 128 bytes, under YCSB's read-heavy mixes.

use std::ops::Range;

use crate::cells::{Cell, LARGE, Subject, grown, script_cell};
use crate::contenders::{DASHMAP, DASHMAP_OF_ARCS, each};
use crate::data::{Key, Record};
use crate::maps::{Contender, Role, Writes};
use crate::measure::Rounds;
use crate::options::Options;
use crate::report::{self, Report, figure};
use crate::selection::{Results, Selection};
use crate::workloads::{Script, Workload, add_all};

const SIZES: [u64; 2] = [20_000, LARGE];
const ROUNDS: usize = 9;

/// YCSB's workload C, a mix between, and its workload B.
const READS_PER_MILLE: [u32; 3] = [1000, 995, 950];

/// A map that plays only mixes, so that no other loop is compiled for it.
struct RecordStore<M>(M);

impl<M: Writes> Subject<M::Key> for RecordStore<M> {
    fn grow(&mut self, numbers: Range<u64>) {
        add_all(&self.0, numbers);
    }

    fn play(&self, _: Workload, script: &Script<M::Key>) -> u64 {
        script.mix(&self.0)
    }
}

fn empty<M: Writes>() -> Box<dyn Subject<M::Key>> {
    Box::new(RecordStore(M::create(0)))
}

fn run_cells<K: Key>(options: &Options, len: u64) -> Results {
    let mut cells = Vec::new();
    for reads_per_mille in READS_PER_MILLE {
        for zipf in [false, true] {
            let workload = Workload::Ycsb { reads_per_mille, zipf };
            cells.push(Cell { key: K::NAME, len, threads: options.threads, workload });
        }
    }
    cells.retain(|cell| options.wants(cell));
    if cells.is_empty() {
        return Results::new();
    }

    let maps = grown(each!(options, concurrent DashOfArcs: <K, Record> empty()), len);
    let mut results = Results::new();
    for cell in cells {
        let rounds = script_cell(cell, ROUNDS, &maps);
        options.progress(report::progress_line(cell, &rounds));
        results.push((cell, rounds));
    }
    results
}

/// A row for each of our maps, type of key and size.
fn summary(results: &Results) -> String {
    let mut rows = Vec::new();
    for map in report::maps_of(results).into_iter().filter(|map| map.role == Role::Ours) {
        for (key, len) in [u64::NAME, String::NAME].into_iter().flat_map(with_each_size) {
            let cells = Selection::new(results, map, |cell| cell.key == key && cell.len == len);
            if cells.count() > 0 {
                rows.push(vec![
                    format!("`{}`", map.name),
                    key.to_owned(),
                    report::thousands(len),
                    figure(cells.over(DASHMAP), 2),
                    figure(cells.over(DASHMAP_OF_ARCS), 2),
                    figure(cells.over_best_peer(), 2),
                ]);
            }
        }
    }
    let title = "Speed with records of 128 bytes\n\n\
        The geometric mean of 100%, 99.5% and 95% reads, each with even and with Zipf keys.";
    let header = ["map", "keys", "entries", "over dashmap", "over dashmap of `Arc`s", "best peer"];
    report::table(title, &header, &[], rows)
}

fn with_each_size(key: &str) -> [(&str, u64); SIZES.len()] {
    SIZES.map(|len| (key, len))
}

pub fn run(options: &Options) -> Report {
    let mut results = Results::new();
    for run_cells in [run_cells::<u64>, run_cells::<String>] {
        for len in SIZES {
            results.extend(run_cells(options, len));
        }
    }
    let row = |(cell, rounds): &(Cell, Rounds<Contender>)| (cell.to_string(), rounds.over(DASHMAP));
    Report {
        summary: summary(&results),
        main: report::figures("Records: speed over dashmap's", 2, results.iter().map(row)),
        details: report::ratios("Records", &results),
    }
}

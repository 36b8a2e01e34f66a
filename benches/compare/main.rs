//! This crate's maps beside their peers. `docs/performance.md` explains the method.

mod cells;
mod charts;
mod contenders;
mod data;
mod heap;
mod latency;
mod maps;
mod measure;
mod memory;
mod options;
mod report;
mod service;
mod summary;
mod third_party;
mod throughput;
mod variants;
mod whole_map;
mod workloads;

use std::error::Error;
use std::fs;
use std::process::ExitCode;

use contenders::each;
use data::Key;
use maps::{Reads, Role};
use options::{Options, USAGE};

const LEGEND: &str = "\
# Results of `cargo bench --bench compare`

Where a table's title ends in the name of a map, a ratio is that map's speed over the column's, so
above 1 it is ahead. It is the median of the per-round ratios, with the quartiles in brackets. The
best peer is the fastest in each cell of dashmap, papaya and scc's two maps, or of those that ran.
hashbrown has no synchronisation, and leapfrog takes only plain data.

";

fn is_ours<M: Reads>() -> bool {
    M::CONTENDER.role == Role::Ours
}

fn compare(options: &Options) -> Result<(), Box<dyn Error>> {
    if !each!(options, plain sharded: <u64> is_ours()).iter().any(|(_, ours)| *ours) {
        return Err(format!("none of this crate's maps matches {}\n{USAGE}", options.maps).into());
    }
    let out = &options.out;
    fs::create_dir_all(out).map_err(|why| format!("cannot create {out:?}: {why}"))?;

    // First, while no map has garbage from earlier cells to free.
    let (memory, bytes) = memory::run(options);
    let latency = latency::run(options);
    let bustle = third_party::run(options);
    let whole_map = whole_map::run(options);
    let variants = variants::run(options);
    let wide = report::ratios("Keys of 16 and 32 bytes", &throughput::run_wide(options));
    let cells = throughput::run(options);
    // Last, since its threads may leave traces in the maps' collectors.
    let service = service::run(options);

    let summary = summary::tables(&cells);
    let overview = [summary, wide, variants, whole_map, memory, latency, service, bustle].concat();
    if overview.is_empty() {
        return Err(format!("no cell matches {}\n{USAGE}", options.filter).into());
    }
    let everything = overview.clone() + &report::ratios("Every cell", &cells);
    fs::write(out.join("results.md"), format!("{LEGEND}{}\n", everything.trim_end()))?;

    let threads = options.threads;
    for (key, file) in [(u64::NAME, "throughput.svg"), (String::NAME, "throughput-strings.svg")] {
        let title =
            format!("Throughput over dashmap's, {key} keys, {threads} threads (higher is better)");
        charts::draw(&out.join(file), &title, &summary::over_dashmap(&cells, key, threads))?;
    }
    let title = "Heap bytes for each u64 pair, over a doubling of size (lower is better)";
    charts::draw(&out.join("memory.svg"), title, &bytes)?;

    let shown = if options.is_filtered() { everything } else { overview };
    println!("{shown}Wrote {} in {:.0?}.", out.display(), options.started.elapsed());
    Ok(())
}

fn main() -> ExitCode {
    let mut arguments = pico_args::Arguments::from_env();
    if arguments.contains(["-h", "--help"]) {
        println!("{USAGE}");
    } else if let Err(error) = Options::parse(arguments).and_then(|options| compare(&options)) {
        eprintln!("compare: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

//! This crate's maps beside their peers. `docs/performance.md` explains the method.

mod cells;
mod charts;
mod contenders;
mod data;
mod heap;
mod inline_strings;
mod latency;
mod maps;
mod measure;
mod memory;
mod options;
mod picking;
mod report;
mod service;
mod summary;
mod tasks;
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
use report::Report;
use summary::Summary;

const LEGEND: &str = "\
# Results of `cargo bench --bench compare`

A ratio of speeds is above 1 where the map is ahead. It is the geometric mean over the sizes, unless
its row names one. The best peer is the fastest in each cell of dashmap, papaya and scc's two maps.
hashbrown has no synchronisation, and leapfrog takes only plain data. `docs/performance.md` explains
each row.

";

const REST_LEGEND: &str = "\
# The other cells

Where a table's title ends in the name of a map, a ratio is that map's speed over the column's. It is
the median of the per-round ratios, with the quartiles in brackets.

";

fn is_ours<M: Reads>() -> bool {
    M::CONTENDER.role == Role::Ours
}

fn compare(options: &Options) -> Result<(), Box<dyn Error>> {
    if !each!(options, plain sharded: <u64> is_ours()).iter().any(|(_, ours)| *ours) {
        return Err(format!("none of this crate's maps matches {}\n{USAGE}", options.maps).into());
    }
    let Options { out, scratch, threads, .. } = options;
    for folder in [out, scratch] {
        fs::create_dir_all(folder).map_err(|why| format!("cannot create {folder:?}: {why}"))?;
    }

    // First, while no map has garbage from earlier cells to free.
    let (memory, bytes) = memory::run(options);
    let strings = inline_strings::run(options);
    let latency = Report::main(latency::run(options));
    let bustle = third_party::run(options);
    let whole_map = whole_map::run(options);
    let tasks = tasks::run(options);
    let picking = picking::run(options);
    let variants = Report::rest(variants::run(options));
    let wide = report::ratios("Keys of 16 and 32 bytes", &throughput::run_wide(options));
    let cells = throughput::run(options);
    // Last, since its threads may leave traces in the maps' collectors.
    let service = service::run(options);

    let summary = Summary { results: &cells, threads: *threads };
    let each_cell = Report::rest(wide + &report::ratios("Every cell", &cells));
    let parts = [
        summary.report(),
        strings,
        bustle,
        service,
        tasks,
        whole_map,
        picking,
        latency,
        memory,
        variants,
        each_cell,
    ];
    let Report { main, rest } = parts.into_iter().collect();
    if main.is_empty() && rest.is_empty() {
        return Err(format!("no cell matches {}\n{USAGE}", options.filter).into());
    }
    let page = |legend, tables: &str| format!("{legend}{tables}").trim_end().to_owned() + "\n";
    fs::write(out.join("results.md"), page(LEGEND, &main))?;
    fs::write(scratch.join("details.md"), page(REST_LEGEND, &rest))?;

    for (key, file) in [(u64::NAME, "throughput.svg"), (String::NAME, "throughput-strings.svg")] {
        let title =
            format!("Throughput over dashmap's, {key} keys, {threads} threads (higher is better)");
        charts::draw(&out.join(file), &title, &summary.chart(key))?;
    }
    let title = "Heap bytes for each u64 pair, over a doubling of size (lower is better)";
    charts::draw(&out.join("memory.svg"), title, &bytes)?;

    print!("{main}{}", if options.is_filtered() { &rest } else { "" });
    let (out, scratch, time) = (out.display(), scratch.display(), options.started.elapsed());
    println!("Wrote results.md to {out} and details.md to {scratch} in {time:.0?}.");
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

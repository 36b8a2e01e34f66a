//! brentmap beside its peers. `docs/performance.md` explains the method.

mod charts;
mod contenders;
mod latency;
mod measure;
mod memory;
mod parked;
mod report;
mod third_party;
mod throughput;
mod workloads;

use std::error::Error;
use std::fmt::Display;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;
use std::{fs, thread};

use contenders::{DASHMAP, PEERS};
use regex::Regex;
use report::Selection;
use workloads::WORKLOADS;

const USAGE: &str = "\
usage: cargo bench --bench compare -- [FILTER] [--threads N] [--out DIR]

FILTER     a regular expression for the names of cells, such as u64/85000/t2/hit,
           memory, latency, parked and bustle
--threads  run on N threads, and not on one and on all cores
--out      write to DIR, from the repository's root, and not to target/compare";

const LEGEND: &str = "\
# Results of `cargo bench --bench compare`

A ratio is brentmap's speed over the other map's, so above 1 brentmap is ahead. It is the median of
the per-round ratios, with the quartiles in brackets. The best peer is the fastest of the first four
in each cell. hashbrown has no synchronisation, and leapfrog takes only plain data.

";

struct Options {
    filter: Regex,
    threads: Vec<usize>,
    out: PathBuf,
    started: Instant,
}

impl Options {
    fn parse(mut arguments: pico_args::Arguments) -> Result<Self, Box<dyn Error>> {
        // Cargo adds this.
        arguments.contains("--bench");
        let mut threads = match arguments.opt_value_from_str::<_, NonZeroUsize>("--threads")? {
            Some(threads) => vec![threads.get()],
            None => vec![1, thread::available_parallelism()?.get()],
        };
        threads.dedup();
        let out = arguments.opt_value_from_str("--out")?.unwrap_or(PathBuf::from("target/compare"));
        let filter: String = arguments.opt_free_from_str()?.unwrap_or_default();
        if filter.starts_with("--") || !arguments.finish().is_empty() {
            return Err(format!("unexpected argument\n{USAGE}").into());
        }
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("it is in the repository");
        Ok(Self {
            filter: Regex::new(&filter)?,
            threads,
            out: root.join(out),
            started: Instant::now(),
        })
    }

    fn wants(&self, cell: &str) -> bool {
        self.filter.is_match(cell)
    }

    fn progress(&self, news: impl Display) {
        eprintln!("{:4}s  {news}", self.started.elapsed().as_secs());
    }

    /// Runs one of the measurements that are not throughput cells, if it is wanted.
    fn section<R: Default>(&self, name: &str, run: impl FnOnce() -> R) -> R {
        if !self.wants(name) {
            return R::default();
        }
        self.progress(name);
        run()
    }
}

fn compare(options: &Options) -> Result<(), Box<dyn Error>> {
    fs::create_dir_all(&options.out)
        .map_err(|why| format!("cannot create {:?}: {why}", options.out))?;
    let threads = options.threads[options.threads.len() - 1];

    // First, while no map has garbage from earlier cells to free.
    let memory: Vec<_> = options.section("memory", || {
        memory::DOUBLINGS.map(|from| (format!("{from} to {}", 2 * from), memory::run(from))).into()
    });
    let latency: Vec<_> = options.section("latency", || {
        latency::FIGURES.map(String::from).into_iter().zip(latency::run()).collect()
    });
    let bustle: Vec<_> = options.section("bustle", || {
        options.threads.iter().map(|&n| (format!("bustle/t{n}"), third_party::run(n))).collect()
    });
    let cells = throughput::run(options);
    // Last, since its threads may leave traces in the maps' collectors.
    let parked = options.section("parked", || parked::run(threads));

    let overview = [
        options.threads.iter().rev().map(|&threads| report::summary(&cells, threads)).collect(),
        report::figures("Heap bytes for each u64 pair, over a doubling of size", 1, &memory),
        report::figures(
            &format!("Microseconds, while growing to {} entries", latency::GROWN),
            1,
            &latency,
        ),
        report::figures(
            &format!(
                "Cost beside {} parked threads over the usual, threads: {threads}",
                parked::PARKED
            ),
            2,
            &parked,
        ),
        report::ratios(
            "bustle's read-heavy mix",
            bustle.iter().map(|(cell, rounds)| (cell, rounds)),
        ),
    ]
    .concat();
    if overview.is_empty() {
        return Err(format!("no cell matches {}\n{USAGE}", options.filter).into());
    }
    let every_cell =
        report::ratios("Every cell", cells.iter().map(|(cell, rounds)| (cell, rounds)));
    fs::write(
        options.out.join("results.md"),
        [LEGEND, &overview, &every_cell].concat().trim_end().to_owned() + "\n",
    )?;

    let charted = WORKLOADS.into_iter().filter(|(name, _)| *name != "iterate");
    let speeds = charted.filter_map(|(name, workload)| {
        let cells = Selection::new(&cells, threads, |cell| cell.workload == workload);
        let relative = (0..PEERS.end).map(|at| Some(cells.over(DASHMAP)? / cells.over(at)?));
        Some((name.to_string(), relative.collect::<Option<_>>()?))
    });
    let title = format!("Throughput over dashmap's on {threads} threads (higher is better)");
    charts::draw(&options.out.join("throughput.svg"), &title, &Vec::from_iter(speeds))?;
    let title = "Heap bytes for each u64 pair, by entries (lower is better)";
    charts::draw(&options.out.join("memory.svg"), title, &memory)?;

    println!("{overview}Wrote {} in {:.0?}.", options.out.display(), options.started.elapsed());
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

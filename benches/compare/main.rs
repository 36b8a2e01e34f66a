//! This crate's maps beside their peers. `docs/performance.md` explains the method.

mod cells;
mod charts;
mod child;
mod contenders;
mod data;
mod heap;
mod inline_strings;
mod latency;
mod maps;
mod measure;
mod memory;
mod options;
mod pages;
mod parts;
mod picking;
mod records;
mod report;
mod selection;
mod service;
mod summary;
mod tail;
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
use maps::{Reads, Role};
use options::{Options, USAGE};

fn is_ours<M: Reads>() -> bool {
    M::CONTENDER.role == Role::Ours
}

fn compare(options: &Options) -> Result<(), Box<dyn Error>> {
    if !each!(options, plain sharded: <u64> is_ours()).iter().any(|(_, ours)| *ours) {
        return Err(format!("none of this crate's maps matches {}\n{USAGE}", options.maps).into());
    }
    let parts = parts::chosen(&options.parts)?;
    let Options { out, scratch, .. } = options;
    for folder in [out, scratch] {
        fs::create_dir_all(folder).map_err(|why| format!("cannot create {folder:?}: {why}"))?;
    }

    let mut has_results = false;
    for part in parts {
        let report = (part.run)(options)?;
        if report.is_empty() {
            continue;
        }
        has_results = true;
        pages::update(options, part, &report)?;
        print!("{}{}", report.summary, report.main);
        if options.is_filtered() {
            print!("{}", report.details);
        }
    }
    if !has_results {
        return Err(format!("no cell matches {}\n{USAGE}", options.filter).into());
    }
    println!(
        "Wrote summary.md and results.md to {} and details.md to {} in {:.0?}.",
        out.display(),
        scratch.display(),
        options.started.elapsed()
    );
    Ok(())
}

fn run(arguments: pico_args::Arguments) -> Result<(), Box<dyn Error>> {
    let options = Options::parse(arguments)?;
    match &options.job {
        Some(name) => child::serve(&options, name, &[memory::RESIDENT, tail::JOB, tail::LARGE_JOB]),
        None => compare(&options),
    }
}

fn main() -> ExitCode {
    let mut arguments = pico_args::Arguments::from_env();
    if arguments.contains(["-h", "--help"]) {
        println!("{USAGE}");
    } else if let Err(error) = run(arguments) {
        eprintln!("compare: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

//! Finds a file's repeated lines by counting their 16-byte digests on several threads.
//!
//! `cargo run --release --example duplicates FILE`. Lines are compared as bytes, so any encoding
//! that extends ASCII will do. Blank lines are left out.

use std::process::ExitCode;
use std::time::Instant;
use std::{env, fs, thread};

use brentmap::InlineMap;
use xxhash_rust::xxh3::xxh3_128 as digest;

const SHOWN: usize = 10;

fn main() -> ExitCode {
    if let Err(error) = run() {
        eprintln!("duplicates: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn run() -> Result<(), String> {
    let [path] = &env::args_os().skip(1).collect::<Vec<_>>()[..] else {
        return Err("expected one argument, a text file".into());
    };
    let bytes = fs::read(path).map_err(|why| format!("cannot read {path:?}: {why}"))?;
    if bytes.contains(&0) {
        return Err(format!("cannot read {path:?}: it has NUL bytes, so it is binary or UTF-16"));
    }
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let lines = text.split(|byte| b"\r\n".contains(byte));
    let lines: Vec<_> = lines.filter(|line| !line.trim_ascii().is_empty()).collect();
    if lines.is_empty() {
        return Err(format!("{path:?} has no lines"));
    }

    let counts = InlineMap::<u128, u64>::new();
    let threads = thread::available_parallelism().map_or(2, usize::from);
    let start = Instant::now();
    thread::scope(|scope| {
        for share in lines.chunks(lines.len().div_ceil(threads)) {
            let counts = &counts;
            scope.spawn(move || {
                for line in share {
                    counts.upsert(digest(line), |count| count.unwrap_or(0) + 1);
                }
            });
        }
    });
    let rate = lines.len() as f64 / start.elapsed().as_secs_f64();
    let stats = counts.stats();

    // Removing its count shows each repeated line once.
    let mut repeated = Vec::new();
    for line in &lines {
        if let Some(count) = counts.remove_if(&digest(line), |_, count| count > 1) {
            repeated.push((count, line));
        }
    }
    repeated.sort_by_key(|&(count, _)| std::cmp::Reverse(count));
    for (count, line) in repeated.iter().take(SHOWN) {
        println!("{count:>9}  {:.70}", String::from_utf8_lossy(line));
    }
    println!("{} lines, {} distinct, {} of those repeated", lines.len(), stats.len, repeated.len());
    println!("{rate:.0} lines a second, {} bytes an entry", stats.heap_bytes / stats.len);
    Ok(())
}

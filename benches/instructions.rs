//! Instructions for each operation at sizes ten times apart, counted by valgrind's callgrind.
//!
//! The program runs itself under valgrind once for each figure. Only `counted` is counted.

use std::error::Error;
use std::hint::black_box;
use std::process::{Command, ExitCode};
use std::{env, fs};

use brentmap::BrentMap;

const SIZES: [u64; 3] = [10_000, 100_000, 1_000_000];

type Map = BrentMap<u64, u64>;
type Operation = fn(&Map, u64) -> usize;

/// Each does `len` operations on a map of the keys below `len`.
const OPERATIONS: [(&str, Operation); 8] = [
    ("hit", |map, len| (0..len).filter(|n| map.contains_key(n)).count()),
    ("pinned hit", |map, len| {
        let pinned = map.pin();
        (0..len).filter(|n| pinned.get(n).is_some()).count()
    }),
    ("miss", |map, len| (len..2 * len).filter(|n| !map.contains_key(n)).count()),
    ("replace", |map, len| (0..len).filter(|&n| map.insert(n, 0).is_some()).count()),
    ("update", |map, len| (0..len).filter(|n| map.update(n, |_| 0).is_some()).count()),
    ("remove and insert", |map, len| {
        for n in 0..len {
            assert!(map.remove(&n).is_some());
            assert!(map.insert(len + n, 0).is_none());
        }
        map.len()
    }),
    ("fill from empty", |_, len| filled(len).len()),
    ("iterate", |map, _| map.pin().values().map(black_box).fold(0, |count, _| count + 1)),
];

fn filled(len: u64) -> Map {
    let map = BrentMap::builder().shards(8).build();
    for n in 0..len {
        map.insert(n, n);
    }
    map
}

#[inline(never)]
fn counted(operation: usize, map: &Map, len: u64) {
    assert_eq!(OPERATIONS[operation].1(map, len) as u64, len);
}

fn count(operation: usize, len: u64) -> Result<f64, Box<dyn Error>> {
    let file = concat!(env!("CARGO_TARGET_TMPDIR"), "/instructions.callgrind");
    let status = Command::new("valgrind")
        .args(["--quiet", "--tool=callgrind", "--toggle-collect=instructions::counted*"])
        .arg(format!("--callgrind-out-file={file}"))
        .arg(env::current_exe()?)
        .args(["--count", &operation.to_string(), &len.to_string()])
        .status()
        .map_err(|why| format!("cannot run valgrind: {why}"))?;
    let profile = fs::read_to_string(file)?;
    match profile.lines().find_map(|line| line.strip_prefix("summary: ")) {
        Some(total) if status.success() && total != "0" => Ok(total.parse::<f64>()? / len as f64),
        _ => Err("valgrind counted nothing".into()),
    }
}

fn run() -> Result<(), Box<dyn Error>> {
    if let [_, flag, operation, len] = &Vec::from_iter(env::args())[..] {
        if flag == "--count" {
            counted(operation.parse()?, &filled(len.parse()?), len.parse()?);
            return Ok(());
        }
    }
    println!("| instructions, at entries | {} |", SIZES.map(|len| len.to_string()).join(" | "));
    println!("| --- |{}", " --- |".repeat(SIZES.len()));
    for (operation, (name, _)) in OPERATIONS.iter().enumerate() {
        let counts =
            SIZES.iter().map(|&len| count(operation, len).map(|count| format!("{count:.0}")));
        println!("| {name} | {} |", counts.collect::<Result<Vec<_>, _>>()?.join(" | "));
    }
    Ok(())
}

fn main() -> ExitCode {
    if let Err(error) = run() {
        eprintln!("instructions: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

//! Reader threads and a writer on one map, with every answer checked.
//!
//! `cargo run --release --example lookup_service [FILE]` takes the lines of `FILE` as its keys, or
//! makes some up.

use std::process::ExitCode;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use brentmap::BrentMap;

const RUN_TIME: Duration = Duration::from_secs(2);

/// Every key maps to its place in the list of keys, and to how often it has been written.
struct Record {
    place: usize,
    version: u64,
}

fn main() -> ExitCode {
    match keys() {
        Ok(keys) => serve(&keys),
        Err(error) => {
            eprintln!("lookup_service: {error}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}

/// The distinct lines of the file that the command line names, if it names one.
fn keys() -> Result<Vec<String>, String> {
    let path = match &env::args_os().skip(1).collect::<Vec<_>>()[..] {
        [] => return Ok((0..100_000).map(|n| format!("user-{n}")).collect()),
        [path] => path.clone(),
        _ => return Err("expected at most one argument, a file with a key on each line".into()),
    };
    let text = fs::read_to_string(&path).map_err(|why| format!("cannot read {path:?}: {why}"))?;
    if text.contains('\0') {
        return Err(format!("cannot read {path:?}: it has NUL bytes, so it is binary or UTF-16"));
    }
    let lines = text.split(['\n', '\r']).map(|line| line.trim_start_matches('\u{feff}'));
    let mut keys: Vec<_> = lines.filter(|line| !line.trim().is_empty()).map(String::from).collect();
    keys.sort_unstable();
    keys.dedup();
    if keys.is_empty() { Err(format!("{path:?} has no keys")) } else { Ok(keys) }
}

fn serve(keys: &[String]) {
    let map = BrentMap::new();
    for (place, key) in keys.iter().enumerate() {
        map.insert(key.clone(), Record { place, version: 0 });
    }

    let readers = thread::available_parallelism().map_or(2, usize::from).max(2);
    let started = Instant::now();
    let (lookups, writes) = thread::scope(|scope| {
        let readers: Vec<_> = (0..readers).map(|_| scope.spawn(|| read(&map, keys))).collect();
        let writes = write(&map, keys);
        (readers.into_iter().map(|reader| reader.join().unwrap()).sum::<u64>(), writes)
    });

    let seconds = started.elapsed().as_secs_f64();
    println!("{} keys, {readers} readers, 1 writer, every answer checked", keys.len());
    println!("{:.0} lookups per second", lookups as f64 / seconds);
    println!("{:.0} writes per second", writes as f64 / seconds);
    println!("{}", map.stats());
}

fn read(map: &BrentMap<String, Record>, keys: &[String]) -> u64 {
    let mut newest = vec![0; keys.len()];
    repeat(keys.len(), |place| {
        let record = map.get(keys[place].as_str()).expect("no key is ever absent");
        assert_eq!(record.place, place, "the answer is for another key");
        assert!(record.version >= newest[place], "the answer is older than the last");
        newest[place] = record.version;
    })
}

fn write(map: &BrentMap<String, Record>, keys: &[String]) -> u64 {
    repeat(keys.len(), |place| {
        map.update(&keys[place], |old| Record { place, version: old.version + 1 })
            .expect("no key is ever absent");
    })
}

/// Calls `step` on random places until the time is up, and returns how many times it did.
fn repeat(places: usize, mut step: impl FnMut(usize)) -> u64 {
    let started = Instant::now();
    let mut rng = fastrand::Rng::new();
    let mut steps = 0;
    while started.elapsed() < RUN_TIME {
        for _ in 0..1000 {
            step(rng.usize(..places));
        }
        steps += 1000;
    }
    steps
}

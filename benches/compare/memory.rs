//! Memory: of a large map, a small one, one that has shrunk, and one that is only reserved.

use std::error::Error;
use std::fs;
use std::hint::black_box;

use crate::cells::{LARGE, Subject};
use crate::charts::{self, Panel};
use crate::child::{Job, Measurement};
use crate::contenders::each;
use crate::data::Key;
use crate::heap::Meter;
use crate::maps::{Role, Sharded, Writes};
use crate::options::Options;
use crate::report::{self, Report, Row, millions};
use crate::workloads::{add_all, filled};

const THINNING: u64 = 100;

/// The capacity of the empty map whose resident memory is measured.
const ROOM: u64 = 10_000_000;

/// So many sizes, spaced geometrically from `from` to just under twice that.
fn doubling(from: u64, sizes: u32) -> impl Iterator<Item = u64> {
    (0..sizes).map(move |at| (from as f64 * (f64::from(at) / f64::from(sizes)).exp2()) as u64)
}

/// The mean bytes for each pair over a doubling, of a map that `grow` takes from size to size.
fn mean_bytes<M>(from: u64, create: impl FnOnce() -> M, grow: impl Fn(&mut M, u64, u64)) -> f64 {
    // Enough to meet a map that holds two tables for a short while, as often as it does.
    const SIZES: u32 = 1024;
    let meter = Meter::start();
    let mut map = create();
    let mut len = 0;
    let mut sum = 0.0;
    for size in doubling(from, SIZES) {
        grow(&mut map, len, size);
        len = size;
        sum += meter.bytes() / len as f64;
    }
    sum / f64::from(SIZES)
}

fn grown<M: Writes>(from: u64) -> f64 {
    mean_bytes(from, || M::create(0), |map, len, size| add_all(map, len..size))
}

fn grown_alone<M: Subject<u64> + Default>(from: u64) -> f64 {
    mean_bytes(from, M::default, |map, len, size| map.grow(len..size))
}

/// The most bytes for each pair over a doubling, of maps that were made for just their size.
fn reserved<M: Writes>(from: u64) -> f64 {
    let sample = |len| {
        let meter = Meter::start();
        let map = M::create(len as usize);
        add_all(&map, 0..len);
        meter.bytes() / len as f64
    };
    doubling(from, 8).map(sample).fold(0.0, f64::max)
}

/// All the bytes of a small map, its own struct included.
fn small<M: Sharded>(shards: usize, len: u64) -> f64 {
    let sample = || {
        let meter = Meter::start();
        let map = black_box(Box::new(M::with_shards(shards)));
        add_all(&*map, 0..len);
        meter.bytes()
    };
    // A thread's first use of a map may allocate what all its maps share.
    sample();
    sample()
}

/// The numbers of the entries that outlive the rest of a large map: one in `THINNING`.
fn survivors() -> impl Iterator<Item = u64> {
    (0..LARGE).step_by(THINNING as usize)
}

/// The bytes for each survivor, once a remedy has been applied.
fn thinned<M: Sharded>(remedy: fn(&M)) -> f64 {
    let meter = Meter::start();
    let map = filled::<M>(LARGE);
    map.keep(|value| value % THINNING == 1);
    remedy(&map);
    let bytes = meter.bytes();
    assert_eq!(map.sum_all(), survivors().map(|n| n + 1).sum());
    bytes / survivors().count() as f64
}

fn update_thrice_and_shrink<M: Sharded>(map: &M) {
    for n in (0..3).flat_map(|_| survivors()) {
        assert!(map.overwrite(&M::Key::nth(n), n + 1));
    }
    map.shrink();
}

/// The MiB of this process that are in memory, where the system says so as Linux does.
fn resident_mib() -> Option<f64> {
    let status = fs::read_to_string("/proc/self/smaps_rollup").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("Rss:"))?;
    let kib: f64 = line.split_whitespace().next()?.parse().ok()?;
    Some(kib / 1024.0)
}

fn resident<M: Writes>() -> Measurement {
    || {
        let before = resident_mib();
        let _map = black_box(M::create(ROOM as usize));
        let after = resident_mib();
        Vec::from_iter(after.zip(before).map(|(after, before)| after - before))
    }
}

pub const RESIDENT: Job = Job {
    name: "memory/resident",
    lineup: |options| each!(options, plain concurrent: <u64> resident()),
};

fn resident_row(options: &Options) -> Result<Row, Box<dyn Error>> {
    let mut figures = Vec::new();
    if options.starts(RESIDENT.name) {
        for map in RESIDENT.maps(options) {
            figures.extend(RESIDENT.run(map)?.first().map(|mib| (map, *mib)));
        }
    }
    Ok((format!("resident MiB, empty with room for {}", millions(ROOM)), figures))
}

/// The bytes for each pair in the largest maps, and the resident memory.
fn summary(grown: &[Row], resident: Row) -> String {
    let bytes = grown.last().map(|(_, figures)| {
        let figures = figures.iter().filter(|(map, _)| map.role != Role::Reference);
        ("heap bytes for each u64 pair".to_owned(), figures.copied().collect())
    });
    let title = "Memory\n\nThe bytes for a pair are the mean over a doubling of the map's size.";
    report::figures(title, 0, bytes.into_iter().chain([resident]))
}

pub fn run(options: &Options) -> Result<Report, Box<dyn Error>> {
    // First, as a few bytes freed late by a larger map would show here.
    let small = [(8, 0), (64, 0), (512, 0), (1, 3)].map(|(shards, len)| {
        let cell = format!("memory/small/{shards}-shards/{len}-pairs");
        options.row(cell, || each!(options, plain sharded: <u64> small(shards, len)))
    });
    let survivors = [
        options.row(
            "memory/survivors/shrink".into(),
            || each!(options, plain sharded: <[u8; 32]> thinned(Sharded::shrink)),
        ),
        options.row(
            "memory/survivors/update-shrink".into(),
            || each!(options, plain sharded: <[u8; 32]> thinned(update_thrice_and_shrink)),
        ),
        options.row(
            "memory/survivors/compact".into(),
            || each!(options, BrentMap: <[u8; 32]> thinned(brentmap::BrentMap::compact)),
        ),
    ];
    let reserved = options.row(
        "memory/reserved/500000".into(),
        || each!(options, plain sharded: <u64> reserved(500_000)),
    );
    let grown = [100_000, 1_000_000].into_iter().filter_map(|from| {
        options.row(format!("memory/grown/{from}"), || {
            let mut bytes = each!(options, plain general Leap: <u64> grown(from));
            bytes.extend(each!(options, Unsynchronised: <u64> grown_alone(from)));
            bytes
        })
    });
    let grown = Vec::from_iter(grown);
    let [mean, reserved, small, survivors] = [
        report::figures(
            "Heap bytes for each u64 pair, grown from empty: the mean over a doubling",
            1,
            grown.clone(),
        ),
        report::figures(
            "Heap bytes for each u64 pair, after `with_capacity`: the worst over a doubling",
            1,
            reserved,
        ),
        report::figures(
            "Bytes of a small map (dashmap has two shards at least)",
            0,
            small.into_iter().flatten(),
        ),
        report::figures(
            "Heap bytes for each 40-byte entry, when a scattered 1% of a million are left",
            0,
            survivors.into_iter().flatten(),
        ),
    ];
    let summary = summary(&grown, resident_row(options)?);
    let title = "Heap bytes for each u64 pair, over a doubling of size (lower is better)".into();
    charts::draw_bars(&options.out.join("memory.svg"), &[Panel { title, rows: grown }])?;
    Ok(Report { summary, main: mean + &small + &survivors, details: reserved })
}

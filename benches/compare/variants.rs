//! Each map against itself, in the same rounds: by shard count, by hasher, and by way of lookup.

use crate::cells::{
    Cell, Concurrent, LARGE, Scripts, Subject, Subjects, grown, script_cell, subject,
};
use crate::contenders::{DASHMAP, each};
use crate::data::Key;
use crate::maps::{ByMap, Contender, Sharded, Writes};
use crate::measure::Rounds;
use crate::options::Options;
use crate::report::{self, Report, Row};
use crate::workloads::{GET_MANY, HIT, PINNED, WRITE10, Workload};

/// Few maps run here, and the differences are small.
const ROUNDS: usize = 12;

/// What sharding gains depends on the cost of moving a cache line, which drifts over seconds.
const SHARD_ROUNDS: usize = 60;

/// A map, and the name of its variant.
type Variant = (Contender, &'static str);

/// Joins the maps of several variants.
fn variants<T, const N: usize>(maps: [(&'static str, ByMap<T>); N]) -> Vec<(Variant, T)> {
    let named =
        |(name, maps): (_, ByMap<T>)| maps.into_iter().map(move |(id, map)| ((id, name), map));
    maps.into_iter().flat_map(named).collect()
}

/// For each map, the speed of one variant over that of a base.
fn over(
    rounds: &Rounds<Variant>,
    name: &'static str,
    base: impl Fn(Contender) -> Variant,
) -> ByMap<f64> {
    let ratio = |id: Variant| Some((id.0, rounds.ratio(id, base(id.0))?.median));
    rounds.contenders().filter(|id| id.1 == name).filter_map(ratio).collect()
}

fn with_shards<M: Sharded>(shards: usize) -> Box<dyn Subject<M::Key>> {
    Box::new(Concurrent(M::with_shards(shards)))
}

/// Two threads that only write, at 256 shards and at 8.
fn shards<K: Key>(
    options: &Options,
    maps: impl Fn(usize) -> Subjects<Contender, K>,
) -> Option<Row> {
    let workload = Workload::Mixed { percent: 100, zipf: false };
    let cell = Cell { key: K::NAME, len: 9500, threads: 2, workload };
    options.row(format!("shards/{cell}"), || {
        let maps = grown(variants([("few", maps(8)), ("many", maps(256))]), cell.len);
        over(&script_cell(cell, SHARD_ROUNDS, &maps), "many", |map| (map, "few"))
    })
}

/// On u64 keys, where the hash is the largest part of a lookup.
fn hashers(options: &Options) -> String {
    let mut over_default = Vec::new();
    let mut over_dashmap = Vec::new();
    for (len, workload) in [(9500, HIT), (9500, WRITE10), (LARGE, HIT)] {
        let cell = Cell { key: u64::NAME, len, threads: options.threads, workload };
        if !options.starts(format_args!("hashers/{cell}")) {
            continue;
        }
        let maps = variants([
            ("default", each!(options, plain sharded: <u64> subject())),
            ("ahash", each!(options, plain sharded: <u64, u64, ahash::RandomState> subject())),
            ("std", each!(options, plain sharded: <u64, u64, std::hash::RandomState> subject())),
        ]);
        let rounds = script_cell(cell, ROUNDS, &grown(maps, len));
        for hasher in ["default", "ahash", "std"] {
            let label = format!("hashers/{cell}, {hasher}");
            if hasher != "default" {
                over_default.push((label.clone(), over(&rounds, hasher, |map| (map, "default"))));
            }
            over_dashmap.push((label, over(&rounds, hasher, |_| (DASHMAP, hasher))));
        }
    }
    report::figures(
        "Speed with another `RandomState`, over that with the default hasher",
        2,
        over_default,
    ) + &report::figures("Speed over dashmap's with the same hasher", 2, over_dashmap)
}

fn batching<M: Writes>() -> Option<Box<dyn Subject<M::Key>>> {
    M::BATCHES.then(subject::<M>)
}

/// `get_many` and a loop of pinned lookups, on the same map and keys.
fn batches<K: Key>(
    options: &Options,
    maps: impl Fn() -> ByMap<Option<Box<dyn Subject<K>>>>,
) -> Vec<Row> {
    let row = |len| {
        let cell = Cell { key: K::NAME, len, threads: options.threads, workload: GET_MANY };
        options.row(format!("loop/{cell}"), || {
            let maps = maps().into_iter().filter_map(|(id, map)| Some((id, map?)));
            let maps = grown(maps.collect(), len);
            let scripts = Scripts::new(cell);
            let way = |workload| maps.iter().map(|(id, map)| (*id, (map, workload))).collect();
            let ways = variants([("batch", way(GET_MANY)), ("loop", way(PINNED))]);
            let rounds = Rounds::run(ROUNDS, &ways, |id, (map, workload)| {
                Some(scripts.speed(id, map.as_ref(), *workload))
            });
            over(&rounds, "batch", |map| (map, "loop"))
        })
    };
    [800, 9500, 85_000].into_iter().filter_map(row).collect()
}

pub fn run(options: &Options) -> Report {
    let shards = [
        shards(options, |n| each!(options, plain sharded: <u64> with_shards(n))),
        shards(options, |n| each!(options, sharded: <String> with_shards(n))),
    ];
    let batches = [
        batches(options, || each!(options, plain sharded: <u64> batching())),
        batches(options, || each!(options, sharded: <String> batching())),
    ];
    let tables = [
        report::figures(
            "Two writers' speed at 256 shards, over that at 8",
            2,
            shards.into_iter().flatten(),
        ),
        report::figures("Speed of `get_many`, over a loop of pinned `get`s", 2, batches.concat()),
        hashers(options),
    ];
    Report { details: tables.concat(), ..Report::default() }
}

//! Probes to find a present key, by load, with Brent's moves and without: in a table of single
//! slots, and in the map's buckets of twelve.
//!
//! The map cannot switch its moves off, so the buckets without them are a model. The program fails
//! unless that model, once it makes the moves, agrees with the real map.
//!
//! `cargo run --release --example probe_lengths [CHART.svg]` also draws the means.

use std::error::Error;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::path::Path;
use std::process::ExitCode;

use brentmap::{BrentMap, BrentTable};
use plotters::prelude::*;

const SLOTS: usize = 1 << 18;
const LOADS: [f64; 12] = [0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.9375, 0.97, 0.99, 1.0];

/// The slots in a bucket of the map.
const WIDTH: usize = 12;

/// How far the model's mean may lie from the map's, since their keys differ.
const TOLERANCE: f64 = 0.01;

/// The mean and the maximum at each load that the structure reaches.
type Series = Vec<(f64, usize)>;

fn keys_at(load: f64, slots: usize) -> usize {
    (load * slots as f64) as usize
}

fn mean_and_max(probes: &[usize]) -> (f64, usize) {
    let mean = probes.iter().sum::<usize>() as f64 / probes.len() as f64;
    (mean, probes.iter().copied().max().unwrap_or(0))
}

/// Each key takes the first free slot among independent random ones, and stays there.
fn slots_without_moves() -> Series {
    let mut taken = vec![false; SLOTS];
    let mut rng = fastrand::Rng::with_seed(1);
    let mut probes_by_key = Vec::new();
    let mut series = Series::new();
    for load in LOADS {
        while probes_by_key.len() < keys_at(load, SLOTS) {
            let mut probes = 1;
            let mut slot = rng.usize(..SLOTS);
            while taken[slot] {
                probes += 1;
                slot = rng.usize(..SLOTS);
            }
            taken[slot] = true;
            probes_by_key.push(probes);
        }
        series.push(mean_and_max(&probes_by_key));
    }
    series
}

fn brent_table() -> Series {
    let hasher = BuildHasherDefault::<DefaultHasher>::default();
    let mut table = BrentTable::with_capacity_and_hasher(SLOTS, hasher);
    let mut series = Series::new();
    for load in LOADS {
        for key in table.len()..keys_at(load, SLOTS) {
            table.insert(key, ()).expect("there is room");
        }
        let stats = table.stats();
        series.push((stats.mean_probes, stats.max_probes));
    }
    series
}

/// One shard, up to the load at which it would grow, and the number of its slots.
fn brent_map() -> (Series, usize) {
    let map = BrentMap::builder().shards(1).capacity(SLOTS).build();
    let slots = map.stats().slots;
    let capacity = map.capacity();
    let mut series = Series::new();
    for load in LOADS.into_iter().filter(|&load| keys_at(load, slots) <= capacity) {
        for key in map.len()..keys_at(load, slots) {
            map.insert(key, ());
        }
        let stats = map.stats();
        series.push((stats.mean_probes, stats.max_probes));
    }
    (series, slots)
}

/// A key of the model, at one bucket of its sequence.
#[derive(Clone, Copy)]
struct Position {
    bucket: usize,
    /// As in the map, a key's tag of eight bits sets the odd stride of its sequence.
    tag: u8,
    /// The buckets that a lookup visits to get here.
    probes: usize,
}

/// The map's buckets, with only what decides where a key goes.
struct Model {
    buckets: Vec<Vec<Position>>,
    makes_moves: bool,
}

impl Model {
    fn ahead(&self, from: Position, steps: usize) -> Position {
        let stride = 2 * usize::from(from.tag) + 1;
        let bucket = (from.bucket + steps * stride) % self.buckets.len();
        Position { bucket, probes: from.probes + steps, ..from }
    }

    /// Puts a key at this position, if its bucket has room.
    fn try_put(&mut self, position: Position) -> bool {
        let bucket = &mut self.buckets[position.bucket];
        let has_room = bucket.len() < WIDTH;
        if has_room {
            bucket.push(position);
        }
        has_room
    }

    /// Puts a key in a full bucket, if a resident finds room so many steps along its own sequence.
    fn try_move(&mut self, position: Position, steps: usize) -> bool {
        for lane in 0..WIDTH {
            let moved = self.ahead(self.buckets[position.bucket][lane], steps);
            if self.try_put(moved) {
                self.buckets[position.bucket][lane] = position;
                return true;
            }
        }
        false
    }

    /// Each round tries the ways that add one more probe, over all keys, than the last did.
    fn insert(&mut self, home: Position) {
        for round in 0.. {
            if self.try_put(self.ahead(home, round)) {
                return;
            }
            if self.makes_moves {
                for depth in 0..round {
                    if self.try_move(self.ahead(home, depth), round - depth) {
                        return;
                    }
                }
            }
        }
    }
}

fn model(slots: usize, loads: &[f64], makes_moves: bool) -> Series {
    let buckets = slots / WIDTH;
    let mut model = Model { buckets: vec![Vec::new(); buckets], makes_moves };
    let mut rng = fastrand::Rng::with_seed(1);
    let mut len = 0;
    let mut series = Series::new();
    for &load in loads {
        while len < keys_at(load, slots) {
            model.insert(Position { bucket: rng.usize(..buckets), tag: rng.u8(1..), probes: 1 });
            len += 1;
        }
        let probes = Vec::from_iter(model.buckets.iter().flatten().map(|key| key.probes));
        series.push(mean_and_max(&probes));
    }
    series
}

fn draw(path: &Path, all: &[(&str, Series)]) -> Result<(), Box<dyn Error>> {
    let area = SVGBackend::new(path, (720, 400)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .caption("Mean probes to find a present key", ("sans-serif", 22))
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(44)
        .build_cartesian_2d(0.1..1.0, 1.0..3.0)?;
    let text = ("sans-serif", 16);
    chart.configure_mesh().x_desc("load").label_style(text).max_light_lines(0).draw()?;
    let colours =
        [RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(230, 159, 0), RGBColor(0, 114, 178)];
    for ((name, series), colour) in all.iter().zip(colours) {
        let points = LOADS.into_iter().zip(series).map(|(load, (mean, _))| (load, *mean));
        let line = LineSeries::new(points.filter(|(_, mean)| *mean < 3.0), colour.stroke_width(3));
        let key = move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(3));
        chart.draw_series(line)?.label(*name).legend(key);
    }
    let mut legend = chart.configure_series_labels();
    legend
        .position(SeriesLabelPosition::UpperLeft)
        .label_font(text)
        .background_style(WHITE)
        .draw()?;
    Ok(area.present()?)
}

fn print_table(all: &[(&str, Series); 4]) {
    println!("Probes to find a present key, mean (maximum)\n");
    println!("| load | {} |", all.each_ref().map(|(name, _)| *name).join(" | "));
    println!("|---|---|---|---|---|");
    for (row, load) in LOADS.iter().enumerate() {
        let cell = |(_, series): &(_, Series)| match series.get(row) {
            Some((mean, max)) => format!("{mean:.3} ({max})"),
            None => "grows first".into(),
        };
        println!("| {:.1}% | {} |", load * 100.0, all.each_ref().map(cell).join(" | "));
    }
}

fn run() -> Result<(), String> {
    let (map, slots) = brent_map();
    let loads = &LOADS[..map.len()];
    let with_moves = model(slots, loads, true);
    let gaps = with_moves.iter().zip(&map).map(|((modelled, _), (real, _))| modelled - real);
    let gap = gaps.map(f64::abs).fold(0.0, f64::max);
    if gap > TOLERANCE {
        return Err(format!("the model's mean is {gap:.3} probes from the real map's"));
    }

    let all = [
        ("single slots, no moves", slots_without_moves()),
        ("single slots, Brent's moves (BrentTable)", brent_table()),
        ("buckets of 12, no moves", model(slots, loads, false)),
        ("buckets of 12, Brent's moves (BrentMap)", map),
    ];
    print_table(&all);
    println!("\nWith moves, the model of the buckets is within {gap:.4} of the map's means.");
    if let Some(path) = std::env::args_os().nth(1) {
        draw(Path::new(&path), &all).map_err(|why| format!("cannot write {path:?}: {why}"))?;
    }
    Ok(())
}

fn main() -> ExitCode {
    if let Err(error) = run() {
        eprintln!("probe_lengths: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

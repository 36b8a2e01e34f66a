//! Probes to find a present key, by load: Brent's insertion beside plain random probing, and the
//! index of the real map.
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

/// The mean and the maximum at each load that the structure reaches.
type Series = Vec<(f64, usize)>;

fn keys_at(load: f64, slots: usize) -> usize {
    (load * slots as f64) as usize
}

/// Each key takes the first free slot among independent random ones, and stays there.
fn plain() -> Series {
    let (mut taken, mut rng) = (vec![false; SLOTS], fastrand::Rng::with_seed(1));
    let (mut len, mut sum, mut max) = (0, 0, 0);
    let at = |load| {
        while len < keys_at(load, SLOTS) {
            let mut probes = 1;
            while std::mem::replace(&mut taken[rng.usize(..SLOTS)], true) {
                probes += 1;
            }
            (len, sum, max) = (len + 1, sum + probes, probes.max(max));
        }
        (sum as f64 / len as f64, max)
    };
    LOADS.map(at).into()
}

fn table() -> Series {
    let hasher = BuildHasherDefault::<DefaultHasher>::default();
    let mut table = BrentTable::with_capacity_and_hasher(SLOTS, hasher);
    let at = |load| {
        for key in table.len()..keys_at(load, SLOTS) {
            table.insert(key, ()).expect("there is room");
        }
        let stats = table.stats();
        (stats.mean_probes, stats.max_probes)
    };
    LOADS.map(at).into()
}

/// One shard, up to the load at which it would grow.
fn map() -> Series {
    let map = BrentMap::builder().shards(1).capacity(SLOTS).build();
    let slots = map.stats().slots;
    let reached = LOADS.into_iter().filter(|&load| keys_at(load, slots) <= map.capacity());
    let at = |load| {
        (map.len()..keys_at(load, slots)).for_each(|key| drop(map.insert(key, ())));
        let stats = map.stats();
        (stats.mean_probes, stats.max_probes)
    };
    reached.map(at).collect()
}

fn draw(path: &Path, all: &[(&str, Series)]) -> Result<(), Box<dyn Error>> {
    let area = SVGBackend::new(path, (720, 400)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .caption("Mean probes to find a present key", ("sans-serif", 22))
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(44)
        .build_cartesian_2d(0.1..1.0, 1.0..5.0)?;
    let text = ("sans-serif", 16);
    chart.configure_mesh().x_desc("load").label_style(text).max_light_lines(0).draw()?;
    let colours = [RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(0, 114, 178)];
    for ((name, series), colour) in all.iter().zip(colours) {
        let points = LOADS.into_iter().zip(series).map(|(load, (mean, _))| (load, *mean));
        let line = LineSeries::new(points.filter(|(_, mean)| *mean < 5.0), colour.stroke_width(3));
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

fn main() -> ExitCode {
    let all =
        [("plain, width 1", plain()), ("Brent, width 1", table()), ("BrentMap, width 12", map())];
    println!("Probes to find a present key, mean (maximum)\n");
    println!("| load | {} | {} | {} |\n|---|---|---|---|", all[0].0, all[1].0, all[2].0);
    for (row, load) in LOADS.iter().enumerate() {
        let cell = |(_, series): &(_, Series)| {
            series.get(row).map_or("grows first".into(), |(mean, max)| format!("{mean:.3} ({max})"))
        };
        println!("| {:.1}% | {} |", load * 100.0, all.each_ref().map(cell).join(" | "));
    }
    if let Some(path) = std::env::args_os().nth(1) {
        if let Err(why) = draw(Path::new(&path), &all) {
            eprintln!("probe_lengths: cannot write {path:?}: {why}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}

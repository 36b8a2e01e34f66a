//! The tables and charts of the throughput cells. No mean mixes two types of key, and no published
//! one mixes maps that fit the cache with those that do not.

use std::collections::BTreeSet;
use std::error::Error;
use std::ops::Range;

use crate::cells::{Cell, LARGE};
use crate::charts::{self, Panel};
use crate::contenders::DASHMAP;
use crate::data::Key;
use crate::maps::{Contender, Role};
use crate::options::Options;
use crate::report::{self, Report, Row, figure, thousands};
use crate::selection::{Results, Selection};
use crate::throughput;
use crate::workloads::{HIT, ITERATE, MISS, WORKLOADS, WRITE2, WRITE10, WRITE50, Workload};

/// The sizes that one published mean covers.
struct SizeClass {
    name: &'static str,
    lens: Range<u64>,
}

impl SizeClass {
    fn picks(&self, workload: Workload) -> impl Fn(&Cell) -> bool {
        move |cell| cell.workload == workload && self.lens.contains(&cell.len)
    }
}

/// The smallest size is in neither. There locking is most of dashmap's time, and that one ratio
/// would lift every mean.
const CLASSES: [SizeClass; 2] = [
    SizeClass { name: "in the cache", lens: 1000..LARGE },
    SizeClass { name: "from a million entries", lens: LARGE..u64::MAX },
];

/// The cells that ran on one number of threads.
struct Summary<'a> {
    results: &'a Results,
    threads: usize,
}

impl<'a> Summary<'a> {
    fn select(&self, map: Contender, key: &str, pick: impl Fn(&Cell) -> bool) -> Selection<'a> {
        let pick = |cell: &Cell| cell.key == key && cell.threads == self.threads && pick(cell);
        Selection::new(self.results, map, pick)
    }

    /// Each type of key with each of its sizes, in the order in which they ran.
    fn sizes(&self) -> Vec<(&'static str, u64)> {
        let mut sizes = Vec::from_iter(self.results.iter().map(|(cell, _)| (cell.key, cell.len)));
        sizes.dedup();
        sizes
    }

    fn keys(&self) -> Vec<&'static str> {
        let mut keys = Vec::from_iter(self.sizes().into_iter().map(|(key, _)| key));
        keys.dedup();
        keys
    }

    fn over_dashmap(&self, label: String, key: &str, pick: impl Fn(&Cell) -> bool) -> Row {
        let ratio = |map| Some((map, self.select(map, key, &pick).over(DASHMAP)?));
        (label, report::maps_of(self.results).into_iter().filter_map(ratio).collect())
    }

    /// Every map's speed over dashmap's, by workload. Iteration would dwarf the rest.
    fn panel(&self, key: &str, class: &SizeClass) -> Panel {
        let rows = WORKLOADS
            .into_iter()
            .filter(|workload| *workload != ITERATE)
            .map(|workload| self.over_dashmap(workload.to_string(), key, class.picks(workload)))
            .filter(|(_, figures)| !figures.is_empty());
        let title = format!(
            "Speed over dashmap's {}, {key} keys, {} threads (higher is better)",
            class.name, self.threads
        );
        Panel { title, rows: rows.collect() }
    }

    /// A row for each of our maps, with u64 and with `String` keys.
    fn at_a_glance(&self, class: &SizeClass) -> String {
        let header = ["map", "keys", "hits", "misses", "2% writes", "10% writes", "50% writes"];
        let mut rows = Vec::new();
        for map in report::maps_of(self.results).into_iter().filter(|map| map.role == Role::Ours) {
            for key in [u64::NAME, String::NAME] {
                let figures = [HIT, MISS, WRITE2, WRITE10, WRITE50].map(|workload| {
                    let cells = self.select(map, key, class.picks(workload));
                    let best = cells.over_best_peer()?;
                    Some(format!("{} ({best:.2})", figure(cells.over(DASHMAP), 2)))
                });
                if figures.iter().any(Option::is_some) {
                    let mut row = vec![format!("`{}`", map.name), key.to_owned()];
                    row.extend(figures.map(|text| text.unwrap_or_else(|| figure(None, 2))));
                    rows.push(row);
                }
            }
        }
        let title = format!(
            "Speed {}\n\nOver dashmap's, and in brackets over the best peer's.\n{}",
            class.name,
            self.note(class)
        );
        report::table(&title, &header, &[], rows)
    }

    fn note(&self, class: &SizeClass) -> String {
        let lens = self.sizes().into_iter().map(|(_, len)| len);
        let lens = BTreeSet::from_iter(lens.filter(|len| class.lens.contains(len)));
        let largest = lens.last().copied();
        let lens = Vec::from_iter(lens.into_iter().map(thousands)).join(" and ");
        let mut note =
            format!("The geometric mean of maps of {lens} entries, on {} threads.", self.threads);
        let text_sizes = self.sizes().into_iter().filter(|(key, _)| *key == String::NAME);
        let largest_text = text_sizes.map(|(_, len)| len).max();
        if let Some(len) = largest_text.filter(|len| Some(*len) < largest) {
            note += &format!(" Text keys stop at {}.", thousands(len));
        }
        note
    }

    fn by_workload(&self, class: &SizeClass) -> String {
        let mut rows = Vec::new();
        for key in self.keys() {
            for workload in WORKLOADS {
                let label = format!("{key}, {workload}");
                rows.push(self.over_dashmap(label, key, class.picks(workload)));
            }
        }
        let title = format!("Speed over dashmap's {}\n\n{}", class.name, self.note(class));
        report::figures(&title, 2, rows)
    }

    fn hits_by_size(&self) -> String {
        let rows = self.sizes().into_iter().map(|(key, len)| {
            let is_hit = |cell: &Cell| cell.len == len && cell.workload == HIT;
            self.over_dashmap(format!("{key}, {} entries", thousands(len)), key, is_hit)
        });
        report::figures("Speed of a hit over dashmap's, by size", 2, rows)
    }

    /// One of our maps over each of the others.
    fn in_full(&self, ours: Contender, others: &[Contender]) -> String {
        let mut rows = Vec::new();
        for key in self.keys() {
            let mut add = |label: String, pick: &dyn Fn(&Cell) -> bool| {
                let cells = self.select(ours, key, pick);
                if cells.count() > 0 {
                    let mut row = vec![format!("{key}, {label}"), cells.count().to_string()];
                    row.push(figure(cells.over_best_peer(), 2));
                    row.extend(others.iter().map(|other| figure(cells.over(*other), 2)));
                    rows.push(row);
                }
            };
            for workload in WORKLOADS {
                for class in &CLASSES {
                    add(format!("{workload} {}", class.name), &class.picks(workload));
                }
            }
            for (_, len) in self.sizes().into_iter().filter(|(other, _)| *other == key) {
                let pick = |cell: &Cell| cell.workload.is_read_mostly() && cell.len == len;
                add(format!("read-mostly, {len} entries"), &pick);
            }
        }
        let title = format!("Geometric means, threads: {}: {}", self.threads, ours.name);
        report::table(&title, &["its speed over", "cells", "best peer"], others, rows)
    }
}

/// Runs the throughput cells. Only the details have those on one thread, or with wide keys.
pub fn run(options: &Options) -> Result<Report, Box<dyn Error>> {
    let wide = throughput::run_wide(options);
    let results = throughput::run(options);
    let summary = Summary { results: &results, threads: options.threads };

    for (key, file) in [(u64::NAME, "throughput.svg"), (String::NAME, "throughput-strings.svg")] {
        let panels = CLASSES.each_ref().map(|class| summary.panel(key, class));
        charts::draw_bars(&options.out.join(file), &panels)?;
    }

    let mut report = Report::default();
    for class in &CLASSES {
        report.summary += &summary.at_a_glance(class);
        report.main += &summary.by_workload(class);
    }
    report.main += &summary.hits_by_size();

    let thread_counts = BTreeSet::from_iter(results.iter().map(|(cell, _)| cell.threads));
    for threads in thread_counts.into_iter().rev() {
        for (ours, others) in report::matches(&results) {
            report.details += &Summary { results: &results, threads }.in_full(ours, &others);
        }
    }
    report.details += &report::ratios("Keys of 16 and 32 bytes", &wide);
    report.details += &report::ratios("Every cell", &results);
    Ok(report)
}

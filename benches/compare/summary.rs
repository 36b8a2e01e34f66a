//! Geometric means over the throughput cells.

use std::collections::BTreeSet;

use crate::cells::{Cell, LARGE};
use crate::contenders::DASHMAP;
use crate::maps::Contender;
use crate::measure::{Rounds, geometric_mean};
use crate::report::{self, Row, figure, over_best_peer};
use crate::workloads::{GET_MANY, ITERATE, WORKLOADS};

type Results = [(Cell, Rounds<Contender>)];

/// The cells that a predicate picks, of those that one map ran.
struct Selection<'a> {
    map: Contender,
    cells: Vec<&'a Rounds<Contender>>,
}

impl<'a> Selection<'a> {
    fn new(results: &'a Results, map: Contender, pick: impl Fn(&Cell) -> bool) -> Self {
        let picked =
            results.iter().filter(|(cell, rounds)| pick(cell) && rounds.speed(map).is_some());
        Self { map, cells: picked.map(|(_, rounds)| rounds).collect() }
    }

    /// The map's speed over another's, in the cells that both ran.
    fn over(&self, other: Contender) -> Option<f64> {
        let ratios = self.cells.iter().filter_map(|rounds| rounds.ratio(self.map, other));
        geometric_mean(ratios.map(|ratio| ratio.median))
    }

    fn row(&self, label: String, others: &[Contender]) -> Option<Vec<String>> {
        let best = self.cells.iter().filter_map(|rounds| over_best_peer(rounds, self.map));
        let mut row = vec![label, self.cells.len().to_string(), figure(geometric_mean(best), 2)];
        row.extend(others.iter().map(|other| figure(self.over(*other), 2)));
        (!self.cells.is_empty()).then_some(row)
    }
}

fn table(results: &Results, threads: usize, ours: Contender, others: &[Contender]) -> String {
    let mut rows = Vec::new();
    let mut add = |label: String, pick: &dyn Fn(&Cell) -> bool| {
        let cells = Selection::new(results, ours, |cell| cell.threads == threads && pick(cell));
        rows.extend(cells.row(label, others));
    };
    add("**all read-mostly**".into(), &|cell| cell.workload.is_read_mostly());
    for workload in WORKLOADS {
        add(workload.to_string(), &|cell| cell.workload == workload);
    }
    add("get_many, in the cache".into(), &|cell| cell.workload == GET_MANY && cell.len < LARGE);
    add("get_many, a million and more".into(), &|cell| {
        cell.workload == GET_MANY && cell.len >= LARGE
    });

    let mut maps: Vec<_> = results.iter().map(|(cell, _)| (cell.key, cell.len)).collect();
    maps.dedup();
    for sizes in maps.chunk_by(|one, next| one.0 == next.0) {
        let key = sizes[0].0;
        let reads = |cell: &Cell| cell.key == key && cell.workload.is_read_mostly();
        add(format!("read-mostly, {key} keys"), &reads);
        for &(_, len) in sizes {
            add(format!("read-mostly, {len} {key} keys"), &|cell| reads(cell) && cell.len == len);
        }
    }
    let title = format!("Geometric means, threads: {threads}: {}", ours.name);
    report::table(&title, &["its speed over", "cells", "best peer"], others, rows)
}

/// One table for each thread count and each of our maps.
pub fn tables(results: &Results) -> String {
    let threads = BTreeSet::from_iter(results.iter().map(|(cell, _)| cell.threads));
    let matches = report::matches(results);
    let each_map =
        |threads| matches.iter().map(move |(ours, others)| table(results, threads, *ours, others));
    threads.into_iter().rev().flat_map(each_map).collect()
}

/// Every map's speed over dashmap's with one type of key, by workload. Iteration would dwarf the
/// rest in a chart.
pub fn over_dashmap(results: &Results, key: &str, threads: usize) -> Vec<Row> {
    let maps = report::columns(results.iter().flat_map(|(_, rounds)| rounds.contenders()));
    let rows = WORKLOADS.into_iter().filter(|workload| *workload != ITERATE).map(|workload| {
        let pick =
            |cell: &Cell| (cell.key, cell.threads) == (key, threads) && cell.workload == workload;
        let ratio = |&map| Some((map, Selection::new(results, map, pick).over(DASHMAP)?));
        (workload.to_string(), maps.iter().filter_map(ratio).collect())
    });
    rows.filter(|(_, figures): &Row| !figures.is_empty()).collect()
}

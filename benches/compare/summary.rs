//! Geometric means over the throughput cells. None mixes two types of key.

use std::collections::BTreeSet;

use crate::cells::{Cell, LARGE};
use crate::contenders::DASHMAP;
use crate::maps::{Contender, Role};
use crate::measure::{Rounds, geometric_mean};
use crate::report::{self, Report, Row, figure, over_best_peer};
use crate::workloads::{
    GET_MANY, HIT, ITERATE, MISS, WORKLOADS, WRITE2, WRITE10, WRITE50, Workload,
};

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

    fn over_best_peer(&self) -> Option<f64> {
        geometric_mean(self.cells.iter().filter_map(|rounds| over_best_peer(rounds, self.map)))
    }

    fn row(&self, label: String, others: &[Contender]) -> Option<Vec<String>> {
        let mut row = vec![label, self.cells.len().to_string(), figure(self.over_best_peer(), 2)];
        row.extend(others.iter().map(|other| figure(self.over(*other), 2)));
        (!self.cells.is_empty()).then_some(row)
    }
}

/// The cells that ran on one number of threads.
pub struct Summary<'a> {
    pub results: &'a Results,
    pub threads: usize,
}

impl<'a> Summary<'a> {
    fn select(&self, map: Contender, key: &str, pick: impl Fn(&Cell) -> bool) -> Selection<'a> {
        let pick = |cell: &Cell| (cell.key, cell.threads) == (key, self.threads) && pick(cell);
        Selection::new(self.results, map, pick)
    }

    fn maps(&self) -> Vec<Contender> {
        report::columns(self.results.iter().flat_map(|(_, rounds)| rounds.contenders()))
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
        (label, self.maps().into_iter().filter_map(ratio).collect())
    }

    /// Every map's speed over dashmap's with one type of key, by workload. Iteration would dwarf
    /// the rest in a chart.
    pub fn chart(&self, key: &str) -> Vec<Row> {
        let row = |workload: Workload| {
            self.over_dashmap(workload.to_string(), key, |cell| cell.workload == workload)
        };
        let rows = WORKLOADS.into_iter().filter(|workload| *workload != ITERATE).map(row);
        rows.filter(|(_, figures)| !figures.is_empty()).collect()
    }

    /// A row for each of our maps and each type of key.
    fn at_a_glance(&self) -> String {
        let header = ["map", "keys", "hits", "misses", "2% writes", "10% writes", "50% writes"];
        let row = |map: Contender, key: &str| {
            let figures = [HIT, MISS, WRITE2, WRITE10, WRITE50].map(|workload| {
                let cells = self.select(map, key, |cell| cell.workload == workload);
                let best = cells.over_best_peer()?;
                Some(format!("{} ({best:.2})", figure(cells.over(DASHMAP), 2)))
            });
            let names = [format!("`{}`", map.name), key.into()];
            let has_run = figures.iter().any(Option::is_some);
            let figures = figures.map(|text| text.unwrap_or_else(|| figure(None, 2)));
            has_run.then(|| names.into_iter().chain(figures).collect())
        };
        let ours = self.maps().into_iter().filter(|map| map.role == Role::Ours);
        let rows =
            ours.flat_map(|map| self.keys().into_iter().filter_map(move |key| row(map, key)));
        report::table("Speed over dashmap's, and in brackets the best peer's", &header, &[], rows)
    }

    fn by_workload(&self) -> String {
        let row = |key: &str, workload: Workload| {
            self.over_dashmap(format!("{key}, {workload}"), key, |cell| cell.workload == workload)
        };
        let rows = self.keys().into_iter().flat_map(|key| WORKLOADS.map(|it| row(key, it)));
        report::figures("Speed over dashmap's, by workload", 2, rows)
    }

    fn hits_by_size(&self) -> String {
        let row = |(key, len)| {
            let is_hit = |cell: &Cell| cell.len == len && cell.workload == HIT;
            self.over_dashmap(format!("{key}, {len} entries"), key, is_hit)
        };
        report::figures(
            "Speed of a hit over dashmap's, by size",
            2,
            self.sizes().into_iter().map(row),
        )
    }

    /// One of our maps over each of the others.
    fn in_full(&self, ours: Contender, others: &[Contender]) -> String {
        let mut rows = Vec::new();
        for key in self.keys() {
            let mut add = |label: &str, pick: &dyn Fn(&Cell) -> bool| {
                rows.extend(self.select(ours, key, pick).row(format!("{key}, {label}"), others));
            };
            for workload in WORKLOADS {
                add(&workload.to_string(), &|cell| cell.workload == workload);
            }
            add("get_many in the cache", &|cell| cell.workload == GET_MANY && cell.len < LARGE);
            add("get_many beyond it", &|cell| cell.workload == GET_MANY && cell.len >= LARGE);
            add("**read-mostly**", &|cell| cell.workload.is_read_mostly());
            for (_, len) in self.sizes().into_iter().filter(|size| size.0 == key) {
                let pick = |cell: &Cell| cell.workload.is_read_mostly() && cell.len == len;
                add(&format!("read-mostly, {len} entries"), &pick);
            }
        }
        let title = format!("Geometric means, threads: {}: {}", self.threads, ours.name);
        report::table(&title, &["its speed over", "cells", "best peer"], others, rows)
    }

    /// The main tables are of this number of threads, and the others of each number that ran.
    pub fn report(&self) -> Report {
        let counts = BTreeSet::from_iter(self.results.iter().map(|(cell, _)| cell.threads));
        let in_full = |threads| {
            let table =
                move |(ours, others): (_, Vec<_>)| Self { threads, ..*self }.in_full(ours, &others);
            report::matches(self.results).into_iter().map(table)
        };
        Report {
            main: self.at_a_glance() + &self.by_workload() + &self.hits_by_size(),
            rest: counts.into_iter().rev().flat_map(in_full).collect(),
        }
    }
}

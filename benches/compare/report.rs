//! The results as Markdown.

use std::fmt::Display;

use crate::contenders::{DASHMAP, NAMES, OURS, PEERS};
use crate::measure::Rounds;
use crate::throughput::Cell;
use crate::workloads::{Read, WORKLOADS, Workload};

/// The cells of one thread count that a predicate picks.
pub struct Selection<'a>(Vec<&'a Rounds>);

impl<'a> Selection<'a> {
    pub fn new(cells: &'a [(Cell, Rounds)], threads: usize, pick: impl Fn(&Cell) -> bool) -> Self {
        let picked = cells.iter().filter(|(cell, _)| cell.threads == threads && pick(cell));
        Self(picked.map(|(_, rounds)| rounds).collect())
    }

    /// The geometric mean of brentmap's speed over one contender's.
    pub fn over(&self, contender: usize) -> Option<f64> {
        geometric_mean(self.0.iter().filter_map(|rounds| Some(rounds.ratio(contender)?.median)))
    }

    /// The same, over whichever of the four peers is fastest in each cell.
    fn over_best(&self) -> Option<f64> {
        let ratios = |rounds: &'a Rounds| PEERS.filter_map(|peer| Some(rounds.ratio(peer)?.median));
        geometric_mean(self.0.iter().filter_map(|rounds| ratios(rounds).reduce(f64::min)))
    }

    fn row(&self, label: &str) -> Option<Vec<String>> {
        self.over(DASHMAP)?;
        let figures =
            [self.over_best()].into_iter().chain((1..NAMES.len()).map(|at| self.over(at)));
        Some(row(
            label,
            figures.map(|ratio| ratio.map_or("–".into(), |ratio| format!("{ratio:.2}"))),
        ))
    }
}

fn geometric_mean(ratios: impl Iterator<Item = f64>) -> Option<f64> {
    let (count, sum) = ratios.fold((0, 0.0), |(count, sum), ratio| (count + 1, sum + ratio.ln()));
    (count > 0).then(|| (sum / f64::from(count)).exp())
}

fn row(label: impl Display, cells: impl IntoIterator<Item = impl Display>) -> Vec<String> {
    [label.to_string()].into_iter().chain(cells.into_iter().map(|cell| cell.to_string())).collect()
}

fn table(title: &str, header: Vec<String>, rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
    let rule = vec!["---".to_string(); header.len()];
    let body: String = rows.into_iter().map(line).collect();
    if body.is_empty() {
        body
    } else {
        format!("## {title}\n\n{}{}{body}\n", line(header), line(rule))
    }
}

/// A header for brentmap's figure and then one column for each other contender.
fn versus(first: &str, second: &str) -> Vec<String> {
    row(first, [&second].into_iter().chain(&NAMES[OURS + 1..]))
}

pub fn summary(cells: &[(Cell, Rounds)], threads: usize) -> String {
    let select = |pick: &dyn Fn(&Cell) -> bool| Selection::new(cells, threads, pick);
    let mut rows = vec![select(&|cell| cell.workload.is_read_mostly()).row("**all read-mostly**")];
    rows.extend(
        WORKLOADS.map(|(name, workload)| select(&|cell| cell.workload == workload).row(name)),
    );
    let large_batch =
        |cell: &Cell| cell.workload == Workload::Read(Read::Batch) && cell.len >= 1_000_000;
    rows.push(select(&large_batch).row("get_many, a million and more"));

    let mut maps: Vec<_> = cells.iter().map(|(cell, _)| (cell.key, cell.len)).collect();
    maps.dedup();
    rows.extend(maps.into_iter().map(|map| {
        select(&|cell| (cell.key, cell.len) == map && cell.workload.is_read_mostly())
            .row(&format!("read-mostly, {} {} keys", map.1, map.0))
    }));
    let title = format!("Geometric means, threads: {threads}");
    table(&title, versus("brentmap's speed over", "best peer"), rows.into_iter().flatten())
}

/// Each cell's median ratios, with their quartiles.
pub fn ratios<'a>(title: &str, cells: impl Iterator<Item = (impl Display, &'a Rounds)>) -> String {
    let rows = cells.map(|(cell, rounds)| {
        let ratios = (1..NAMES.len()).map(|contender| match rounds.ratio(contender) {
            Some(ratio) => format!("{:.2} ({:.2}–{:.2})", ratio.median, ratio.low, ratio.high),
            None => "–".into(),
        });
        row(cell, [format!("{:.1}", rounds.our_speed() / 1e6)].into_iter().chain(ratios))
    });
    table(title, versus("cell", "brentmap, Mop/s"), rows)
}

/// Figures that stand by themselves, for as many contenders as have one.
pub fn figures(title: &str, decimals: usize, rows: &[(String, Vec<f64>)]) -> String {
    let columns = rows.first().map_or(0, |(_, figures)| figures.len());
    let rows = rows.iter().map(|(label, figures)| {
        let cell = |at| figures.get(at).map_or("–".into(), |n: &f64| format!("{n:.decimals$}"));
        row(label, (0..columns).map(cell))
    });
    table(title, row("", &NAMES[..columns]), rows)
}

pub fn progress_line(cell: &Cell, rounds: &Rounds) -> String {
    let ratio = |at: usize| Some(format!("  {} {:.2}", NAMES[at], rounds.ratio(at)?.median));
    let ratios: String = (1..NAMES.len()).filter_map(ratio).collect();
    format!("{:31}{:7.1} Mop/s{ratios}", cell.to_string(), rounds.our_speed() / 1e6)
}

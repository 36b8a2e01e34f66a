//! The results as Markdown.

use std::fmt::Display;

use crate::maps::{ByMap, Contender, Role, find};
use crate::measure::Rounds;

/// A label, and a figure for each map that has one.
pub type Row = (String, ByMap<f64>);

/// Tables, parted by who needs them.
#[derive(Default)]
pub struct Report {
    /// The few figures that the README quotes.
    pub summary: String,
    /// What a user can choose a map by. This much is published.
    pub main: String,
    /// What only someone who tunes the maps needs.
    pub details: String,
}

impl Report {
    pub fn main(main: String) -> Self {
        Self { main, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.summary.is_empty() && self.main.is_empty() && self.details.is_empty()
    }
}

/// Each of the maps once, in order.
pub fn columns(maps: impl IntoIterator<Item = Contender>) -> Vec<Contender> {
    let mut columns = Vec::from_iter(maps);
    columns.sort_unstable();
    columns.dedup();
    columns
}

/// The maps that ran in some cells.
pub fn maps_of<C>(cells: &[(C, Rounds<Contender>)]) -> Vec<Contender> {
    columns(cells.iter().flat_map(|(_, rounds)| rounds.contenders()))
}

/// Each of our maps that ran in some cells, with all the others that did.
pub fn matches<C>(cells: &[(C, Rounds<Contender>)]) -> Vec<(Contender, Vec<Contender>)> {
    let maps = maps_of(cells);
    let others = |ours| maps.iter().copied().filter(|map| *map != ours).collect();
    maps.iter().filter(|map| map.role == Role::Ours).map(|&ours| (ours, others(ours))).collect()
}

/// One of our maps' speed over that of the fastest peer in a cell.
pub fn over_best_peer(rounds: &Rounds<Contender>, ours: Contender) -> Option<f64> {
    let peers = rounds.contenders().filter(|map| map.role == Role::Peer);
    peers.filter_map(|peer| Some(rounds.ratio(ours, peer)?.median)).reduce(f64::min)
}

pub fn figure(figure: Option<f64>, decimals: usize) -> String {
    figure.map_or("–".into(), |figure| format!("{figure:.decimals$}"))
}

/// Such as `85,000`.
pub fn thousands(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        above => format!("{},{:03}", thousands(above), number % 1000),
    }
}

/// Such as `11.5 million`.
pub fn millions(number: u64) -> String {
    format!("{} million", number as f64 / 1e6)
}

/// A table whose last columns are those of some maps. With no rows it is nothing at all.
///
/// The title's first line is the heading, which the docs link to. A paragraph may follow it.
pub fn table(
    title: &str,
    first: &[&str],
    maps: &[Contender],
    rows: impl IntoIterator<Item = Vec<String>>,
) -> String {
    let header = Vec::from_iter(first.iter().copied().chain(maps.iter().map(|map| map.name)));
    let body: String = rows.into_iter().map(|row| format!("| {} |\n", row.join(" | "))).collect();
    if body.is_empty() {
        return body;
    }
    format!(
        "## {title}\n\n| {} |\n{}|\n{body}\n",
        header.join(" | "),
        "| --- ".repeat(header.len())
    )
}

/// For each of our maps, each cell's median ratios with their quartiles.
pub fn ratios(title: &str, cells: &[(impl Display, Rounds<Contender>)]) -> String {
    let one = |(ours, others): (Contender, Vec<Contender>)| {
        let rows = cells.iter().filter_map(|(cell, rounds)| {
            let speed = format!("{:.1}", rounds.speed(ours)? / 1e6);
            let mut row = vec![cell.to_string(), speed, figure(over_best_peer(rounds, ours), 2)];
            row.extend(others.iter().map(|other| match rounds.ratio(ours, *other) {
                Some(ratio) => format!("{:.2} ({:.2}–{:.2})", ratio.median, ratio.low, ratio.high),
                None => figure(None, 2),
            }));
            Some(row)
        });
        table(&format!("{title}: {}", ours.name), &["cell", "Mop/s", "best peer"], &others, rows)
    };
    matches(cells).into_iter().map(one).collect()
}

/// Figures that stand by themselves, for as many maps as have one.
pub fn figures(title: &str, decimals: usize, rows: impl IntoIterator<Item = Row>) -> String {
    let rows = Vec::from_iter(rows.into_iter().filter(|(_, figures)| !figures.is_empty()));
    let maps = columns(rows.iter().flat_map(|(_, figures)| figures.iter().map(|(map, _)| *map)));
    let rows = rows.into_iter().map(|(label, figures)| {
        let figures = maps.iter().map(|map| figure(find(&figures, *map).copied(), decimals));
        [label].into_iter().chain(figures).collect()
    });
    table(title, &[""], &maps, rows)
}

/// Each map's median speed.
pub fn progress_line(cell: impl Display, rounds: &Rounds<Contender>) -> String {
    let speed = |map: Contender| Some(format!("  {} {:.1}", map.name, rounds.speed(map)? / 1e6));
    let speeds: String = rounds.contenders().filter_map(speed).collect();
    format!("{:44}Mop/s:{speeds}", cell.to_string())
}

//! One map's speed over the others', as the geometric mean of some cells.

use crate::cells::Cell;
use crate::maps::Contender;
use crate::measure::{Rounds, geometric_mean};
use crate::report::over_best_peer;

pub type Results = Vec<(Cell, Rounds<Contender>)>;

/// The cells that a predicate picks, of those that one map ran.
pub struct Selection<'a> {
    map: Contender,
    cells: Vec<&'a Rounds<Contender>>,
}

impl<'a> Selection<'a> {
    pub fn new(results: &'a Results, map: Contender, pick: impl Fn(&Cell) -> bool) -> Self {
        let picked =
            results.iter().filter(|(cell, rounds)| pick(cell) && rounds.speed(map).is_some());
        Self { map, cells: picked.map(|(_, rounds)| rounds).collect() }
    }

    pub fn count(&self) -> usize {
        self.cells.len()
    }

    /// The map's speed over another's, in the cells that both ran.
    pub fn over(&self, other: Contender) -> Option<f64> {
        let ratios = self.cells.iter().filter_map(|rounds| rounds.ratio(self.map, other));
        geometric_mean(ratios.map(|ratio| ratio.median))
    }

    pub fn over_best_peer(&self) -> Option<f64> {
        geometric_mean(self.cells.iter().filter_map(|rounds| over_best_peer(rounds, self.map)))
    }
}

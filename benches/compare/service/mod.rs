//! Writes as a service makes them: now and then, from many threads, to many maps.

mod idle;
mod scenarios;
mod store;

use std::time::Duration;

use self::idle::beside_idle;
use self::scenarios::{Scenario, Write};
use self::store::{Store, store};
use crate::contenders::each;
use crate::maps::ByMap;
use crate::measure::{in_turn, median};
use crate::options::Options;
use crate::report::{self, Report, Row};

const BRISK: Duration = Duration::from_micros(100);
const SLOW: Duration = Duration::from_millis(1);

/// What the maps hold. Keys are u64 and values too, but for what the name says.
#[derive(Clone, Copy, PartialEq)]
enum Data {
    Boxed,
    Plain,
    StringKeys,
}

impl Data {
    fn name(self) -> &'static str {
        match self {
            Self::Boxed => "boxed",
            Self::Plain => "plain",
            Self::StringKeys => "String",
        }
    }

    fn stores(self, options: &Options) -> ByMap<Box<dyn Store>> {
        match self {
            Self::Boxed => each!(options, concurrent: <u64, Box<u64>> store()),
            Self::Plain => each!(options, plain concurrent: <u64> store()),
            Self::StringKeys => each!(options, concurrent: <String> store()),
        }
    }
}

#[derive(Clone, Copy)]
struct Cell {
    scenario: Scenario,
    idle: usize,
    data: Data,
}

impl Cell {
    fn name(&self) -> String {
        format!("service/{}/idle{}/{}", self.scenario, self.idle, self.data.name())
    }

    /// The median and the mean of each map's nanoseconds. Each is the median over the rounds.
    fn run(&self, stores: &ByMap<Box<dyn Store>>) -> [Row; 2] {
        let mut medians = vec![Vec::new(); stores.len()];
        let mut means = vec![Vec::new(); stores.len()];
        for at in (0..self.scenario.rounds()).flat_map(|round| in_turn(round, stores.len())) {
            let times = self.scenario.run(&*stores[at].1);
            means[at].push(times.iter().sum::<f64>() / times.len() as f64);
            medians[at].push(median(times));
        }
        [medians, means].map(|by_store| {
            let maps = stores.iter().map(|(map, _)| *map);
            (self.name(), maps.zip(by_store.into_iter().map(median)).collect())
        })
    }
}

fn cells() -> Vec<Cell> {
    let values = [Data::Boxed, Data::Plain];
    let keys = [Data::Plain, Data::StringKeys];
    let plan: [(Scenario, &[usize], [Data; 2]); 9] = [
        (Scenario::Paced(Write::Replace, BRISK), &[0, 1000, 5000], values),
        (Scenario::Paced(Write::Replace, SLOW), &[0, 1000, 5000], values),
        (Scenario::Paced(Write::Remove, BRISK), &[0], keys),
        (Scenario::Paced(Write::Remove, SLOW), &[0], keys),
        (Scenario::Requests, &[1000], values),
        (Scenario::InTurn(4), &[256], values),
        (Scenario::InTurn(300), &[0], values),
        (Scenario::NewMap, &[0, 256], values),
        (Scenario::Crowd, &[0], values),
    ];
    let cells = plan.into_iter().flat_map(|(scenario, idle, data)| {
        idle.iter().flat_map(move |&idle| data.map(|data| Cell { scenario, idle, data }))
    });
    cells.collect()
}

pub fn run(options: &Options) -> Report {
    let mut cells = Vec::from_iter(cells().into_iter().enumerate());
    cells.retain(|(_, cell)| options.wants(cell.name()));
    // Fewest threads first, since threads that have gone may leave traces in a map's collector.
    cells.sort_by_key(|(_, cell)| cell.idle);

    let mut rows = Vec::new();
    for cells in cells.chunk_by(|one, next| one.1.idle == next.1.idle) {
        let stores = [Data::Boxed, Data::Plain, Data::StringKeys].map(|data| {
            let is_used = cells.iter().any(|(_, cell)| cell.data == data);
            if is_used { data.stores(options) } else { Vec::new() }
        });
        let be_busy = || {
            for (_, store) in stores.iter().flatten() {
                store.be_busy();
            }
        };
        beside_idle(cells[0].1.idle, be_busy, || {
            for (place, cell) in cells {
                options.progress(cell.name());
                rows.push((*place, cell.run(&stores[cell.data as usize])));
            }
        });
    }
    rows.sort_by_key(|(place, _)| *place);
    let (medians, means): (Vec<_>, Vec<_>) =
        rows.into_iter().map(|(_, [median, mean])| (median, mean)).unzip();
    // The mean takes in the rare writes that clear up after many others.
    Report {
        main: report::figures("In a service: mean nanoseconds", 0, means),
        details: report::figures("In a service: median nanoseconds", 0, medians),
        ..Report::default()
    }
}

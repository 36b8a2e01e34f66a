//! The `bustle` crate's read-heavy mix: a harness that this project did not write.

use std::sync::Arc;

use bustle::{Collection, CollectionHandle, Mix, Workload};

use crate::contenders::{DASHMAP, each};
use crate::maps::Writes;
use crate::measure::Rounds;
use crate::options::Options;
use crate::report::{self, Report};

struct Shared<M>(Arc<M>);

impl<M: Writes<Key = u64, Value = u64>> Collection for Shared<M> {
    type Handle = Self;

    fn with_capacity(capacity: usize) -> Self {
        Self(Arc::new(M::create(capacity)))
    }

    fn pin(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<M: Writes<Key = u64, Value = u64>> CollectionHandle for Shared<M> {
    type Key = u64;

    fn get(&mut self, key: &u64) -> bool {
        self.0.read(key).is_some()
    }

    fn insert(&mut self, key: &u64) -> bool {
        self.0.add(*key, 1)
    }

    fn remove(&mut self, key: &u64) -> bool {
        self.0.delete(key)
    }

    fn update(&mut self, key: &u64) -> bool {
        self.0.overwrite(key, 2)
    }
}

fn runner<M: Writes<Key = u64, Value = u64>>() -> fn(&Workload) -> f64 {
    |workload| workload.run_silently::<Shared<M>>().throughput
}

pub fn run(options: &Options) -> Report {
    let cell = format!("bustle/t{}", options.threads);
    if !options.starts(&cell) {
        return Report::default();
    }
    let runners = each!(options, plain general Leap: <u64> runner());
    let mut workload = Workload::new(options.threads, Mix::read_heavy());
    workload.initial_capacity_log2(20).prefill_fraction(0.5).operations(1.5).seed([7; 32]);
    let rounds = Rounds::run(5, &runners, |_, runner| Some(runner(&workload)));
    let row = (cell.clone(), rounds.over(DASHMAP));
    Report {
        summary: report::figures("bustle's read-heavy mix: speed over dashmap's", 2, [row]),
        details: report::ratios("bustle's read-heavy mix", &[(cell, rounds)]),
        ..Report::default()
    }
}

//! The `bustle` crate's read-heavy mix: a harness that this project did not write.

use std::sync::Arc;

use bustle::{Collection, CollectionHandle, Mix, Workload};

use crate::contenders::{Leap, NAMES, Writes, each_general};
use crate::measure::Rounds;

struct Shared<M>(Arc<M>);

impl<M: Writes<u64>> Collection for Shared<M> {
    type Handle = Self;

    fn with_capacity(capacity: usize) -> Self {
        Self(Arc::new(M::create(capacity)))
    }

    fn pin(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<M: Writes<u64>> CollectionHandle for Shared<M> {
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

fn runner<K, M: Writes<u64> + Writes<K>>() -> fn(&Workload) -> f64 {
    |workload| workload.run_silently::<Shared<M>>().throughput
}

pub fn run(threads: usize) -> Rounds {
    let mut runners = Vec::from(each_general!(u64, runner()).map(Some));
    runners.resize(NAMES.len() - 1, None);
    runners.push(Some(runner::<u64, Leap>()));

    let mut workload = Workload::new(threads, Mix::read_heavy());
    workload.initial_capacity_log2(20).prefill_fraction(0.5).operations(1.5).seed([7; 32]);
    Rounds::run(5, |contender| Some(runners[contender]?(&workload)))
}

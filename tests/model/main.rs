//! Random scripts of every operation, against `std::collections::HashMap`.

mod brent_map;
#[path = "../common/mod.rs"]
mod common;
mod inline_map;

use std::fmt::Debug;

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

/// Steps, each with a number for its key and another for its value.
type Script<Step> = Vec<(Step, u64, u64)>;

/// Gives `run` a shard count and a script, so many times. A script is mostly of `single` steps.
fn for_each_script<Step: Clone + Debug + 'static>(
    seed: u8,
    cases: u32,
    single: Vec<Step>,
    whole: Vec<Step>,
    run: &dyn Fn(usize, Script<Step>),
) {
    let config = Config { cases, failure_persistence: None, ..Config::default() };
    let mut runner =
        TestRunner::new_with_rng(config, TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]));
    let step = prop_oneof![20 => select(single), 1 => select(whole)];
    let script = prop::collection::vec((step, 0..300_u64, 0..1000_u64), 0..1200);
    let outcome = runner.run(&(select(vec![1, 16]), script), |(shards, script)| {
        run(shards, script);
        Ok(())
    });
    outcome.unwrap();
}

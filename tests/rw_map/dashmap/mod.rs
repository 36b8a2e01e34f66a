//! One source text, compiled against dashmap and against `RwMap`, gives the same answers.

#![allow(clippy::duplicate_mod, reason = "that the text is the same is the point")]

use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

#[path = "."]
mod theirs {
    use ::dashmap;

    pub mod calls;
}

#[path = "."]
mod ours {
    use brentmap::rw_map::dashmap;

    pub mod calls;
}

/// Calls are numbered, and those below this number act on one key.
const SINGLE: u8 = 40;
const ALL: u8 = 53;

#[test]
fn every_shared_call_answers_as_dashmap_does() {
    let config = Config { cases: 100, failure_persistence: None, ..Config::default() };
    let mut runner =
        TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let call = prop_oneof![12 => 0..SINGLE, 1 => SINGLE..ALL];
    let script = prop::collection::vec((call, 0..40_u8, 0..1000_u32), 0..600);
    let result = runner.run(&(0..9_u8, script), |(constructor, script)| {
        let (mut ours, mut theirs) =
            (ours::calls::construct(constructor), theirs::calls::construct(constructor));
        for step in script {
            let answers =
                (ours::calls::call(&mut ours, step), theirs::calls::call(&mut theirs, step));
            prop_assert_eq!(answers.0, answers.1, "{:?}", step);
        }
        prop_assert_eq!(ours::calls::contents(ours), theirs::calls::contents(theirs));
        Ok(())
    });
    result.unwrap_or_else(|error| panic!("{error}"));
}

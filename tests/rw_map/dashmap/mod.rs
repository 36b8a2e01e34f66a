//! One source text gives the same answers with dashmap as with `RwMap` and `RwSet`.

#![allow(clippy::duplicate_mod, reason = "that the text is the same is the point")]

use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

#[path = "."]
mod theirs {
    use ::dashmap;

    pub mod calls;
    pub mod set_calls;
}

#[path = "."]
mod ours {
    use brentmap::rw_map::dashmap;

    pub mod calls;
    pub mod set_calls;
}

/// Calls are numbered, and those below this number act on one key.
const SINGLE: u8 = 40;
const ALL: u8 = 54;

/// The same for a set.
const SET_SINGLE: u8 = 8;
const SET_ALL: u8 = 18;

fn runner() -> TestRunner {
    let config = Config { cases: 100, failure_persistence: None, ..Config::default() };
    TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha))
}

#[test]
fn every_shared_call_answers_as_dashmap_does() {
    let call = prop_oneof![12 => 0..SINGLE, 1 => SINGLE..ALL];
    let script = prop::collection::vec((call, 0..40_u8, 0..1000_u32), 0..600);
    let result = runner().run(&(0..9_u8, script), |(constructor, script)| {
        let mut ours = ours::calls::construct(constructor);
        let mut theirs = theirs::calls::construct(constructor);
        for step in script {
            let answer = ours::calls::call(&mut ours, step);
            let expected = theirs::calls::call(&mut theirs, step);
            prop_assert_eq!(answer, expected, "{:?}", step);
        }
        prop_assert_eq!(ours::calls::contents(ours), theirs::calls::contents(theirs));
        Ok(())
    });
    result.unwrap_or_else(|error| panic!("{error}"));
}

#[test]
fn every_shared_call_of_a_set_answers_as_dashmap_does() {
    use {ours::set_calls as our, theirs::set_calls as their};

    let call = prop_oneof![8 => 0..SET_SINGLE, 1 => SET_SINGLE..SET_ALL];
    let script = prop::collection::vec((call, 0..40_u8, 0..1000_u32), 0..400);
    let result = runner().run(&(0..5_u8, script), |(constructor, script)| {
        let mut ours = our::construct(constructor);
        let mut theirs = their::construct(constructor);
        for step in script {
            let answer = our::call(&mut ours, step);
            let expected = their::call(&mut theirs, step);
            prop_assert_eq!(answer, expected, "{:?}", step);
        }
        prop_assert_eq!(our::contents(ours), their::contents(theirs));
        Ok(())
    });
    result.unwrap_or_else(|error| panic!("{error}"));
}

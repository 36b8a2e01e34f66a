//! brentmap's own source, compiled against loom's primitives and small sizes, and its models.
//!
//! Only `sync`, `sizes` and `steps` differ from the library. crossbeam-epoch is the real one, built
//! for loom. Without `cargo loom` this crate is empty.

#![cfg(all(loom, test))]
#![allow(dead_code, unused_imports, reason = "the models use only part of the library")]
#![allow(
    clippy::absurd_extreme_comparisons,
    clippy::modulo_one,
    clippy::unnecessary_min_or_max,
    reason = "some sizes are zero or one here"
)]
#![allow(unexpected_cfgs, reason = "the library's features do not exist here")]

#[path = "../../src/brent.rs"]
mod brent;
#[path = "../../src/common/mod.rs"]
mod common;
#[path = "../../src/error.rs"]
mod error;
#[path = "../../src/hash.rs"]
mod hash;
#[path = "../../src/inline_map/mod.rs"]
mod inline_map;
#[path = "../../src/map/mod.rs"]
mod map;
#[path = "../../src/raw/mod.rs"]
mod raw;
#[path = "../../src/rw_map/mod.rs"]
mod rw_map;
#[path = "../../src/rw_set/mod.rs"]
mod rw_set;
#[path = "../../src/stats.rs"]
mod stats;

mod models;
mod sizes;
mod steps;
mod sync;

//! What is special to `BrentMap`, a behaviour to a module.

mod closures;
mod compatibility;
mod everyday;
mod iteration;
mod pairs;
mod probes;
mod readers;
mod snapshot;
mod try_insert_with;

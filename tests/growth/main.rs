//! No write to one key does work that grows with the map, in any of the three maps.

mod allocator;
#[path = "../common/mod.rs"]
mod common;
mod erratic;
mod memory;
mod midway;
mod steps;
mod subject;

#[global_allocator]
static ALLOCATOR: allocator::Observing = allocator::Observing;

//! `RwMap`, a behaviour to a module.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/fuse.rs"]
mod fuse;

mod anywhere;
mod blocking;
mod clone;
mod compaction;
mod counting;
mod dashmap;
mod fairness;
mod faults;
mod hits;
mod hot_keys;
mod keys;
mod loaders;
mod overtaking;
mod reentry;
mod removal;
mod saving;
mod several_keys;
mod shared_errors;
mod support;
mod tasks;
mod threads;
mod transfers;
mod weak_keys;
mod whole_map;

#[global_allocator]
static ALLOCATOR: common::allocator::Metered = common::allocator::Metered;

//! `RwMap`, a behaviour to a module.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/fuse.rs"]
mod fuse;

mod anywhere;
mod blocking;
mod clone;
mod dashmap;
mod fairness;
mod faults;
mod keys;
mod loaders;
mod packing;
mod reentry;
mod removal;
mod saving;
mod several_keys;
mod support;
mod tasks;
mod threads;
mod whole_map;

#[global_allocator]
static ALLOCATOR: common::allocator::Metered = common::allocator::Metered;

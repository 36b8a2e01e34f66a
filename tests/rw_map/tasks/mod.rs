//! The async calls.

mod cancellation;
mod crowds;
mod dropped_loaders;
mod eviction;
mod executors;
mod order;
mod outages;
mod sending;
mod services;
mod turns;
mod wakers;
mod whole_map;

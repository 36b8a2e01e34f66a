//! The async calls.

mod cancellation;
mod executors;
mod services;
mod turns;

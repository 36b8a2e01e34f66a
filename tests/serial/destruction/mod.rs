//! Promise 7: when, where and how promptly entries are dropped, and at what cost.

mod backlogs;
mod bound;
mod destructors;
mod lending;
mod many_references;
mod promptness;
mod reclaim;
mod sweep_budget;

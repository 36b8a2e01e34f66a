//! Promise 7: when, where and how promptly entries are dropped, and at what cost.

mod backlogs;
mod bound;
mod destructors;
mod promptness;
mod reclaim;
mod sweep_budget;

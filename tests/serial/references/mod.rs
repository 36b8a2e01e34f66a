//! Promises 3 and 4: what a reference keeps from being dropped.

mod crowds;
mod protection;
mod sending;

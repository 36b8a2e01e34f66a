//! The models of `RwMap`.

mod guards;
mod keys;
mod queue;

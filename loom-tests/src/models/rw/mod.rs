//! The models of `RwMap`.

mod count;
mod guards;
mod keys;
mod loading;
mod many;
mod queue;

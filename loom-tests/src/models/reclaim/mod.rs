//! The models of reclamation.

mod holds;
mod pool;
mod reclamation;
mod streams;

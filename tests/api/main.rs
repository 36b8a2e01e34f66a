//! The behaviour of the collections, in tests that can run side by side.
//!
//! Any of them may delay another's drops. A test that asserts that a drop is prompt, or counts the
//! bytes of the whole process, belongs in `tests/serial`.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/fuse.rs"]
mod fuse;

mod brent_map;
mod brent_set;
mod every_map;
mod inline_map;
#[cfg(feature = "rayon")]
mod rayon;
mod rw_set;
mod sample;
#[cfg(feature = "serde")]
mod serde;
mod table;
mod traits;

#[global_allocator]
static ALLOCATOR: common::allocator::Metered = common::allocator::Metered;

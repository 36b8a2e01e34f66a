#![doc = include_str!("guide/front.md")]
#![deny(unsafe_code)]
#![warn(missing_docs, missing_debug_implementations, unreachable_pub, unnameable_types)]

mod brent;
mod common;
mod error;
#[cfg(any(doc, doctest))]
pub mod guide;
mod hash;
pub mod inline_map;
pub mod map;
#[allow(unsafe_code)]
mod raw;
pub mod rw_map;
pub mod rw_set;
pub mod set;
mod sizes;
mod stats;
mod steps;
mod sync;
pub mod table;

pub use equivalent::Equivalent;

pub use self::error::TryReserveError;
pub use self::hash::{DefaultHashBuilder, DefaultHasher};
#[doc(inline)]
pub use self::inline_map::InlineMap;
#[doc(inline)]
pub use self::map::{BrentMap, MappedRef, OccupiedError, Op, Outcome, Pinned, Ref, Snapshot};
#[doc(inline)]
pub use self::rw_map::RwMap;
#[doc(inline)]
pub use self::rw_set::RwSet;
#[doc(inline)]
pub use self::set::BrentSet;
pub use self::stats::Stats;
#[doc(inline)]
pub use self::table::{BrentTable, Full};

/// Runs the snippets of these pages as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/migrating.md")]
struct Pages;

//! The engine of `BrentMap`, on which `RwMap`'s is built too. A shard keeps its entries in a slab,
//! and its table is an index from routes to their numbers.
//!
//! Only the code that touches an entry is compiled for each type of entry. The rest is written for
//! `Shards<SlabStorage>`, which knows only an entry's size, and is compiled once.
//!
//! The numbered invariants are in `raw/mod.rs`.

mod bulk;
mod drain;
mod growth;
mod iter;
mod journal;
mod live_slots;
mod locked;
mod lookahead;
#[cfg(feature = "rayon")]
mod parallel;
mod pinned;
mod place;
mod raw_map;
mod recycle;
mod removals;
mod resize;
mod snapshot;
mod storage;
mod table;

pub(crate) use self::drain::Drain;
pub(crate) use self::iter::{IntoIter, IterMut, ProtectedIter};
pub(crate) use self::lookahead::{Candidate, Lead};
pub(crate) use self::pinned::{PinnedMap, Visited};
pub(crate) use self::place::{Place, VacantPlace};
pub(crate) use self::raw_map::RawMap;
pub(crate) use self::snapshot::MapSnapshot;
pub(super) use self::table::{AtHome, TableView};

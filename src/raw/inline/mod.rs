//! The engine of `InlineMap`: pairs of plain data, stored in the buckets and read by copying.
//!
//! Invariants 3, 4, 7 and 8 of [`raw`](super) hold here too, but that `clear` resets the filters
//! once no key is left. Only replaced tables are retired.
//!
//! # Invariants
//!
//! 1. **A pair is whole before its tag is set.** While the tag stays, only the value's word
//!    changes, by one store.
//! 2. **A lane is vacated by clearing its tag and then raising its bucket's version**, both before
//!    any word of it is stored again. A reader loads the version, the tags, the words and the
//!    version again, and makes a key or a value only if the two agree. No state means "write in
//!    progress", so a stopped writer stops no reader.
//! 3. **A table that has been replaced is never written again**, and is freed when no pin or
//!    hazard can reach it.

mod growth;
mod pinned;
mod protocol;
mod raw_map;
mod slot;
mod storage;
mod table;
mod write;

pub(crate) use self::pinned::PinnedInlineMap;
pub(crate) use self::raw_map::RawInlineMap;
pub(crate) use self::write::Change;

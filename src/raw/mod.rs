//! The engines of the three maps, and all of the crate's unsafe code. They are given routes and
//! closures, and never hash a key. Safe code cannot misuse what this exports.
//!
//! The invariants below are those of [`map`], which stores entries of one type `T`. [`inline`] says
//! which of them it shares.
//!
//! The larger functions are forced in line only in optimised builds. In a debug build that would
//! multiply the time that a user's crate takes to compile.
//!
//! # Invariants
//!
//! 1. **An entry stays in its slot** from the write that adds it until it is dropped, and nobody
//!    has `&mut` to it while the map is shared. The current index names exactly the live slots,
//!    each once, whenever the shard's lock is free or user code is running under it.
//! 2. **A write takes effect when it stores an entry number.** The entry, its tag and the filter
//!    bits on its way are in place by then. A removal clears the number before the tag.
//! 3. **A moved key is in its new slot, with the way marked, before its old slot changes.** A
//!    reader loads a bucket's filter after the slots that it compared.
//! 4. **A key moves only forward**, and stays within one cycle of its sequence. Filter bits are
//!    never cleared in a published index. With 3, a reader cannot pass a key that is present.
//! 5. **A number is resolved against the directory of the table that it came from**, where its
//!    chunk was entered first. A table that has been replaced is never written again.
//! 6. **Nothing that a reader may have seen is dropped, reused or freed under it.** An entry or a
//!    replaced table is retired after it is unlinked, and [`reclaim`] has the rest. A chunk is
//!    freed only when all its slots are free. A reader of a replaced table was protected before
//!    the replacement, and so before the removal of any entry that the table names.
//! 7. **Only the holder of a shard's lock changes the shard**, but for its spare word. A thread
//!    holds at most one shard lock of a map. A snapshot alone holds them all: it takes them in
//!    order, changes nothing, and takes no other lock meanwhile.
//! 8. **User code runs only while the map is whole**: before a change begins or after it ends.
//!    Destructors run with no lock of the map held, and never on behalf of a lookup.

mod cpu;
pub(crate) mod index;
mod inline;
mod map;
mod process;
mod reclaim;
pub(crate) mod rw;
mod shards;
pub(crate) mod slab;

pub(crate) use self::cpu::prefetch;
pub(crate) use self::inline::{Change, PinnedInlineMap, RawInlineMap};
pub(crate) use self::map::{
    Candidate, Drain, IntoIter, IterMut, Lead, MapSnapshot, PinnedMap, Place, ProtectedIter,
    RawMap, VacantPlace, Visited,
};
pub(crate) use self::reclaim::Protected;

#[cfg(not(target_has_atomic = "64"))]
compile_error!("brentmap needs 64-bit atomics");

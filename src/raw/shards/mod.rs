//! What the shards of all three maps share: their locks, their published tables, and how those
//! tables grow. An engine supplies a [`Storage`] and a [`Table`], and a function that copies keys.
//!
//! A table is replaced, and never resized in place. Its *successor* is built aside, a step at each
//! insertion, while the table stays published and goes on filling. An engine may have other writes
//! take steps too. Readers never see a successor until one store publishes it.
//!
//! # Invariants
//!
//! These add to the invariants in `raw/mod.rs`.
//!
//! 1. **A successor names exactly the live entries before its cursor, each once.** A write that
//!    changes one of those makes the same change in the successor, or else gives the successor up.
//! 2. **A run or a bucket is hashed whole before any of it is copied**, and a write takes its step
//!    before it changes anything. So if a `Hash` panics, 1 still holds and the write has not happened.
//! 3. **A published table always has a free slot for the next insertion.** If the steps have fallen
//!    behind, as an erratic `Hash` can make them, that insertion finishes the successor.

mod locks;
mod memory;
mod pointers;
mod reserve;
mod resizer;
mod sample;
mod shard_set;
mod state;
mod storage;
mod successor;
mod tables;

pub(super) use self::locks::ShardGuard;
pub(super) use self::memory::{Memory, ZERO_BYTES_ARE_ATOMICS, allocated_bytes, deallocate};
pub(super) use self::resizer::{CopyKeys, Resizer};
pub(super) use self::sample::any_slot;
pub(super) use self::shard_set::Shards;
pub(super) use self::state::State;
pub(super) use self::storage::{MAX_LEN, Storage, Table};
pub(super) use self::successor::Draft;
pub(super) use self::tables::View;

//! The engine of `RwMap`: a [`RawMap`](super::RawMap) whose entries each have a reader-writer lock,
//! which covers the key as well as the value.
//!
//! Each file imports only from those that come before it here:
//!
//! | file | job |
//! | --- | --- |
//! | `word`, `lockable`, `count` | an entry's lock word, the entry, and a shard's value count |
//! | `waiter`, `wait_queue` | a waiter, and the rules for **who gets a contended key next** |
//! | `wait_table`, `wait`, `futures` | where the queues are kept, and how a caller waits in one |
//! | `guards`, `mapped` | a lock that is held |
//! | `order`, `map` | the order in which many entries are locked, and the map itself |
//! | `vacancy`, `occupied` | giving a key a value, and removing it |
//! | `found`, `search` | an entry that is not locked yet, and how it is found |
//! | `acquire` | **the one path from a key to a guard** |
//! | `iter`, `many`, `sample`, `whole`, `frozen` | calls on more than one key |
//!
//! # Invariants
//!
//! 1. **An entry is vacant, present or removed.** A vacant one has a key and is write-locked. A
//!    present one has a value too. A removed one stays so, and is never locked again. So whoever is
//!    granted the lock finds a pair.
//! 2. **Only the holder of the write lock** changes the value or the key, or moves the entry from
//!    one of those states to another. Compaction alone does without: it marks an entry that nobody
//!    is using as removed, in one step.
//! 3. **A locked entry is not unlinked**, but by its holder. So a guard needs no pin and no hazard,
//!    and the step that unlocks is its last use of the entry.
//! 4. **A key is read under the entry's lock, by a key reader, or under the lock of its shard.** It
//!    is taken out or replaced only when all three are excluded: by the write lock's holder, who
//!    closes the key to new key readers, waits for the others, and then locks the shard.
//! 5. **A removed entry owns nothing once it is unlinked**, so entries have no destructor. The
//!    map's own drop sees to the pairs that are left.
//! 6. **An entry that has a wait queue stays in its slot.** Each waiter has a hazard on it, and a
//!    queue lasts without waiters only while its entry is vacant.
//! 7. **Nobody waits for a guard under a pin or a shard's lock**, and no waker runs under either,
//!    or under a queue's lock. A queue's lock may be taken under a shard's, and never the other way
//!    round. The exception is a guard or a vacancy that a key's own `Hash` or `Eq` drops, which the
//!    guide forbids: its waiters are woken there and then.
//! 8. **A key gains or loses its value only while its shard's value count is marked as changing.**
//!    Meanwhile no user code runs, and nothing waits for a guard, a queue or another count.

mod acquire;
mod count;
mod found;
mod frozen;
mod futures;
mod guards;
mod iter;
mod lockable;
mod many;
mod map;
mod mapped;
mod occupied;
mod order;
mod sample;
mod search;
mod vacancy;
mod wait;
mod wait_queue;
mod wait_table;
mod waiter;
mod whole;
mod word;

pub(crate) use self::acquire::{Attempt, ClaimAttempt};
pub(crate) use self::found::Claimed;
pub(crate) use self::frozen::Frozen;
#[cfg(feature = "rayon")]
pub(crate) use self::guards::EntryGuard;
pub(crate) use self::guards::{ReadGuard, WriteGuard};
#[cfg(feature = "rayon")]
pub(crate) use self::iter::ParallelIteration;
pub(crate) use self::iter::{IntoPairs, LockingIteration};
pub(crate) use self::map::RawRwMap;
pub(crate) use self::mapped::{MappedReadGuard, MappedWriteGuard};
pub(crate) use self::occupied::Occupied;
pub(crate) use self::vacancy::Vacancy;
pub(crate) use self::wait::{Refusal, Waiting};
pub(crate) use self::waiter::Purpose;

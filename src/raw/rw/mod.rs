//! The engine of `RwMap`: a [`RawMap`](super::RawMap) whose entries each have a reader-writer lock,
//! which covers the key as well as the value.
//!
//! # Invariants
//!
//! 1. **An entry is vacant, present or dead.** A vacant one has a key and is write-locked. A
//!    present one has a value too. A dead one stays dead and is never locked again. So whoever is
//!    granted the lock finds a pair.
//! 2. **Only the holder of the write lock** changes the value or the key, or moves the entry from
//!    one of those states to another. Packing alone does without: it kills an entry that nobody is
//!    using, in one step.
//! 3. **A locked entry is not unlinked**, but by its holder. So a guard needs no pin and no hazard
//!    slot, and the step that unlocks is its last use of the entry.
//! 4. **A key is read under the entry's lock, a comparer's share, or the lock of its shard.** It is
//!    taken out or replaced only when all three are excluded: by the write lock's holder, who shuts
//!    new comparers out, waits for the others, and then locks the shard.
//! 5. **A dead entry owns nothing once it is unlinked**, so entries have no destructor. The map's
//!    own drop sees to the pairs that are left.
//! 6. **Whoever waits for an entry holds it**, with a hazard slot, until it has left the queue.
//! 7. **Nobody sleeps under a pin or a shard's lock**, and no waker runs under either, or under the
//!    queue's lock. The queue's lock may be taken under a shard's, and never the other way round.
//!    The exception is a guard or a vacancy that a key's own `Hash` or `Eq` drops, which the guide
//!    forbids: its waiters are woken there and then.

mod found;
mod frozen;
mod guards;
mod life;
mod line;
mod lockable;
mod map;
mod mapped;
mod queue;
mod search;
mod tally;
mod waiting;
mod walk;
mod whole;
mod word;

pub(crate) use self::found::{Claim, Found};
pub(crate) use self::frozen::Frozen;
pub(crate) use self::guards::{Guard, ReadGuard, WriteGuard};
pub(crate) use self::life::{Occupied, Vacancy};
pub(crate) use self::map::RawRwMap;
pub(crate) use self::mapped::{MappedReadGuard, MappedWriteGuard};
pub(crate) use self::search::Glance;
pub(crate) use self::waiting::Refusal;
#[cfg(feature = "rayon")]
pub(crate) use self::walk::SharedWalk;
pub(crate) use self::walk::{IntoPairs, Walk};

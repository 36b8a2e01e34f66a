//! Deciding when what a map has unlinked may be dropped. It knows no bucket and no key.
//!
//! A reader is protected in one of three ways:
//!
//! - by an epoch [`Pin`], for the length of one lookup;
//! - by a [`Hazard`](hazard::Hazard) slot that names one entry, while a reference to it lives;
//! - by a [`MapHazard`], a slot that names a whole map from some moment on.
//!
//! Pins and slots come from a [participant](participant::Participant), which a thread leases from
//! the [domain](domain::Domain) that the map names. There are about as many as there are calls in
//! flight, however many threads exist.
//!
//! A writer *retires* what it unlinks to the map's [`Reclaimer`]. A *sweep* gives all that a
//! ticket, waits one grace period, reads the slots, and drops what none of them names.
//!
//! # Invariants
//!
//! 1. **A ticket is taken after the unlinking that it covers.** Once it has passed, every pin that
//!    could have seen what it covers has ended.
//! 2. **A slot is filled while its target is protected in some other way**: by a pin, by a lock
//!    that unlinking needs, or by a map hold. The end of that protection publishes the slot.
//! 3. **A sweep reads the passed ticket, then the map holds, then the entry holds.** By 2 it then
//!    sees every slot that names something with that ticket.
//! 4. **Only the thread that has taken a seat uses its participant**, fills that one's slots or
//!    adds to the seat's buffers. Any thread may empty a slot.
//! 5. **Destructors run under no pin and no lock of their map**, and the collector is given none.
//! 6. **A lock of the domain is only ever tried**, so no map waits for another.

mod backlog;
mod buffer;
mod destroy;
mod domain;
// The models of the protocol, which are tests, keep the real collector.
#[cfg_attr(all(loom, feature = "loom", not(test)), path = "epoch_model.rs")]
mod epoch;
mod hazard;
mod hold;
mod lease;
mod pace;
mod participant;
mod pool;
mod reclaimer;
mod reentry;
mod retired;
mod sweep;
mod ticket;

pub(super) use self::destroy::Destroyer;
pub(super) use self::domain::MapId;
pub(crate) use self::hold::Protected;
pub(super) use self::hold::{MapHazard, Pin, pinned, protect_entry};
pub(super) use self::reclaimer::{Busy, EntryOwner, Reclaimer};
pub(super) use self::reentry::{Activity, UnderWay};
pub(super) use self::retired::{Allocation, Retired};

//! Deciding when what a map has unlinked may be dropped. It knows no bucket and no key.
//!
//! A reader is protected in one of three ways:
//!
//! - by an epoch [`Pin`], for the length of one lookup;
//! - by an entry hazard, which names one entry while a [`Protected`] reference to it lives;
//! - by a [`MapHazard`], which covers all that a map retires from some moment on.
//!
//! A writer *retires* what it unlinks to the map's [`Reclaimer`], where it waits in the backlog.
//! Some writes end with a *sweep*, which
//!
//! 1. gives all that is new in the backlog a [ticket](ticket::Ticket);
//! 2. waits a few microseconds for that ticket to pass, which takes one grace period;
//! 3. scans the hazards;
//! 4. drops each entry whose ticket has passed and that no hazard covers.
//!
//! So a value is dropped by a thread that writes to its map, in a sweep that comes after its last
//! reference has gone, or else by the thread that drops the map. That is usually the first such
//! sweep. It is a later one if the value is still in a busy thread's buffer, if the write has
//! dropped as many as it may, or if the sweep skips steps 2 and 3 because a great many references
//! make scans long. [`reclaimer`] says which writes sweep. A reader never drops a value, and
//! neither does the end of a reference.
//!
//! # Files
//!
//! Each imports only from those that are listed after it.
//!
//! | file | job |
//! | --- | --- |
//! | `reclaimer` | what a map calls: takes what is retired, and decides which write sweeps |
//! | `sweep` | the four steps above |
//! | `state`, `backlog`, `buffer` | where one map's retired entries wait |
//! | `budget` | how much of its time a thread may spend on sweeps |
//! | `protect` | what a reader calls: the three protections |
//! | `thread` | how a thread borrows or owns a participant |
//! | `domain` | what all maps share: the pool, the epochs and the list of hazards |
//! | `pool`, `registration` | participants, each of which has a pin and hazard slots to offer |
//! | `hazard_list`, `scan`, `hazard` | hazard slots, and how a sweep reads them |
//! | `epoch` | grace periods |
//! | `entry_store`, `destroy`, `reentry`, `retired`, `ticket`, `try_lock` | small parts |
//!
//! # Invariants
//!
//! 1. **A ticket is taken after the unlinking that it covers.** Once it has passed, every pin that
//!    could have seen what it covers has ended.
//! 2. **A hazard is set while its target is protected in some other way**: by a pin, by a lock that
//!    unlinking needs, or by a map hazard. The end of that protection publishes the hazard.
//! 3. **A sweep reads the passed ticket, then the map hazards, then the entry hazards.** By 2 it
//!    then sees every hazard that covers something with that ticket.
//! 4. **One thread at a time has a participant**, and only that thread pins it, fills its hazard
//!    slots or adds to its buffers. Any thread may empty a slot.
//! 5. **Destructors run under no pin and no lock of their map**, and the collector is given none.
//! 6. **A lock of the domain is only ever tried**, so no map waits for another.
//! 7. **Nothing here registers a thread-local destructor under a shard's lock.** That takes the
//!    dynamic loader's lock, whose holder may be running a constructor that writes to the shard.

mod backlog;
mod budget;
mod buffer;
mod destroy;
mod domain;
// The models of the protocol, which are tests, keep the real collector.
mod entry_store;
#[cfg_attr(all(loom, feature = "loom", not(test)), path = "epoch_model.rs")]
mod epoch;
mod hazard;
mod hazard_list;
mod pool;
mod protect;
mod reclaimer;
mod reentry;
mod registration;
mod retired;
mod scan;
mod state;
mod sweep;
#[cfg(all(test, not(all(loom, feature = "loom"))))]
mod tests;
mod thread;
mod ticket;
mod try_lock;

pub(super) use self::destroy::Destroyer;
pub(super) use self::domain::MapId;
pub(super) use self::entry_store::{Busy, EntryStore};
pub(crate) use self::protect::Protected;
pub(super) use self::protect::{MapHazard, Pin, pinned, protect_entry};
pub(super) use self::reclaimer::Reclaimer;
pub(super) use self::reentry::{Activity, UnderWay};
pub(super) use self::retired::{Allocation, Retired};

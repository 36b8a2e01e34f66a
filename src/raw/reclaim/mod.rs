//! Deciding when what has been unlinked may be dropped.

mod destroy;
pub(super) mod epoch;
mod held;
mod reentry;
mod retired;

pub(super) use self::destroy::Destroyer;
pub(crate) use self::epoch::Pin;
pub(crate) use self::held::Held;
pub(super) use self::reentry::{Activity, UnderWay};
pub(super) use self::retired::{Allocation, Retired};

//! What the public collections have in common, written once.

mod builder;
mod collect;
mod debug;
mod engine;
#[cfg(feature = "serde")]
mod serde;
mod set_traits;

pub(crate) use self::builder::{Settings, impl_builder};
pub(crate) use self::collect::impl_collect;
pub(crate) use self::debug::opaque_debug;
pub(crate) use self::engine::impl_over_engine;
#[cfg(feature = "serde")]
pub(crate) use self::serde::{read_entries, read_items};
pub(crate) use self::set_traits::impl_set_traits;

//! Everything the protocol takes from the outside world: atomics, locks, thread-locals, globals,
//! time, randomness and the core count. The models in `loom-tests/` have their own version.

pub(crate) mod cell;
#[cfg_attr(all(loom, feature = "loom"), allow(dead_code))]
mod inner_mutex;
#[cfg_attr(all(loom, feature = "loom"), allow(dead_code, unused_imports))]
mod native;
#[cfg(test)]
#[cfg_attr(all(loom, feature = "loom"), allow(dead_code))]
pub(crate) mod probe;

cfg_if::cfg_if! {
    if #[cfg(all(loom, feature = "loom"))] {
        mod model;
        pub(crate) use self::model::*;
    } else {
        pub(crate) mod parking;
        pub(crate) use self::native::*;
    }
}

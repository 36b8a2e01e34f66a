//! The maps under test, each used in the fastest way that its documentation offers.

mod brent;
mod dash;
mod dash_arc;
mod inline;
mod peers;
mod rw;

pub use brentmap::{BrentMap, InlineMap, RwMap};
pub use dash::DASHMAP;
pub use dash_arc::{DASHMAP_OF_ARCS, DashOfArcs};
pub use dashmap::DashMap;
pub use peers::{Leap, Locked, Papaya, SccIndex, SccMap, Unsynchronised};

/// `each!(options, LINEUP: <K, V, S> function(arguments))` calls `function::<Map<K, V, S>>` for
/// each map of the lineup that the options leave in, and gives the results as a `ByMap`.
///
/// A lineup is `sharded`, `concurrent`, `general` (each of which adds to the one before) or the
/// names of maps. `plain` goes before one of the first three where keys and values are plain data.
/// `V` is `u64` and `S` is ahash unless they are given.
macro_rules! each {
    ($options:expr, plain $lineup:ident $($rest:tt)*) => {
        each!($options, $lineup InlineMap $($rest)*)
    };
    ($options:expr, sharded $($rest:tt)*) => {
        each!($options, BrentMap RwMap DashMap $($rest)*)
    };
    ($options:expr, concurrent $($rest:tt)*) => {
        each!($options, sharded Papaya SccMap SccIndex $($rest)*)
    };
    ($options:expr, general $($rest:tt)*) => {
        each!($options, concurrent Locked $($rest)*)
    };
    ($options:expr, $($map:ident)+: <$key:ty> $($call:tt)*) => {
        each!($options, $($map)+: <$key, u64> $($call)*)
    };
    ($options:expr, $($map:ident)+: <$key:ty, $value:ty> $($call:tt)*) => {
        each!($options, $($map)+: <$key, $value, brentmap::DefaultHashBuilder> $($call)*)
    };
    (
        $options:expr, $($map:ident)+: <$key:ty, $value:ty, $hasher:ty> $call:ident $arguments:tt
    ) => {{
        use crate::{contenders, maps};
        let mut results = maps::ByMap::new();
        $(
            let contender = <contenders::$map<$key, $value, $hasher> as maps::Reads>::CONTENDER;
            if $options.enters(contender) {
                let result = $call::<contenders::$map<$key, $value, $hasher>> $arguments;
                results.push((contender, result));
            }
        )+
        results
    }};
}
pub(crate) use each;

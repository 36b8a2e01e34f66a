//! What is special to `InlineMap`, a behaviour to a module.

mod closures;
mod faults;
mod memory;
mod probes;
mod racers;
mod readers;

use brentmap::InlineMap;
use bytemuck::NoUninit;

fn sharded<K: NoUninit, V: NoUninit>(shards: usize) -> InlineMap<K, V> {
    InlineMap::builder().shards(shards).build()
}

/// A map of each key below `len` to itself, grown from empty.
fn numbers(shards: usize, len: u64) -> InlineMap<u64, u64> {
    let map = sharded(shards);
    for n in 0..len {
        map.insert(n, n);
    }
    map
}

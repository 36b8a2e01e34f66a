//! What the host and the plugin each compile for themselves, against their own copies of the crate.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use brentmap::{BrentMap, Equivalent};

pub type Map = BrentMap<u64, Arc<()>>;

/// Reads the key 0 in some way, and calls back while it still may use the entry.
pub type Read = fn(&Map, &dyn Fn());

pub struct Calls {
    pub new_map: fn() -> Map,
    pub reads: [Read; 5],
    pub remove: fn(&Map),
    pub sweep: fn(&Map),
    /// Makes so many lookups in a map that this thread comes to own a participant.
    pub keep_busy: fn(&Map),
}

struct Midway<'a>(&'a dyn Fn());

impl Hash for Midway<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        0_u64.hash(hasher);
    }
}

impl Equivalent<u64> for Midway<'_> {
    fn equivalent(&self, key: &u64) -> bool {
        self.0();
        *key == 0
    }
}

fn keeping<T>(held: T, meanwhile: &dyn Fn()) {
    meanwhile();
    drop(held);
}

pub static CALLS: Calls = Calls {
    new_map: Map::new,
    reads: [
        |map, meanwhile| keeping(map.get(&0), meanwhile),
        |map, meanwhile| keeping(map.get_or_insert_with(0, Arc::default), meanwhile),
        |map, meanwhile| keeping(map.iter().next(), meanwhile),
        |map, meanwhile| keeping(map.pin(), meanwhile),
        |map, meanwhile| assert!(map.contains_key(&Midway(meanwhile))),
    ],
    remove: |map| assert!(map.remove(&0).is_some()),
    sweep: |map| map.retain(|_, _| true),
    keep_busy: |map| assert!((1..5000).all(|key| !map.contains_key(&key))),
};

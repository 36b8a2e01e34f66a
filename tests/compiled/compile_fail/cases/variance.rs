//! A shared map takes new entries, so the lifetimes in `K` and `V` cannot be shortened through it.
//! And what it holds must outlive it.

use brentmap::map::IterMut;
use brentmap::{BrentMap, BrentSet, Pinned, Ref};

type Long = &'static str;

fn _shorten<'m, 'short>(
    map: &'m BrentMap<Long, Long>,
    set: &'m BrentSet<Long>,
    pinned: Pinned<'m, Long, Long>,
    exclusive: IterMut<'m, Long, Long>,
    entry: Ref<'m, Long, Long>,
    _: &'m &'short (),
) {
    let _: &BrentMap<&'short str, Long> = map; // ERROR lifetime
    let _: &BrentMap<Long, &'short str> = map; // ERROR lifetime
    let _: &BrentSet<&'short str> = set; // ERROR lifetime
    let _: &Pinned<'m, Long, &'short str> = &pinned; // ERROR lifetime
    let _: &IterMut<'m, Long, &'short str> = &exclusive; // ERROR lifetime
    // A `Ref` only reads.
    let _: &Ref<'m, &'short str, &'short str> = &entry;
    let _ = (map, set, &pinned, &exclusive);
}

fn main() {
    let early = String::new();
    let map = BrentMap::new();
    let late = String::new();
    map.insert(early.as_str(), early.as_str());
    map.insert("", late.as_str()); // ERROR E0597
    map.insert(late.as_str(), ""); // ERROR E0597
    // Even once removed, it may be waiting to be dropped.
    map.clear();
    let _ = late.len();
}

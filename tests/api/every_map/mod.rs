//! What all three maps promise, written once: constructors, capacity, the standard traits, serde,
//! rayon, and odd places to run.

/// Each map comes with its own way to add one to a key's value, and to tell its first key.
macro_rules! over_each_map {
    ($($module:ident: $map:ident, $increment:expr, $first_key:expr;)+) => {$(
        mod $module {
            type Map = brentmap::$map<u64, u64>;

            const INCREMENT: fn(&Map, u64) = $increment;
            const FIRST_KEY: fn(&Map) -> Option<u64> = $first_key;

            include!("cases.rs");
        }
    )+};
}

over_each_map! {
    brent_map: BrentMap, |map, key| drop(map.upsert(key, |count| count.map_or(1, |n| n + 1))),
        |map| Some(*map.iter().next()?.key());
    rw_map: RwMap, |map, key| *map.entry(key).or_default() += 1,
        |map| Some(*map.iter().next()?.key());
    inline_map: InlineMap, |map, key| _ = map.upsert(key, |count| count.unwrap_or(0) + 1),
        |map| Some(map.iter().next()?.0);
}

//! Nothing that a guard shows outlives the guard, and no guard outlives its map.

use brentmap::RwMap;
use brentmap::rw_map::{MappedRef, MappedRefMut, RefMut};

type Long = &'static str;

fn use_it<T>(_: T) {}

fn main() {
    let map = RwMap::from([(1, String::new())]);

    let guard = map.get(&1).unwrap();
    let value = guard.value();
    drop(guard); // ERROR E0505
    use_it(value);

    let mut guard = map.get_mut(&1).unwrap();
    let value = guard.value_mut();
    guard.downgrade(); // ERROR E0505
    use_it(value);

    let mut escaped = None::<&String>;
    map.view(&1, |_, value| escaped = Some(value)); // ERROR E0521
    map.get(&1).unwrap().map(|value| *escaped.insert(value)); // ERROR E0521
    use_it(escaped.take());
}

// A guard unlocks its entry when it is dropped, so even an unused one keeps the map borrowed.
fn _an_unused_guard_and_its_map(map: RwMap<u8, u8>) {
    let _guard = map.get(&1);
    drop(map); // ERROR E0505
}

fn _an_unused_entry_and_its_map(map: RwMap<u8, u8>) {
    let _entry = map.entry(1);
    drop(map); // ERROR E0505
}

fn _an_unused_part_and_its_map(map: RwMap<u8, (u8, u8)>) {
    let _part = map.get_mut(&1).unwrap().map(|pair| &mut pair.0);
    drop(map); // ERROR E0505
}

fn _shorten<'m, 'short>(
    map: &'m RwMap<Long, Long>,
    guard: RefMut<'m, u8, Long>,
    part: MappedRefMut<'m, u8, (Long,), Long>,
    _: &'m &'short (),
) {
    let _: &RwMap<&'short str, Long> = map; // ERROR lifetime
    let _: &RwMap<Long, &'short str> = map; // ERROR lifetime
    let _: &RefMut<'m, u8, &'short str> = &guard; // ERROR lifetime
    let _: &MappedRefMut<'m, u8, (Long,), &'short str> = &part; // ERROR lifetime
    let _ = (map, &guard, &part);
}

/// A closure that is given a `&&'short str` may return anything that lives for `'short`.
fn _smuggle<'m, 'short>(map: &'m RwMap<u8, Long>, short: &'short str) -> MappedRef<'m, u8, Long, str> {
    let part = map.get(&1).unwrap().map(|value| value);
    let _ = short;
    let part: MappedRef<'_, u8, Long, &'short str> = part; // ERROR lifetime
    part.map(|value| *value)
}

//! Nothing that a guard shows outlives the guard, and no guard outlives its map.

use brentmap::RwMap;
use brentmap::rw_map::{Entry, MappedRef, MappedRefMut, RefMut};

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

// A future that waits leaves its queue when it is dropped.
fn _an_unused_future_and_its_map(map: RwMap<u8, u8>) {
    let _future = map.get_async(&1);
    drop(map); // ERROR E0505
}

// An iterator's drop touches no map.
fn _an_unused_iterator_and_its_map(map: RwMap<u8, u8>) {
    let _iterators = (map.iter(), map.iter_mut());
    drop(map);
}

fn _a_view_and_what_it_lends(map: RwMap<u8, String>) {
    let view = map.into_read_only();
    let value = view.get(&1);
    view.into_inner().clear(); // ERROR E0505
    use_it(value);
}

fn _a_map_drops_its_keys() {
    let map = RwMap::new();
    let late = String::new();
    map.insert("", late.len());
    map.insert(late.as_str(), 0); // ERROR E0597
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

/// A guard only reads its key, but an entry can replace it.
fn _shorten_key<'m, 'short>(guard: RefMut<'m, Long, u8>, entry: Entry<'m, Long, u8>, _: &'m &'short ()) {
    let _: &RefMut<'m, &'short str, u8> = &guard;
    let _: &Entry<'m, &'short str, u8> = &entry; // ERROR lifetime
    let _ = &entry;
}

/// A closure that is given a `&&'short str` may return anything that lives for `'short`.
fn _smuggle<'m, 'short>(map: &'m RwMap<u8, Long>, short: &'short str) -> MappedRef<'m, u8, Long, str> {
    let part = map.get(&1).unwrap().map(|value| value);
    let _ = short;
    let part: MappedRef<'_, u8, Long, &'short str> = part; // ERROR lifetime
    part.map(|value| *value)
}

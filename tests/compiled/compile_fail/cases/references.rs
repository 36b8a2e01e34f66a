//! No reference outlives its `Ref`, its `Pinned`, a `repin` or its map.

use brentmap::{BrentMap, BrentSet};

fn use_it<T>(_: T) {}

fn main() {
    let mut map = BrentMap::from([(1, String::new())]);

    let set = BrentSet::from([1]);
    let item = set.get(&1).unwrap();
    let plain: &i32 = &item;
    drop(item); // ERROR E0505
    use_it(plain);

    let mut pinned = map.pin();
    let value = pinned.get(&1);
    pinned.repin(); // ERROR E0502
    use_it(value);
    let values: Vec<_> = pinned.get_many([&1]).collect();
    pinned.repin(); // ERROR E0502
    use_it(values);
    let pair = pinned.iter().next();
    pinned.repin(); // ERROR E0502
    use_it(pair);
    pinned.repin();
    drop(pinned);

    {
        let snapshot = map.snapshot();
        map.get_mut(&1); // ERROR E0502
        let pair = snapshot.iter().next();
        drop(snapshot); // ERROR E0505
        use_it(pair);
    }

    let removed = map.remove(&1);
    map.get_mut(&1); // ERROR E0502
    drop(removed);
    let item = map.iter().next();
    map.iter_mut().count(); // ERROR E0502
    drop(item);
    let exclusive = map.iter_mut().next();
    map.clear(); // ERROR E0502
    use_it(exclusive);

    let mut escaped = None::<&String>;
    map.remove_if(&1, |_, value| escaped.replace(value).is_some()); // ERROR E0521
    map.retain(|_, value| escaped.replace(value).is_some()); // ERROR E0521
    use_it(escaped.take());
}

fn _a_ref_and_its_map(map: BrentMap<u8, u8>) {
    let entry = map.get(&1);
    drop(map); // ERROR E0505
    use_it(entry);
}

fn _a_pin_and_its_map(map: BrentMap<u8, u8>) {
    let pinned = map.pin();
    drop(map); // ERROR E0505
    use_it(pinned);
}

fn _a_value_and_its_ref(map: BrentMap<u8, u8>) {
    let entry = map.get(&1).unwrap();
    let value = entry.value();
    drop(entry); // ERROR E0505
    use_it(value);
}

fn _a_key_and_its_ref(map: BrentMap<u8, u8>) {
    let entry = map.get(&1).unwrap();
    let key = entry.key();
    drop(entry); // ERROR E0505
    use_it(key);
}

fn _a_value_and_its_pin(map: BrentMap<u8, u8>) {
    let pinned = map.pin();
    let pair = pinned.get_key_value(&1);
    drop(pinned); // ERROR E0505
    use_it(pair);
}

fn _a_mapped_ref_and_its_map(map: BrentMap<u8, String>) {
    let part = brentmap::Ref::map(map.get(&1).unwrap(), String::as_str);
    drop(map); // ERROR E0505
    use_it(part);
}

fn _a_part_and_its_mapped_ref(map: BrentMap<u8, String>) {
    let part = brentmap::Ref::map(map.get(&1).unwrap(), String::as_str);
    let text: &str = &part;
    drop(part); // ERROR E0505
    use_it(text);
}

//! `BrentMap`'s operations.

use std::collections::HashMap;
use std::hash::BuildHasher;

use brentmap::{BrentMap, DefaultHashBuilder, Op, Outcome};

use crate::common::Modulo;
use crate::for_each_script;

#[derive(Clone, Copy, Debug)]
enum Step {
    Get,
    GetMany,
    GetMut,
    Insert,
    Remove,
    TryInsert,
    GetOrInsert,
    GetOrTryInsert,
    Update,
    Upsert,
    RemoveIf,
    Compute,
    Extend,
    Retain,
    Drain,
    Clear,
    IterMut,
    Reserve,
    Shrink,
    Reclaim,
    Clone,
}

/// Takes one step on both, and checks what the map returns.
fn take<S: BuildHasher + Clone>(
    map: &mut BrentMap<u64, u64, S>,
    model: &mut HashMap<u64, u64>,
    (step, key, n): (Step, u64, u64),
) {
    let old = model.get(&key).copied();
    let value = |entry: brentmap::Ref<'_, u64, u64>| {
        assert_eq!(*entry.key(), key);
        *entry
    };
    match step {
        Step::Get => {
            assert_eq!((map.get(&key).map(value), map.contains_key(&key)), (old, old.is_some()))
        }
        Step::GetMany => {
            let keys = Vec::from_iter(key..key + n % 70);
            assert!(map.pin().get_many(&keys).eq(keys.iter().map(|key| model.get(key))));
        }
        Step::GetMut => {
            let set = |value: &mut u64| std::mem::replace(value, n);
            assert_eq!(map.get_mut(&key).map(set), model.get_mut(&key).map(set));
        }
        Step::Insert => assert_eq!(map.insert(key, n).map(value), model.insert(key, n)),
        Step::Remove => assert_eq!(map.remove(&key).map(value), model.remove(&key)),
        Step::TryInsert => {
            let result = map.try_insert(key, n).map(value).map_err(|error| value(error.current));
            assert_eq!(result, old.map_or(Ok(n), Err));
            model.entry(key).or_insert(n);
        }
        Step::GetOrInsert => {
            assert_eq!(value(map.get_or_insert(key, n)), *model.entry(key).or_insert(n))
        }
        Step::GetOrTryInsert => {
            let made = if n % 2 == 0 { Ok(n) } else { Err(n) };
            let expected = old.map_or(made, Ok);
            assert_eq!(map.get_or_try_insert_with(key, || made).map(value), expected);
            model.extend(expected.map(|value| (key, value)));
        }
        Step::Update => {
            model.entry(key).and_modify(|value| *value ^= n);
            assert_eq!(map.update(&key, |old| old ^ n).map(value), model.get(&key).copied());
        }
        Step::Upsert => {
            let expected = *model.entry(key).and_modify(|value| *value ^= n).or_insert(n);
            assert_eq!(value(map.upsert(key, |old| old.map_or(n, |old| old ^ n))), expected);
        }
        Step::RemoveIf => {
            let expected = old.filter(|old| *old < n).and_then(|_| model.remove(&key));
            assert_eq!(map.remove_if(&key, |_, old| *old < n).map(value), expected);
        }
        Step::Compute => {
            let op = [Op::Keep, Op::Put(n), Op::Remove][n as usize % 3];
            match op {
                Op::Keep => None,
                Op::Put(n) => model.insert(key, n),
                Op::Remove => model.remove(&key),
            };
            let before_and_after = match map.compute(key, |_| op) {
                Outcome::Absent => (None, None),
                Outcome::Unchanged(same) => (Some(*same), Some(*same)),
                Outcome::Inserted(new) => (None, Some(*new)),
                Outcome::Replaced { old, new } => (Some(*old), Some(*new)),
                Outcome::Removed(old) => (Some(*old), None),
            };
            assert_eq!(before_and_after, (old, model.get(&key).copied()));
        }
        Step::Extend => {
            map.extend((key..key + n / 2).map(|key| (key, n)));
            model.extend((key..key + n / 2).map(|key| (key, n)));
        }
        Step::Retain => {
            map.retain(|_, value| *value < n);
            model.retain(|_, value| *value < n);
        }
        Step::Drain => {
            let expected = model.len().min(key as usize);
            let check =
                |entry: &brentmap::Ref<'_, u64, u64>| model.remove(entry.key()) == Some(**entry);
            assert_eq!(map.drain().take(key as usize).take_while(check).count(), expected);
        }
        Step::Clear => {
            map.clear();
            model.clear();
        }
        Step::IterMut => {
            map.iter_mut().for_each(|(key, value)| *value ^= key);
            for (key, value) in model.iter_mut() {
                *value ^= key;
            }
        }
        Step::Reserve => {
            map.reserve(n as usize);
            assert!(map.capacity() >= model.len() + n as usize);
        }
        Step::Shrink => map.shrink_to_fit(),
        Step::Reclaim => {
            map.reclaim();
            assert_eq!(map.stats().len, model.len());
        }
        Step::Clone => *map = map.clone(),
    }
    assert_eq!(map.len(), model.len());
}

fn check<S: BuildHasher + Clone>(seed: u8, hasher: &dyn Fn() -> S) {
    use Step::*;
    let reads = [Get, GetMany, GetMut];
    let writes = [Insert, Remove, TryInsert, GetOrInsert, GetOrTryInsert, Update, Upsert, RemoveIf];
    let whole = vec![Extend, Retain, Drain, Clear, IterMut, Reserve, Shrink, Reclaim, Clone];
    for_each_script(
        seed,
        100,
        [&reads[..], &writes, &[Compute]].concat(),
        whole,
        &|shards, script| {
            let mut map = BrentMap::builder().shards(shards).hasher(hasher()).build();
            let mut model = HashMap::new();
            for step in script {
                take(&mut map, &mut model, step);
            }
            assert_eq!(map.iter().count(), model.len());
            assert!(model.iter().all(|(key, value)| map.get_cloned(key) == Some(*value)));
            assert_eq!(HashMap::from_iter(map), model);
        },
    );
}

#[test]
fn with_a_good_hasher() {
    check(1, &DefaultHashBuilder::default);
}

#[test]
fn with_the_identity_hasher() {
    check(2, &|| Modulo(u64::MAX));
}

#[test]
fn with_colliding_hashers() {
    check(3, &|| Modulo(11));
    check(4, &|| Modulo(1));
}

//! `InlineMap`'s operations, with pairs of each shape.

use std::collections::HashMap;
use std::fmt::Debug;
use std::hash::{BuildHasher, Hash};

use brentmap::inline_map::{NoUninit, OccupiedError};
use brentmap::{DefaultHashBuilder, InlineMap};

use crate::common::{Colliding, Constant, Identity};
use crate::for_each_script;

#[derive(Clone, Copy, Debug)]
enum Step {
    Get,
    GetMany,
    Insert,
    Remove,
    GetOrInsert,
    GetOrInsertWith,
    TryInsert,
    Sample,
    Update,
    Upsert,
    RemoveIf,
    CompareExchange,
    Extend,
    Retain,
    Drain,
    Clear,
    Reserve,
    Shrink,
    Iterate,
    Clone,
}

/// A key or value for each number. The small numbers give the type's extremes.
trait Plain: NoUninit + Hash + Ord + Debug {
    fn nth(number: u64) -> Self;
}

macro_rules! plain {
    ($($type:ty: $nth:expr;)+) => {$(
        impl Plain for $type {
            fn nth(number: u64) -> Self {
                let nth: fn(u64) -> Self = $nth;
                nth(number)
            }
        }
    )+};
}

plain! {
    u64: |n| if n % 2 == 0 { n / 2 } else { u64::MAX - n / 2 };
    u32: |n| u64::nth(n) as u32;
    u16: |n| u64::nth(n) as u16;
    bool: |n| n % 2 == 1;
    char: |n| char::from_u32(u32::nth(n) % 0x11_0000).filter(|_| n != 1).unwrap_or(char::MAX);
    (): |_| ();
}

/// Keys that differ only in their last two bytes.
impl<const N: usize> Plain for [u8; N] {
    fn nth(number: u64) -> Self {
        std::array::from_fn(|at| u64::nth(number).to_le_bytes()[(N - 1 - at).min(7)])
    }
}

/// Takes one step on both, and checks what the map returns.
fn take<K: Plain, V: Plain, S: BuildHasher + Clone>(
    map: &mut InlineMap<K, V, S>,
    model: &mut HashMap<K, V>,
    (step, number, n): (Step, u64, u64),
) {
    let key = K::nth(number);
    let new = V::nth(n % 5);
    let other = V::nth(n / 5 % 5);
    let old = model.get(&key).copied();
    let keys = (number..number + n / 2).map(K::nth);
    match step {
        Step::Get => {
            assert_eq!((map.get(&key), map.pin().get(&key)), (old, old));
            assert_eq!(map.contains_key(&key), old.is_some());
        }
        Step::GetMany => {
            let keys = Vec::from_iter(keys.take(n as usize % 40));
            assert!(map.pin().get_many(&keys).eq(keys.iter().map(|key| model.get(key).copied())));
        }
        Step::Insert => assert_eq!(map.insert(key, new), model.insert(key, new)),
        Step::Remove => assert_eq!(map.remove(&key), model.remove(&key)),
        Step::GetOrInsert => {
            assert_eq!(map.get_or_insert(key, new), *model.entry(key).or_insert(new));
        }
        Step::GetOrInsertWith => {
            let make = || old.map_or(new, |_| unreachable!());
            assert_eq!(map.get_or_insert_with(key, make), *model.entry(key).or_insert(new));
        }
        Step::TryInsert => {
            model.entry(key).or_insert(new);
            let refusal = old.map(|current| OccupiedError { current, key, value: new });
            assert_eq!(map.try_insert(key, new), refusal.map_or(Ok(new), Err));
        }
        Step::Sample => match map.sample() {
            Some((key, value)) => assert_eq!(model.get(&key), Some(&value)),
            None => assert!(model.is_empty()),
        },
        Step::Update => {
            model.entry(key).and_modify(|value| *value = new.max(*value));
            assert_eq!(map.update(&key, |old| new.max(old)), model.get(&key).copied());
        }
        Step::Upsert => {
            let make = |old: Option<V>| old.map_or(other, |old| new.min(old));
            model.insert(key, make(old));
            assert_eq!(map.upsert(key, make), make(old));
        }
        Step::RemoveIf => {
            let expected = old.filter(|old| *old <= new).and_then(|_| model.remove(&key));
            assert_eq!(map.remove_if(&key, |stored, old| stored == key && old <= new), expected);
        }
        Step::CompareExchange => {
            let expected = old.filter(|old| *old == other).and_then(|_| model.insert(key, new));
            assert_eq!(map.compare_exchange(&key, other, new), expected.ok_or(old));
        }
        Step::Extend => {
            map.extend(keys.clone().map(|key| (key, new)));
            model.extend(keys.map(|key| (key, new)));
        }
        Step::Retain => {
            map.retain(|stored, value| stored < key || value < new);
            model.retain(|stored, value| *stored < key || *value < new);
        }
        Step::Drain => {
            let left = model.len().saturating_sub(n as usize);
            let drained = map.drain().take(n as usize);
            drained.for_each(|(key, value)| assert_eq!(model.remove(&key), Some(value)));
            assert_eq!(model.len(), left);
        }
        Step::Clear => {
            map.clear();
            model.clear();
        }
        Step::Reserve => {
            map.reserve(n as usize);
            assert!(map.capacity() >= model.len() + n as usize);
        }
        Step::Shrink => map.shrink_to_fit(),
        Step::Iterate => {
            assert_eq!((map.iter().count(), map.stats().len), (model.len(), model.len()));
            assert_eq!(HashMap::from_iter(map.iter()), *model);
        }
        Step::Clone => {
            let copy = map.clone();
            assert!(copy == *map);
            *map = copy;
        }
    }
    assert_eq!(map.len(), model.len());
}

fn check<K: Plain, V: Plain, S: BuildHasher + Clone + Default>(seed: u8) {
    use Step::*;
    let reads = [Get, GetMany, Sample];
    let additions = [Insert, GetOrInsert, GetOrInsertWith, TryInsert, Upsert];
    let single = [&reads[..], &additions, &[Remove, Update, RemoveIf, CompareExchange]].concat();
    let whole = vec![Extend, Retain, Drain, Clear, Reserve, Shrink, Iterate, Clone];
    for_each_script(seed, 40, single, whole, &|shards, script| {
        let mut map = InlineMap::<K, V>::builder().shards(shards).hasher(S::default()).build();
        let mut model = HashMap::new();
        for step in script {
            take(&mut map, &mut model, step);
        }
        assert!(model.iter().all(|(key, value)| map.get(key) == Some(*value)));
        let pairs = map.into_iter();
        assert_eq!((pairs.len(), HashMap::from_iter(pairs)), (model.len(), model));
    });
}

#[test]
fn with_good_weak_and_constant_hashers() {
    check::<u64, u64, DefaultHashBuilder>(1);
    check::<u64, bool, Identity>(2);
    check::<u64, char, Colliding<11>>(3);
    check::<u64, u64, Constant>(4);
}

#[test]
fn with_a_value_that_shares_a_word_with_its_key() {
    check::<char, u32, DefaultHashBuilder>(5);
    check::<u16, bool, DefaultHashBuilder>(6);
    check::<[u8; 19], [u8; 5], DefaultHashBuilder>(7);
}

#[test]
fn with_the_largest_pair_and_the_smallest() {
    check::<[u8; 32], u64, DefaultHashBuilder>(8);
    check::<(), (), DefaultHashBuilder>(9);
}

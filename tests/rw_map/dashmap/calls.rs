//! Every call that the two maps share. What `dashmap` names is up to the parent module.

use std::fmt::Debug;
use std::hash::{Hash, Hasher, RandomState};

use dashmap::iter::{Iter, IterMut};
use dashmap::mapref::entry::{Entry, OccupiedEntry, VacantEntry};
use dashmap::mapref::multiple::{RefMulti, RefMutMulti};
use dashmap::mapref::one::{MappedRef, MappedRefMut, Ref, RefMut};
use dashmap::try_result::TryResult;
use dashmap::{DashMap, ReadOnlyView, TryReserveError};

use super::dashmap;
use crate::dashmap::SINGLE;

/// Keys that are equal can still be told apart, which shows which copy a map keeps and returns.
#[derive(Clone, Debug)]
pub struct Key {
    pub id: u8,
    pub copy: u32,
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.id.hash(hasher);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for Key {}

impl std::borrow::Borrow<u8> for Key {
    fn borrow(&self) -> &u8 {
        &self.id
    }
}

type Value = (u32, String);
type Map = DashMap<Key, Value, RandomState>;

pub fn show(answer: impl Debug) -> String {
    format!("{answer:?}")
}

pub fn sorted(items: impl Iterator<Item = String>) -> String {
    let mut items: Vec<_> = items.collect();
    items.sort_unstable();
    show(items)
}

pub fn construct(choice: u8) -> Map {
    let rehashed = |map: DashMap<Key, Value>| map.into_iter().collect();
    match choice {
        0 => rehashed(DashMap::new()),
        1 => rehashed(DashMap::with_capacity(10)),
        2 => rehashed(DashMap::with_shard_amount(2)),
        3 => rehashed(DashMap::with_capacity_and_shard_amount(10, 64)),
        4 => DashMap::with_hasher(RandomState::new()),
        5 => DashMap::with_capacity_and_hasher(10, RandomState::new()),
        6 => DashMap::with_hasher_and_shard_amount(RandomState::new(), 2),
        7 => DashMap::with_capacity_and_hasher_and_shard_amount(10, RandomState::new(), 64),
        _ => DashMap::default(),
    }
}

pub fn contents(map: Map) -> String {
    sorted(map.into_iter().map(show))
}

/// Makes one call, and describes all that it returned or showed to a closure.
pub fn call(map: &mut Map, (call, id, n): (u8, u8, u32)) -> String {
    let key = Key { id, copy: n };
    let value = (n, n.to_string());
    match call {
        0..22 => on_key(map, call, key, value),
        22..SINGLE => on_entry(map.entry(key), call - 22, value),
        _ => on_map(map, call - SINGLE, key, value),
    }
}

/// Changes a value, and says whether it is now even.
fn bump(key: &Key, value: &mut Value) -> bool {
    value.0 += u32::from(key.id) + 1;
    value.0 % 2 == 0
}

fn on_key(map: &Map, call: u8, key: Key, value: Value) -> String {
    let id = key.id;
    let odd = value.0 % 2 == 1;
    match call {
        0..3 => show(map.insert(key, value)),
        3 => show(map << (key, value)),
        4 => show(map.remove(&id)),
        5 => show(map - &key),
        6 => show(map.remove_if(&id, |key, value| (value.0 + u32::from(key.id)) % 2 == 0)),
        7 => show(map.remove_if_mut(&id, bump)),
        8 => show((map.contains_key(&id), map & &key, map.len(), map.is_empty())),
        9 => show(map.view(&id, |key, value| show((key, value)))),
        10 => {
            map.alter(&id, |key, old| (old.0 + key.copy, old.1 + "!"));
            show(map.get(&id).as_deref())
        }
        11 | 12 => show(map.get(&id).map(|guard| on_ref(guard, odd))),
        13..16 => show(map.get_mut(&id).map(|guard| on_ref_mut(guard, value.0))),
        16 | 17 if !map.contains_key(&id) => show("absent"),
        16 => on_ref(map >> &id, odd),
        17 => on_ref_mut(map | &id, value.0),
        18 => on_attempt(map.try_get(&id), odd),
        19 => on_attempt(map.try_get_mut(&id), odd),
        20 => show(map.try_entry(key).map(|entry| on_entry(entry, value.0 as u8 % 18, value))),
        _ => {
            let reading = map.get(&id).map(|_held| probe(map, &key));
            let writing = map.get_mut(&id).map(|_held| probe(map, &key));
            let _entry = map.entry(key.clone());
            show((reading, writing, probe(map, &key)))
        }
    }
}

fn probe(map: &Map, key: &Key) -> String {
    let read = on_attempt(map.try_get(key), true);
    let write = on_attempt(map.try_get_mut(key), false);
    show((read, write, map.try_entry(key.clone()).is_some()))
}

fn on_attempt<G: std::ops::Deref<Target = Value>>(attempt: TryResult<G>, odd: bool) -> String {
    let flags = (attempt.is_present(), attempt.is_absent(), attempt.is_locked());
    let guard = match attempt {
        TryResult::Present(_) if odd => Some(attempt.unwrap()),
        TryResult::Present(_) | TryResult::Absent | TryResult::Locked => attempt.try_unwrap(),
    };
    show((flags, guard.as_deref()))
}

fn on_ref(guard: Ref<'_, Key, Value>, odd: bool) -> String {
    let whole = show((guard.key(), guard.value(), guard.pair(), &*guard));
    #[cfg(feature = "serde")]
    let whole = whole + &serde_json::to_string(&guard).unwrap();
    let all: MappedRef<'_, Key, Value, Value> = match guard.try_map(|all| odd.then_some(all)) {
        Ok(mapped) => mapped,
        Err(guard) => guard.map(|all| all),
    };
    let text = match all.try_map(|all| (all.0 % 3 == 0).then_some(&all.1)) {
        Ok(text) => text,
        Err(all) => all.map(|all| &all.1),
    };
    let bytes: &[u8] = text.as_ref();
    show((whole, text.key(), text.value(), text.pair(), text.len(), text.to_string(), bytes))
}

fn on_ref_mut(mut guard: RefMut<'_, Key, Value>, n: u32) -> String {
    guard.0 += n;
    guard.value_mut().1.push('+');
    let (key, value) = guard.pair_mut();
    let even = bump(key, value);
    let whole = show((guard.key(), guard.value(), guard.pair()));
    if n % 3 == 0 {
        return whole + &on_ref(guard.downgrade(), even);
    }
    let all: MappedRefMut<'_, Key, Value, Value> = match guard.try_map(|all| even.then_some(all)) {
        Ok(mapped) => mapped,
        Err(guard) => guard.map(|all| all),
    };
    let mut number = match all.try_map(|all| (n % 3 == 1).then_some(&mut all.0)) {
        Ok(number) => number,
        Err(all) => all.map(|all| &mut all.0),
    };
    *number += 1;
    *number.value_mut() += 2;
    *number.pair_mut().1 += 4;
    show((whole, number.key(), number.value(), number.pair()))
}

fn on_entry(entry: Entry<'_, Key, Value>, call: u8, value: Value) -> String {
    let key = show(entry.key());
    let n = value.0;
    key + &match (call, entry) {
        (0, entry) => show(entry.into_key()),
        (1, entry) => on_ref_mut(entry.or_default(), n),
        (2, entry) => on_ref_mut(entry.or_insert(value), n),
        (3, entry) => on_ref_mut(entry.or_insert_with(|| value), n),
        (4, entry) => show(entry.or_try_insert_with(|| Err(n)).as_deref()),
        (5, entry) => show(entry.or_try_insert_with(|| Ok::<_, ()>(value)).as_deref()),
        (6, entry) => on_ref_mut(entry.and_modify(|old| old.0 += n).or_insert(value), n),
        (7, entry) => on_ref_mut(entry.insert(value), n),
        (8, entry) => on_occupied(entry.insert_entry(value.clone()), n as u8 % 9, value),
        (_, Entry::Occupied(entry)) => on_occupied(entry, call - 9, value),
        (_, Entry::Vacant(entry)) => on_vacant(entry, call - 9, value),
    }
}

fn on_occupied(mut entry: OccupiedEntry<'_, Key, Value>, call: u8, value: Value) -> String {
    match call {
        0 => show((entry.key(), entry.get())),
        1 => show(std::mem::replace(entry.get_mut(), value)),
        2 => show(entry.insert(value)),
        3 => on_ref_mut(entry.into_ref(), value.0),
        4 => show(entry.into_key()),
        5 => show(entry.remove()),
        6 => show(entry.remove_entry()),
        _ => show(entry.replace_entry(value)),
    }
}

fn on_vacant(entry: VacantEntry<'_, Key, Value>, call: u8, value: Value) -> String {
    match call % 4 {
        0 => show(entry.key()),
        1 => show(entry.into_key()),
        2 => on_ref_mut(entry.insert(value), 1),
        _ => show(entry.insert_entry(value).get()),
    }
}

fn on_item(item: RefMulti<'_, Key, Value>) -> String {
    show((item.key(), item.value(), item.pair(), &*item))
}

fn on_item_mut(mut item: RefMutMulti<'_, Key, Value>) -> String {
    item.0 += 1;
    item.value_mut().0 += 2;
    let (key, value) = item.pair_mut();
    bump(key, value);
    show((item.key(), item.value(), item.pair()))
}

fn on_view(view: &ReadOnlyView<Key, Value, RandomState>, id: u8) -> String {
    let sizes = (view.len(), view.is_empty(), view.capacity() >= view.len());
    let one = (view.contains_key(&id), view.get(&id), view.get_key_value(&id));
    let parts = (sorted(view.keys().map(show)), sorted(view.values().map(show)));
    show((sizes, one, sorted(view.iter().map(show)), parts))
}

fn on_map(map: &mut Map, call: u8, key: Key, value: Value) -> String {
    let n = value.0;
    let several = (0..5).map(|step| (Key { id: key.id + step, copy: n }, value.clone()));
    match call {
        0 => {
            let mut items: Iter<'_, Key, Value, RandomState> = map.iter();
            return sorted(items.by_ref().map(on_item)) + &sorted(items.clone().map(on_item));
        }
        1 => {
            let items: IterMut<'_, Key, Value, RandomState> = map.iter_mut();
            return sorted(items.map(on_item_mut));
        }
        2 => return contents(map.clone()),
        3 => return show(Map::from_iter([(key, value)])),
        4 => {
            let reserved: Result<(), TryReserveError> = map.try_reserve(n as usize);
            let hash = std::hash::BuildHasher::hash_one(map.hasher(), &key) as usize;
            let room = map.capacity() >= n as usize;
            return show((reserved.is_ok(), room, map.hash_usize(&key) == hash));
        }
        5 => return show(map.try_reserve(usize::MAX).is_ok()),
        6 => map.retain(bump),
        7 => map.alter_all(|key, old| (old.0 + key.copy, old.1)),
        8 => map.extend(several),
        9 => map.shrink_to_fit(),
        10 => map.clear(),
        #[cfg(feature = "serde")]
        11 => {
            let plain: DashMap<u64, u64> =
                map.iter().map(|item| (item.key().id.into(), item.0.into())).collect();
            let json = serde_json::to_value(&plain).unwrap().to_string();
            let read: DashMap<u64, u64> = serde_json::from_str(&json).unwrap();
            return json + &sorted(read.into_iter().map(show));
        }
        #[cfg(feature = "rayon")]
        12 => return in_parallel(map, several.collect()),
        13 => {
            let view = std::mem::take(map).into_read_only();
            let seen = on_view(&view, key.id) + &on_view(&view.clone(), key.id + 1);
            *map = view.into_inner();
            return seen;
        }
        _ => {}
    }
    sorted((&*map).into_iter().map(on_item))
}

#[cfg(feature = "rayon")]
fn in_parallel(map: &mut Map, several: Vec<(Key, Value)>) -> String {
    use rayon::prelude::*;

    map.par_extend(several.clone());
    (&*map).par_extend(several.clone());
    let mut built: DashMap<Key, Value> = several.into_par_iter().collect();
    let mut seen: Vec<_> = map.par_iter().map(on_item).collect();
    seen.par_extend(map.par_iter_mut().map(on_item_mut));
    seen.par_extend((&mut built).into_par_iter().map(on_item_mut));
    seen.par_extend(built.into_par_iter().map(show));
    sorted(seen.into_iter())
}

//! Every call that the two sets share. What `dashmap` names is up to the parent module.

use std::hash::{BuildHasher, RandomState};

use dashmap::DashSet;
use dashmap::setref::multiple::RefMulti;
use dashmap::setref::one::Ref;

use super::calls::{Key, show, sorted};
use super::dashmap;
use crate::dashmap::SET_SINGLE;

type Set = DashSet<Key, RandomState>;

pub fn construct(choice: u8) -> Set {
    let rehashed = |set: DashSet<Key>| set.into_iter().collect();
    match choice {
        0 => rehashed(DashSet::new()),
        1 => rehashed(DashSet::with_capacity(10)),
        2 => DashSet::with_hasher(RandomState::new()),
        3 => DashSet::with_capacity_and_hasher(10, RandomState::new()),
        _ => DashSet::default(),
    }
}

pub fn contents(set: Set) -> String {
    sorted(set.into_iter().map(show))
}

/// Makes one call, and describes all that it returned or showed to a closure.
pub fn call(set: &mut Set, (call, id, n): (u8, u8, u32)) -> String {
    let key = Key { id, copy: n };
    match call {
        0..3 => show(set.insert(key)),
        3 => show(set.remove(&id)),
        4 => show(set.remove_if(&id, |stored| stored.copy % 2 == 0)),
        5 => show((set.contains(&id), set.contains(&key), set.len(), set.is_empty())),
        6..SET_SINGLE => show(set.get(&id).map(on_ref)),
        _ => on_set(set, call - SET_SINGLE, key),
    }
}

fn on_ref(guard: Ref<'_, Key>) -> String {
    show((guard.key(), &*guard, guard.copy))
}

fn on_item(item: RefMulti<'_, Key>) -> String {
    show((item.key(), &*item, item.copy))
}

fn on_set(set: &mut Set, call: u8, key: Key) -> String {
    let several = (0..5).map(|step| Key { id: key.id + step, copy: key.copy });
    match call {
        0 => return contents(set.clone()),
        1 => return contents(several.chain([Key { copy: 0, ..key }]).collect()),
        2 => {
            let hasher = RandomState::new();
            let hash = hasher.hash_one(&key) as usize;
            let other = Set::with_capacity_and_hasher(key.copy as usize, hasher);
            return show((other.hash_usize(&key) == hash, set.capacity() >= set.len()));
        }
        3 => set.retain(|stored| stored.copy % 3 != key.copy % 3),
        4 => set.extend(several),
        5 => set.shrink_to_fit(),
        6 => set.clear(),
        #[cfg(feature = "serde")]
        7 => return stored_forms(set.iter().map(|item| item.id.into()).collect()),
        #[cfg(feature = "rayon")]
        8 => return in_parallel(set, several.collect()),
        _ => {}
    }
    sorted(set.iter().map(on_item))
}

#[cfg(feature = "serde")]
fn stored_forms(set: DashSet<u64>) -> String {
    let json = serde_json::to_string(&set).unwrap();
    let bytes = postcard::to_stdvec(&set).unwrap();
    let as_sets: [DashSet<u64>; 2] =
        [serde_json::from_str(&json).unwrap(), postcard::from_bytes(&bytes).unwrap()];
    let as_lists: [Vec<u64>; 2] =
        [serde_json::from_str(&json).unwrap(), postcard::from_bytes(&bytes).unwrap()];
    let guards = set.iter().map(|item| serde_json::to_string(&(set.get(&*item), item)).unwrap());
    show((
        as_sets.map(|set| sorted(set.into_iter().map(show))),
        as_lists.map(|list| sorted(list.into_iter().map(show))),
        sorted(guards),
    ))
}

#[cfg(feature = "rayon")]
fn in_parallel(set: &mut Set, several: Vec<Key>) -> String {
    use rayon::prelude::*;

    set.par_extend(several.clone());
    (&*set).par_extend(several.clone());
    let built: DashSet<Key> = several.into_par_iter().collect();
    let mut seen: Vec<_> = set.par_iter().map(on_item).collect();
    seen.par_extend(built.into_par_iter().map(show));
    sorted(seen.into_iter())
}

//! Promise 8: a panic at any call of user code, and keys that hash and compare at random.

use std::hash::{BuildHasherDefault, DefaultHasher, Hash, Hasher};

use brentmap::InlineMap;

use crate::fuse::{Call, Contents, Erratic, FUSE, Step, Subject, call, panic_at_every_call};

#[derive(Clone, Copy, bytemuck::NoUninit)]
#[repr(transparent)]
struct Key(u64);

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        call(Call::Hash);
        self.0.hash(hasher);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        call(Call::Eq);
        self.0 == other.0
    }
}

impl Eq for Key {}

fn made(value: u64) -> u64 {
    call(Call::Closure);
    value
}

type Map = InlineMap<Key, u64, BuildHasherDefault<DefaultHasher>>;

const INSERT: Step<Map> = (|map, n| _ = map.insert(Key(n), n), |model, n| _ = model.insert(n, n));
const UPSERT: Step<Map> =
    (|map, n| _ = map.upsert(Key(n), |_| made(7)), |model, n| _ = model.insert(n, 7));
const UPDATE: Step<Map> = (
    |map, n| _ = map.update(&Key(n), |old| made(old + 1)),
    |model, n| _ = model.entry(n).and_modify(|old| *old += 1),
);
const REMOVE_IF: Step<Map> =
    (|map, n| _ = map.remove_if(&Key(n), |_, _| made(0) == 0), |model, n| _ = model.remove(&n));
const RETAIN: Step<Map> =
    (|map, n| map.retain(|key, _| made(key.0) < n), |model, n| model.retain(|key, _| *key < n));
const RESIZE: Step<Map> = (
    |map, n| {
        map.reserve(n as usize);
        map.shrink_to_fit();
    },
    |_, _| (),
);
const READ: Step<Map> = (
    |map, n| assert!(map.clone() == *map && map.pin().get_many(&[Key(n)]).count() == 1),
    |_, _| (),
);

impl Subject for Map {
    fn empty() -> Self {
        InlineMap::builder().shards(2).hasher(Default::default()).build()
    }

    fn script() -> impl Iterator<Item = (Step<Self>, u64)> {
        let runs = [(INSERT, 0..50), (UPSERT, 40..70), (UPDATE, 0..20), (REMOVE_IF, 10..30)];
        let runs = runs.into_iter().flat_map(|(step, keys)| keys.map(move |key| (step, key)));
        runs.chain([(RETAIN, 45), (RESIZE, 200), (READ, 1), (INSERT, 99)])
    }

    fn contents(&self) -> Contents {
        let fuse = FUSE.take();
        let contents = Contents::from_iter(self.iter().map(|(key, value)| (key.0, value)));
        assert!(contents.len() == self.len());
        assert!((0..20).any(|_| self.reclaim()));
        assert!(contents.iter().all(|(&key, &value)| self.get(&Key(key)) == Some(value)));
        FUSE.set(fuse);
        contents
    }
}

#[test]
fn a_panic_at_any_call_leaves_the_map_whole() {
    panic_at_every_call::<Map>([(Call::Hash, 300), (Call::Eq, 100), (Call::Closure, 100)]);
}

#[test]
fn erratic_keys_give_wrong_answers_at_worst() {
    let map = super::sharded(2);
    let mut len = 0;
    for step in 0..30_000 {
        match fastrand::u8(..3) {
            0 => len -= usize::from(map.remove(&Erratic(40, 20)).is_some()),
            _ => len += usize::from(map.insert(Erratic(40, 20), true).is_none()),
        }
        if step % 1000 == 0 {
            map.shrink_to_fit();
        }
    }
    assert_eq!((map.len(), map.into_iter().filter(|(_, value)| *value).count()), (len, len));
}

#[test]
fn a_panic_among_many_keys_loses_only_its_own_answer() {
    let map: InlineMap<u64, u64> = (0..100_000).map(|n| (n, n)).collect();
    let keys = Vec::from_iter(0..200);
    let pinned = map.pin();
    let mut answers = pinned.get_many(keys.iter().inspect(|&&key| assert_ne!(key, 40)));
    let mut found = Vec::new();
    crate::common::panic_message(|| answers.by_ref().flatten().for_each(|it| found.push(it)));
    found.extend(answers.flatten());
    assert_eq!(found, Vec::from_iter((0..200).filter(|&key| key != 40)));
}

//! User code that panics or lies loses nothing, and leaves no key locked.

use brentmap::RwMap;
use brentmap::rw_map::{Entry, OccupiedEntry};
use futures_executor::block_on;

use crate::common::panic_message;
use crate::fuse::{self, Call, Contents, Erratic, Item, Subject, alive, item, made};
use crate::support::{Manual, yield_now};

type Map = RwMap<Item, Item>;
type Step = fuse::Step<Map>;

fn if_occupied<R>(map: &Map, key: u64, act: fn(OccupiedEntry<'_, Item, Item>) -> R) {
    if let Entry::Occupied(entry) = map.entry(item(key)) {
        act(entry);
    }
}

/// Removes a key while a task waits to insert it. The task is handed the entry, and is cancelled.
fn hand_over(map: &Map, key: u64) {
    let entry = map.entry(item(key));
    let waiter = Manual::waiting(map.insert_async(item(key), item(1)));
    match entry {
        Entry::Occupied(entry) => drop(entry.remove()),
        Entry::Vacant(entry) => drop(entry),
    }
    drop(waiter);
}

/// Fails a load while two tasks wait for it. One hears of the error, and the other is cancelled.
fn share_error(map: &Map, key: u64) {
    let key = item(key);
    let fail = async || {
        yield_now().await;
        Err(made(0))
    };
    let mut loader = Manual::new(map.get_or_load_async(&key, fail()));
    if loader.poll().is_ready() {
        return;
    }
    let waiter = Manual::waiting(map.get_or_load_async(&key, fail()));
    let _cancelled = Manual::waiting(map.get_or_load_async(&key, fail()));
    assert!(loader.finish().is_err());
    assert!(waiter.finish().is_err());
}

/// Drops two loading futures in a row, so that the newest waiter loads.
fn drop_loaders(map: &Map, key: u64) {
    let key = item(key);
    let hang = || map.get_or_load_async(&key, std::future::pending::<Result<Item, Item>>());
    let mut first = Manual::new(hang());
    if first.poll().is_ready() {
        return;
    }
    let second = Manual::waiting(hang());
    let older = Manual::waiting(hang());
    let newest = Manual::waiting(map.get_or_load_async(&key, async { load() }));
    drop(first);
    drop(second);
    assert!(newest.finish().is_ok());
    assert!(older.finish().is_ok());
}

fn load() -> Result<Item, Item> {
    Ok(made(2))
}

/// Passes a value on, as a closure that may panic.
fn select(value: &mut Item) -> &mut Item {
    made(0);
    value
}

const NOTHING: fn(&mut Contents, u64) = |_, _| {};
const REMOVES: fn(&mut Contents, u64) = |model, n| _ = model.remove(&n);
const SETS: fn(&mut Contents, u64) = |model, n| _ = model.insert(n, 1);
const ADDS: fn(&mut Contents, u64) = |model, n| _ = model.entry(n).or_insert(2);
const CHANGES: fn(&mut Contents, u64) = |model, n| _ = model.entry(n).and_modify(|v| *v = 3);

const INSERT: Step = (|map, n| drop(map.insert(item(n), item(1))), SETS);
const TAKE: Step = (|map, n| drop(map.take(&item(n))), REMOVES);
const ABANDON: Step = (|map, n| drop(map.entry(item(n))), NOTHING);
const LOAD: Step = (|map, n| drop(map.entry(item(n)).or_insert_with(|| made(2))), ADDS);
const SINGLE: [Step; 33] = [
    INSERT,
    TAKE,
    ABANDON,
    LOAD,
    (|map, n| drop(map.view(&item(n), |_, _| made(0))), NOTHING),
    (|map, n| drop(map.get_mut(&item(n)).map(|v| v.map(select))), NOTHING),
    (|map, n| drop(map.remove(&item(n))), REMOVES),
    (|map, n| drop(map.remove_if(&item(n), |_, _| made(0).number == 0)), REMOVES),
    (|map, n| drop(map.entry(item(n)).or_insert(item(2))), ADDS),
    (|map, n| drop(map.entry(item(n)).or_try_insert_with(|| Err(made(0)))), NOTHING),
    (|map, n| drop(map.entry(item(n)).and_modify(|v| *v = made(3))), CHANGES),
    (|map, n| drop(map.entry(item(n)).insert(item(1))), SETS),
    (|map, n| drop(map.entry(item(n)).insert_entry(item(1))), SETS),
    (|map, n| drop(map.entry(item(n)).into_key()), NOTHING),
    (|map, n| drop(map.get_or_insert_with(item(n), || made(2))), ADDS),
    (|map, n| drop(map.get_or_try_insert_with(item(n), || Err(made(0)))), NOTHING),
    (|map, n| drop(map.get_disjoint_mut([&item(39), &item(n)])), NOTHING),
    (|map, n| drop(block_on(map.insert_async(item(n), item(1)))), SETS),
    (|map, n| drop(block_on(map.remove_async(&item(n)))), REMOVES),
    (|map, n| drop(block_on(map.get_or_insert_with_async(item(n), async { made(2) }))), ADDS),
    (|map, n| drop(map.get_cloned(&item(n))), NOTHING),
    (|map, n| drop(map.get_or_load(&item(n), load)), ADDS),
    (|map, n| drop(map.get_or_load(&item(n), || Err(made(0)))), NOTHING),
    (|map, n| drop(block_on(map.get_or_load_async(&item(n), async { load() }))), ADDS),
    (|map, n| drop(block_on(map.get_or_load_async(&item(n), async { Err(made(0)) }))), NOTHING),
    (|map, n| drop(block_on(map.remove_if_async(&item(n), |_, _| made(0).number == 0))), REMOVES),
    (|map, n| drop(block_on(map.remove_if_async(&item(n), |_, _| made(0).number == 1))), NOTHING),
    (share_error, NOTHING),
    (drop_loaders, ADDS),
    (hand_over, REMOVES),
    (|map, n| if_occupied(map, n, |entry| entry.remove()), REMOVES),
    (|map, n| if_occupied(map, n, |entry| entry.remove_entry()), REMOVES),
    (|map, n| if_occupied(map, n, |entry| entry.replace_entry(item(3))), CHANGES),
];
const WHOLE: [Step; 16] = [
    (|map, _| drop(map.clone().into_iter().nth(3)), NOTHING),
    (|map, _| drop(map.clone().into_read_only().clone()), NOTHING),
    (|map, n| drop((map.entry(item(200 + n)), map.clone())), NOTHING),
    (|map, _| assert!(map.stats().len == map.len() && *map == map.clone()), NOTHING),
    (|map, _| map.reserve(100), NOTHING),
    (
        |map, _| map.retain(|key, _| made(key.number).number % 2 == 0),
        |model, _| model.retain(|key, _| key % 2 == 0),
    ),
    (|map, _| drop(map.try_sample().map(|entry| entry.value().clone())), NOTHING),
    (|map, _| block_on(map.for_each_async(|_, _| drop(made(0)))), NOTHING),
    (
        |map, _| block_on(map.retain_async(|key, _| made(key.number).number % 3 != 0)),
        |model, _| model.retain(|key, _| key % 3 != 0),
    ),
    (|map, _| map.shrink_to_fit(), NOTHING),
    INSERT,
    (|map, _| map.clear(), |model, _| model.clear()),
    INSERT,
    (|map, _| drop(map.insert(item(1), item(1))), |model, _| _ = model.insert(1, 1)),
    (|map, _| block_on(map.clear_async()), |model, _| model.clear()),
    INSERT,
];

impl Subject for Map {
    fn empty() -> Self {
        Self::with_shard_amount(1)
    }

    /// Two growths, every operation on a present and an absent key, and enough churn that slots
    /// are used again. Then the operations on the whole map.
    fn script() -> impl Iterator<Item = (Step, u64)> {
        let grow = (0..40).map(|n| (INSERT, n));
        let single = SINGLE.into_iter().zip(0..).flat_map(|(step, n)| [(step, n), (step, 100 + n)]);
        let churn = [TAKE, LOAD, TAKE, ABANDON, INSERT].into_iter().cycle().take(300);
        grow.chain(single).chain(churn.chain(WHOLE).map(|step| (step, 0)))
    }

    fn contents(&self) -> Contents {
        for key in 0..140 {
            assert!(!self.try_get_mut(&item(key)).is_locked(), "a guard was leaked");
        }
        let contents: Contents =
            self.iter().map(|entry| (entry.key().number, entry.number)).collect();
        assert_eq!(self.len(), contents.len());
        assert_eq!(self.iter().count(), contents.len());
        for key in 0..140 {
            assert_eq!(self.view(&item(key), |_, v| v.number), contents.get(&key).copied());
        }
        contents
    }
}

#[test]
fn a_panic_at_any_call_leaves_the_map_whole_and_unlocked_and_leaks_nothing() {
    fuse::panic_at_every_call::<Map>([
        (Call::Hash, 400),
        (Call::Eq, 130),
        (Call::Clone, 60),
        (Call::Drop, 600),
        (Call::Closure, 80),
    ]);
}

#[test]
fn a_panic_in_alter_takes_its_own_key_and_no_other() {
    let map: Map = (0..10).map(|n| (item(n), item(n))).collect();
    assert_eq!(panic_message(|| map.alter(&item(0), |_, _| panic!("one"))), "one");
    let all = || map.alter_all(|key, value| if key.number == 5 { panic!("all") } else { value });
    assert_eq!(panic_message(all), "all");
    assert_eq!(map.contents(), (1..10).filter(|&n| n != 5).map(|n| (n, n)).collect());
    drop(map);
    assert_eq!(alive(), 0);
}

#[test]
fn erratic_hashing_and_equality_cause_no_hang_and_no_leak() {
    fastrand::seed(8);
    for (shards, hashes) in [(1, 3), (8, 100), (8, u64::MAX), (1024, u64::MAX)] {
        let map = RwMap::with_shard_amount(shards);
        let key = Erratic(hashes, 10);
        for step in 0..5000 {
            match (step % 500, step % 4, map.try_entry(key).filter(|_| step % 4 == 1)) {
                (_, _, Some(Entry::Occupied(entry))) => drop(entry.replace_entry(item(step))),
                (_, _, Some(entry)) => drop(entry),
                (0, ..) => map.retain(|_, _| fastrand::bool()),
                (2, ..) => map.shrink_to_fit(),
                (_, 0, _) => drop(map.remove(&key)),
                _ => drop(map.insert(key, item(step))),
            }
        }
        assert_eq!((map.len(), map.iter().count()), (alive(), alive()));
        map.clear();
        assert_eq!((map.len(), alive()), (0, 0));
    }
}

//! Promise 8: user code that panics or lies loses nothing.

use std::panic::resume_unwind;

use brentmap::{BrentMap, Op};

use crate::common::{alone, sharded};
use crate::fuse::{
    Call, Contents, Erratic, FUSE, Injected, Item, Subject, alive, item, made, panics,
};

type Map = BrentMap<Item, Item>;
type Step = crate::fuse::Step<Map>;

const INSERT: Step =
    (|map, n| drop(map.insert(item(n), item(1))), |model, n| _ = model.insert(n, 1));
const SINGLE: [Step; 10] = [
    INSERT,
    (|map, n| drop(map.try_insert(item(n), item(2))), |model, n| _ = model.entry(n).or_insert(2)),
    (
        |map, n| drop(map.get_or_insert_with(item(n), || made(3))),
        |model, n| _ = model.entry(n).or_insert(3),
    ),
    (
        |map, n| drop(map.update(&item(n), |_| made(4))),
        |model, n| _ = model.entry(n).and_modify(|v| *v = 4),
    ),
    (|map, n| drop(map.upsert(item(n), |_| made(5))), |model, n| _ = model.insert(n, 5)),
    (
        |map, n| {
            drop(map.compute(item(n), |_| if made(0).number == 0 { Op::Keep } else { Op::Remove }))
        },
        |_, _| {},
    ),
    (
        |map, n| drop(map.remove_if(&item(n), |_, _| made(0).number == 0)),
        |model, n| _ = model.remove(&n),
    ),
    (
        |map, n| {
            let query = item(n);
            drop(map.get_or_insert_pair_with(&query, |query| (query.clone(), made(6))));
        },
        |model, n| _ = model.entry(n).or_insert(6),
    ),
    (|map, n| drop(map.get_or_try_insert_pair_with(&item(n), |_| Err(made(7)))), |_, _| {}),
    (|map, n| drop(map.get_cloned(&item(n))), |_, _| {}),
];
const WHOLE: [Step; 7] = [
    (|map, _| drop(map.clone().into_iter().nth(3)), |_, _| {}),
    (|map, _| map.reserve(100), |_, _| {}),
    (
        |map, _| map.retain(|key, _| made(key.number).number % 2 == 0),
        |model, _| model.retain(|key, _| key % 2 == 0),
    ),
    (|map, _| map.shrink_to_fit(), |_, _| {}),
    (|map, _| map.drain().for_each(drop), |model, _| model.clear()),
    INSERT,
    (|map, _| map.clear(), |model, _| model.clear()),
];

impl Subject for Map {
    fn empty() -> Self {
        sharded(1)
    }

    /// Two growths, every operation on a present and an absent key, enough replacements for a
    /// sweep, and then the operations on the whole map.
    fn script() -> impl Iterator<Item = (Step, u64)> {
        let grow = (0..48).map(|n| (INSERT, n));
        let single = SINGLE.into_iter().zip(0..).flat_map(|(step, n)| [(step, n), (step, 100 + n)]);
        let churn = (0..240).map(|n| (INSERT, n % 40));
        grow.chain(single).chain(churn).chain(WHOLE.map(|step| (step, 0))).chain([(INSERT, 0)])
    }

    fn contents(&self) -> Contents {
        let contents: Contents =
            self.iter().map(|entry| (entry.key().number, entry.number)).collect();
        assert_eq!((self.len(), self.iter().count()), (contents.len(), contents.len()));
        assert!(
            contents.iter().all(|(&key, &value)| self.get(&item(key)).unwrap().number == value)
        );
        assert!(self.reclaim(), "a reference was leaked");
        contents
    }
}

#[test]
fn a_panic_at_any_call_leaves_the_map_whole_and_leaks_nothing() {
    let least_calls = [
        (Call::Hash, 500),
        (Call::Eq, 300),
        (Call::Clone, 100),
        (Call::Drop, 700),
        (Call::Closure, 50),
    ];
    alone(|| crate::fuse::panic_at_every_call::<Map>(least_calls));
}

#[test]
fn every_entry_is_dropped_even_if_every_destructor_panics() {
    struct Bomb<'c>(#[expect(dead_code, reason = "held for its drop")] crate::common::Counted<'c>);
    impl Drop for Bomb<'_> {
        fn drop(&mut self) {
            resume_unwind(Box::new(Injected));
        }
    }
    alone(|| {
        let census = crate::common::Census::new();
        let map = sharded(2);
        let insert = |n| drop(map.insert(n % 100, Bomb(census.issue(n))));
        assert!((0..2000).filter(|&n| panics(|| insert(n))).count() > 5);
        assert!(map.len() == 100 && census.alive() <= 612);
        assert!(panics(|| {
            let mut entries = map.into_iter();
            let _first = entries.next();
        }));
        assert_eq!(census.alive(), 0);
    });
}

#[test]
fn a_ref_that_leaves_a_drain_is_not_leaked_by_a_destructor() {
    alone(|| {
        for replacements in 0..260 {
            let map = sharded(1);
            for n in 0..=replacements {
                map.insert(0, item(n));
            }
            FUSE.set(Some((Call::Drop, 0)));
            panics(|| drop(map.drain().last()));
            FUSE.set(None);
            assert!(map.reclaim(), "a pin was leaked");
        }
    });
}

#[test]
fn erratic_hashing_and_equality_cause_no_hang_and_no_leak() {
    alone(|| {
        fastrand::seed(8);
        for (shards, hashes) in [(1, 3), (1, 100), (8, 100), (8, u64::MAX)] {
            let map = sharded(shards);
            let key = Erratic(hashes, 40);
            for step in 0..20_000 {
                match step % 1000 {
                    0 => map.retain(|_, _| fastrand::bool()),
                    300 => map.shrink_to_fit(),
                    600 => map.drain().take(20).for_each(drop),
                    900 => assert_eq!(map.stats().len, map.iter().count()),
                    _ if step % 3 == 0 => drop(map.remove(&key)),
                    _ => drop(map.insert(key, item(step))),
                }
            }
            map.clear();
            assert!(map.is_empty() && map.reclaim());
            assert_eq!(alive(), 0);
        }
    });
}

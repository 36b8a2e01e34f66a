//! A future may be dropped at any point. Seeded scripts run a few calls on one thread, and drop
//! each call in turn after each of its polls.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use brentmap::RwMap;
use brentmap::rw_map::Entry;

use crate::fuse::{Contents, Item, alive, item};
use crate::support::{Manual, yield_now};

const CALLS: usize = 7;
const KEYS: u64 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Get,
    GetMut,
    Entry,
    Insert,
    Remove,
    Retain,
    Load,
    FailToLoad,
}

const KINDS: [Kind; 8] = {
    use Kind::*;
    [Get, GetMut, Entry, Insert, Remove, Retain, Load, FailToLoad]
};

/// When a future is dropped, after so many polls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Moment {
    AtOnce,
    /// When it has been woken, and so may have been handed a lock or an entry.
    Woken,
}

/// Makes one call. It changes the model just when it changes the map, and checks what it is shown.
async fn call(map: &RwMap<Item, Item>, model: &RefCell<Contents>, kind: Kind, key: u64, new: u64) {
    let expected = || model.borrow().get(&key).copied();
    let set = || model.borrow_mut().insert(key, new);
    let unset = || model.borrow_mut().remove(&key);
    match kind {
        Kind::Get => {
            let Some(value) = map.get_async(&item(key)).await else { return };
            yield_now().await;
            assert_eq!(Some(value.number), expected());
        }
        Kind::GetMut => {
            let Some(mut value) = map.get_mut_async(&item(key)).await else { return };
            yield_now().await;
            assert_eq!(Some(std::mem::replace(&mut value.number, new)), set());
        }
        Kind::Entry => {
            let entry = map.entry_async(item(key)).await;
            yield_now().await;
            match entry {
                Entry::Occupied(entry) => assert_eq!(Some(entry.remove().number), unset()),
                Entry::Vacant(entry) => {
                    assert_eq!((entry.insert(item(new)).number, set()), (new, None))
                }
            }
        }
        Kind::Insert => {
            let old = map.insert_async(item(key), item(new)).await;
            assert_eq!(old.map(|old| old.number), set());
        }
        Kind::Remove => {
            let Some((_, old)) = map.remove_async(&item(key)).await else { return };
            assert_eq!(Some(old.number), unset());
        }
        Kind::Retain => {
            let keep = |other: &Item, value: &mut Item| {
                assert_eq!(Some(&value.number), model.borrow().get(&other.number));
                other.number != key || unset().is_none()
            };
            map.retain_async(keep).await;
        }
        Kind::Load => {
            let load = async {
                yield_now().await;
                assert_eq!(set(), None);
                item(new)
            };
            let value = map.get_or_insert_with_async(item(key), load).await;
            assert_eq!(Some(value.number), expected());
        }
        Kind::FailToLoad => {
            let load = async {
                yield_now().await;
                Err(())
            };
            let value = map.get_or_try_insert_with_async(item(key), load).await;
            assert_eq!(value.ok().map(|value| value.number), expected());
        }
    }
}

/// Runs a script, and drops its `victim` after so many polls. Returns that call's kind, unless it
/// had ended by then.
fn run(seed: u64, victim: usize, polls: usize, moment: Moment) -> Option<Kind> {
    let mut random = fastrand::Rng::with_seed(seed);
    let (map, model) = (RwMap::with_shard_amount(1), RefCell::new(Contents::new()));
    for key in (0..KEYS).filter(|_| random.bool()) {
        map.insert(item(key), item(0));
        model.borrow_mut().insert(key, 0);
    }
    let kinds: [_; CALLS] = std::array::from_fn(|_| KINDS[random.usize(..KINDS.len())]);
    let start = |(&kind, new)| Some(Manual::new(call(&map, &model, kind, random.u64(..KEYS), new)));
    let mut calls = Vec::from_iter(kinds.iter().zip(1..).map(start));
    let flags = Vec::from_iter(calls.iter().flatten().map(|call| Arc::clone(&call.flag)));

    let (mut polled, mut dropped) = (0, None);
    loop {
        let is_due = |call: &mut Manual<'_, ()>| moment == Moment::AtOnce || call.is_woken();
        if polled == polls && calls[victim].take_if(is_due).is_some() {
            dropped = Some(kinds[victim]);
        }
        let is_woken = |&at: &usize| calls[at].as_ref().is_some_and(Manual::is_woken);
        let Some(next) = random.choice(Vec::from_iter((0..CALLS).filter(is_woken))) else { break };
        polled += usize::from(next == victim);
        calls[next].take_if(|call| call.poll().is_ready());
    }

    let case = format!("seed {seed}, call {victim} of {kinds:?}, {polls} polls, {moment:?}");
    assert!(calls.iter().all(Option::is_none), "a wake-up was lost: {case}");
    assert!(flags.iter().all(|flag| Arc::strong_count(flag) == 1), "a waker was kept: {case}");
    assert!((0..KEYS).all(|key| map.try_entry(item(key)).is_some()), "a key is locked: {case}");
    let contents: Contents = map.iter().map(|it| (it.key().number, it.number)).collect();
    assert_eq!((map.len(), alive()), (contents.len(), 2 * contents.len()), "{case}");
    assert_eq!(contents, *model.borrow(), "{case}");
    dropped
}

#[test]
fn the_map_is_whole_after_any_future_is_dropped_at_any_poll() {
    let mut reached = BTreeSet::new();
    for seed in 0..200 {
        for (victim, moment) in
            (0..CALLS).flat_map(|it| [(it, Moment::AtOnce), (it, Moment::Woken)])
        {
            let drop_after = |polls| Some((run(seed, victim, polls, moment)?, polls, moment));
            reached.extend((0..).map_while(drop_after));
        }
    }
    for kind in KINDS {
        assert!(reached.contains(&(kind, 1, Moment::AtOnce)), "{kind:?} never waited");
        assert!(reached.contains(&(kind, 1, Moment::Woken)), "{kind:?} was never woken");
    }
    assert!(reached.contains(&(Kind::Load, 2, Moment::AtOnce)), "no heir was dropped as it loaded");
}

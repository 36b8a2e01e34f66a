//! A future may be dropped at any point. Seeded scripts run a few calls on one thread, and drop
//! each call in turn after each of its polls.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::future::poll_fn;
use std::pin::pin;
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
    SharedLoad,
    SharedFailure,
    RemoveIf,
    Clear,
    WaitForLoaders,
    ForEach,
}

const KINDS: [Kind; 14] = [
    Kind::Get,
    Kind::GetMut,
    Kind::Entry,
    Kind::Insert,
    Kind::Remove,
    Kind::Retain,
    Kind::Load,
    Kind::FailToLoad,
    Kind::SharedLoad,
    Kind::SharedFailure,
    Kind::RemoveIf,
    Kind::Clear,
    Kind::WaitForLoaders,
    Kind::ForEach,
];

const LOADERS: [Kind; 4] = [Kind::Load, Kind::FailToLoad, Kind::SharedLoad, Kind::SharedFailure];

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
    let load = async || {
        yield_now().await;
        assert_eq!(set(), None);
        item(new)
    };
    let fail = async || {
        yield_now().await;
        Err(item(new))
    };
    match kind {
        Kind::Get => {
            let Some(value) = map.get_async(&item(key)).await else { return };
            yield_now().await;
            assert_eq!(Some(value.number), expected());
        }
        Kind::GetMut => {
            let Some(mut value) = map.get_mut_async(&item(key)).await else { return };
            yield_now().await;
            assert_eq!(Some(value.number), set());
            value.number = new;
        }
        Kind::Entry => {
            let entry = map.entry_async(item(key)).await;
            yield_now().await;
            match entry {
                Entry::Occupied(entry) => assert_eq!(Some(entry.remove().number), unset()),
                Entry::Vacant(entry) => {
                    assert_eq!(entry.insert(item(new)).number, new);
                    assert_eq!(set(), None);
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
                if other.number == key {
                    unset();
                }
                other.number != key
            };
            map.retain_async(keep).await;
        }
        Kind::Load => {
            let value = map.get_or_insert_with_async(item(key), load()).await;
            assert_eq!(Some(value.number), expected());
        }
        Kind::FailToLoad => {
            let value = map.get_or_try_insert_with_async(item(key), fail()).await;
            assert_eq!(value.ok().map(|value| value.number), expected());
        }
        Kind::SharedLoad | Kind::SharedFailure => {
            let outcome =
                async { if kind == Kind::SharedLoad { Ok(load().await) } else { fail().await } };
            // The key may have been added between another caller's failure and this poll.
            let Ok(value) = map.get_or_load_async(&item(key), outcome).await else { return };
            assert_eq!(Some(value.number), expected());
        }
        Kind::RemoveIf => {
            let is_even = |_: &Item, value: &Item| {
                assert_eq!(Some(value.number), expected());
                value.number % 2 == 0
            };
            let Some((_, old)) = map.remove_if_async(&item(key), is_even).await else { return };
            assert_eq!(Some(old.number), unset());
        }
        Kind::Clear => clear(map, model).await,
        Kind::WaitForLoaders => map.wait_for_loaders_async().await,
        Kind::ForEach => {
            let check = |key: &Item, value: &Item| {
                assert_eq!(Some(&value.number), model.borrow().get(&key.number));
            };
            map.for_each_async(check).await;
        }
    }
}

/// `clear_async` does not say what it removes, so the model follows the map after each poll.
async fn clear(map: &RwMap<Item, Item>, model: &RefCell<Contents>) {
    let before = model.borrow().clone();
    let mut clear = pin!(map.clear_async());
    poll_fn(|context| {
        let poll = clear.as_mut().poll(context);
        model.borrow_mut().retain(|key, _| map.contains_key(&item(*key)));
        poll
    })
    .await;
    let has_stayed = |(key, value)| model.borrow().get(key) == Some(value);
    assert!(!before.iter().any(has_stayed), "a value outlasted `clear_async`");
}

/// A call that is to be dropped after so many polls.
#[derive(Clone, Copy, Debug)]
struct Victim {
    call: usize,
    polls: usize,
    moment: Moment,
}

/// Runs a script, and drops its victims. Returns the kind of the last one that had not yet ended.
fn run(seed: u64, victims: &[Victim]) -> Option<Kind> {
    let mut random = fastrand::Rng::with_seed(seed);
    let map = RwMap::with_shard_amount(1);
    let model = RefCell::new(Contents::new());
    for key in 0..KEYS {
        if random.bool() {
            map.insert(item(key), item(0));
            model.borrow_mut().insert(key, 0);
        }
    }
    // Every third script has only loaders, so that they take over from one another.
    let choices: &[Kind] = if seed % 3 == 0 { &LOADERS } else { &KINDS };
    let kinds: [_; CALLS] = std::array::from_fn(|_| *random.choice(choices).unwrap());
    let start = |(&kind, new)| Some(Manual::new(call(&map, &model, kind, random.u64(..KEYS), new)));
    let mut calls = Vec::from_iter(kinds.iter().zip(1..).map(start));
    let flags = Vec::from_iter(calls.iter().flatten().map(|call| Arc::clone(&call.flag)));

    let mut polls = [0; CALLS];
    let mut dropped = None;
    loop {
        let is_woken = |&at: &usize| calls[at].as_ref().is_some_and(Manual::is_woken);
        let is_due = |victim: &&Victim| {
            let has_come = match victim.moment {
                Moment::AtOnce => calls[victim.call].is_some(),
                Moment::Woken => is_woken(&victim.call),
            };
            has_come && polls[victim.call] == victim.polls
        };
        if let Some(victim) = victims.iter().find(is_due) {
            calls[victim.call] = None;
            dropped = Some(kinds[victim.call]);
            continue;
        }
        let Some(next) = random.choice(Vec::from_iter((0..CALLS).filter(is_woken))) else { break };
        polls[next] += 1;
        calls[next].take_if(|call| call.poll().is_ready());
    }

    let case = || format!("seed {seed}, {kinds:?}, {victims:?}");
    assert!(calls.iter().all(Option::is_none), "a wake-up was lost: {}", case());
    assert!(flags.iter().all(|flag| Arc::strong_count(flag) == 1), "a waker was kept: {}", case());
    assert!((0..KEYS).all(|key| map.try_entry(item(key)).is_some()), "a key is locked: {}", case());
    let contents: Contents = map.iter().map(|it| (it.key().number, it.number)).collect();
    assert_eq!(map.len(), contents.len(), "{}", case());
    assert_eq!(alive(), 2 * contents.len(), "{}", case());
    assert_eq!(contents, *model.borrow(), "{}", case());
    dropped
}

const MOMENTS: [Moment; 2] = [Moment::AtOnce, Moment::Woken];

#[test]
fn the_map_is_whole_after_any_future_is_dropped_at_any_poll() {
    let mut reached = BTreeSet::new();
    for seed in 0..400 {
        for call in 0..CALLS {
            for moment in MOMENTS {
                for polls in 0.. {
                    let Some(kind) = run(seed, &[Victim { call, polls, moment }]) else { break };
                    reached.insert((kind, polls, moment));
                }
            }
        }
    }
    for kind in KINDS {
        assert!(reached.contains(&(kind, 1, Moment::AtOnce)), "{kind:?} never waited");
        assert!(reached.contains(&(kind, 1, Moment::Woken)), "{kind:?} was never woken");
    }
    for kind in [Kind::Load, Kind::SharedLoad, Kind::SharedFailure] {
        assert!(reached.contains(&(kind, 2, Moment::AtOnce)), "{kind:?} never took over a load");
    }
}

#[test]
fn the_map_is_whole_after_several_futures_are_dropped() {
    let mut random = fastrand::Rng::with_seed(0);
    let mut scripts_with_drops = 0;
    for seed in 0..5000 {
        let draw = |call| Victim {
            call,
            polls: random.usize(1..3),
            moment: random.choice(MOMENTS).unwrap(),
        };
        let victims = Vec::from_iter((0..5).map(draw));
        scripts_with_drops += u32::from(run(seed, &victims).is_some());
    }
    assert!(scripts_with_drops > 2500, "{scripts_with_drops}");
}

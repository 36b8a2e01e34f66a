//! An `InlineMap`'s lookups against its writers, with keys of two words.
//!
//! Most readers go through a `Pinned` that was made before the race. An epoch pin's fence could
//! hide a missing ordering.

use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::rc::Rc;

use loom::cell::Cell;

use super::{Identity, Lead, check, without_sweeps};
use crate::hash::Router;
use crate::inline_map::{InlineMap, Pinned};

/// A number and its opposite.
#[derive(Clone, Copy)]
#[repr(C)]
struct Key(u64, u64);

// SAFETY: it is two integers with no padding.
unsafe impl bytemuck::NoUninit for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        assert_eq!((self.0, other.0), (!self.1, !other.1), "a torn key");
        self.0 == other.0
    }
}

impl Eq for Key {}

type Hashing = BuildHasherDefault<Identity>;
type Map = InlineMap<Key, u64, Hashing>;

/// The `nth` key with this tag, and this home among three buckets. There, the tags 2, 4 and 5 step
/// to the next bucket, and 1 and 3 to the previous.
fn key(home: usize, tag: u8, nth: usize) -> Key {
    let router = Router::new(Hashing::default());
    let place = |n: &u64| (router.route(n).home_among(3), router.route(n).tag_bits());
    (0..).filter(|n| place(n) == (home, tag)).nth(nth).map(|n| Key(n, !n)).unwrap()
}

struct Shared {
    /// Dropped before the map that it borrows.
    pinned: Pinned<'static, Key, u64, Hashing>,
    map: Rc<Map>,
    /// What a writer did before its write.
    note: Cell<bool>,
}

/// One shard of three buckets, in which each of `keys` has the value 0.
fn map_of(keys: &[Key]) -> Rc<Map> {
    let map = InlineMap::builder().shards(1).capacity(5).hasher(Hashing::default()).build();
    keys.iter().for_each(|&key| assert_eq!(map.insert(key, 0), None));
    // The main thread joins the collector here, outside the race.
    assert!(map.capacity() == 5 && map.len() == keys.len() && map.reclaim());
    Rc::new(map)
}

fn pinned(keys: &[Key]) -> Rc<Shared> {
    pin(map_of(keys))
}

fn pin(map: Rc<Map>) -> Rc<Shared> {
    // SAFETY: the `Rc` keeps the map in its place for longer than the pin lives.
    let pinned = unsafe { &*Rc::as_ptr(&map) }.pin();
    Rc::new(Shared { pinned, map, note: Cell::new(false) })
}

/// Races a writer against two lookups of `key` in a row.
fn twice(lead: Lead, keys: &[Key], key: Key, write: impl FnOnce(&Map) + 'static) -> Seen {
    let read = move |shared: &Shared| [(); 2].map(|()| shared.pinned.get(&key));
    without_sweeps(|| lead.race(&pinned(keys), |shared| write(&shared.map), read)).1
}

type Seen = [Option<u64>; 2];

/// All that two lookups may see of a key that goes through these states.
fn in_order(states: &[Option<u64>]) -> Vec<Seen> {
    let from = |at: usize| states[at..].iter().map(move |&second| [states[at], second]);
    (0..states.len()).flat_map(from).collect()
}

fn probes(map: &Map, key: Key) -> Option<usize> {
    map.raw.pin().probes(Router::new(Hashing::default()).route(&key), |other| *other == key)
}

/// With buckets 0 and 1 full, inserting the last of these moves the first from bucket 0 to 2.
fn crowd() -> [Key; 5] {
    [key(0, 1, 0), key(0, 4, 0), key(1, 4, 0), key(1, 5, 0), key(0, 2, 0)]
}

#[test]
fn a_moved_key_is_never_absent() {
    let keys @ [moved, .., new] = crowd();
    check(Some(2), [Some(0)], move |lead| {
        let write = move |shared: &Shared| shared.map.insert(new, 7);
        lead.race(&pinned(&keys[..4]), write, move |shared| shared.pinned.get(&moved)).1
    });
}

#[test]
fn a_moved_keys_value_never_goes_back() {
    let keys @ [moved, .., new] = crowd();
    check(Some(1), in_order(&[Some(0), Some(1)]), move |lead| {
        twice(lead, &keys[..4], moved, move |map| {
            assert_eq!((map.insert(new, 7), map.insert(moved, 1)), (None, Some(0)));
        })
    });
}

#[test]
fn a_key_that_takes_a_moved_keys_lane_is_not_seen_and_then_missed() {
    let keys @ [moved, .., new] = crowd();
    check(None, in_order(&[None, Some(7)]), move |lead| {
        let shared = pinned(&keys[..4]);
        let read = move |shared: &Shared| [(); 2].map(|()| shared.pinned.get(&new));
        let (_, seen) = lead.race(&shared, move |shared| shared.map.insert(new, 7), read);
        assert_eq!([moved, new].map(|key| probes(&shared.map, key)), [Some(2), Some(1)]);
        seen
    });
}

#[test]
fn a_reused_lane_shows_no_torn_key_and_no_other_keys_value() {
    let leaver = key(0, 2, 0);
    let new = key(0, 2, 1);
    for (sought, states) in [(leaver, [Some(0), None]), (new, [None, Some(7)])] {
        check(Some(2), in_order(&states), move |lead| {
            twice(lead, &[leaver], sought, move |map| {
                assert_eq!((map.remove(&leaver), map.insert(new, 7)), (Some(0), None));
            })
        });
    }
}

/// The second key shares the first's tag, so it is found by the lookup's slow path.
#[test]
fn a_key_beside_a_reused_lane_is_found() {
    let [leaver, stayer, new] = [0, 1, 2].map(|nth| key(0, 2, nth));
    check(Some(3), [Some(0)], move |lead| {
        let swap = move |shared: &Shared| (shared.map.remove(&leaver), shared.map.insert(new, 7));
        lead.race(&pinned(&[leaver, stayer]), swap, move |shared| shared.pinned.get(&stayer)).1
    });
}

#[test]
fn a_key_that_comes_back_does_not_bring_its_old_value() {
    let key = key(0, 2, 0);
    check(Some(3), in_order(&[Some(0), None, Some(1)]), move |lead| {
        twice(lead, &[key], key, move |map| _ = (map.remove(&key), map.insert(key, 1)))
    });
}

#[test]
fn a_displaced_key_goes_once_when_its_table_is_cleared_and_refilled() {
    let keys @ [.., displaced] = [0, 1, 2].map(|nth| key(0, 2, nth));
    let new = key(1, 2, 0);
    check(Some(1), in_order(&[Some(0), None]), move |lead| {
        twice(lead, &keys, displaced, move |map| {
            map.clear();
            map.insert(new, 7);
        })
    });
}

#[test]
fn who_sees_a_value_sees_what_its_writer_did_before() {
    let key = key(0, 2, 0);
    for present in 0..2 {
        check(None, [None, Some(true)], move |lead| {
            let write = move |shared: &Shared| {
                shared.note.set(true);
                shared.map.insert(key, 1);
            };
            let read = move |shared: &Shared| {
                (shared.pinned.get(&key) == Some(1)).then(|| shared.note.get())
            };
            lead.race(&pinned(&[key][..present]), write, read).1
        });
    }
}

#[test]
fn a_pinned_reader_follows_a_key_into_a_grown_table() {
    let keys @ [first, ..] = crowd();
    let new = key(2, 3, 0);
    check(Some(2), in_order(&[Some(0), Some(1)]), move |lead| {
        twice(lead, &keys, first, move |map| {
            _ = (map.insert(new, 7), map.insert(first, 1));
            assert!(map.capacity() > 5);
        })
    });
}

#[test]
fn get_many_follows_a_key_into_a_grown_table() {
    let key = key(0, 2, 0);
    check(Some(2), in_order(&[Some(0), Some(1)]), move |lead| {
        let write = move |shared: &Shared| {
            shared.map.reserve(5);
            shared.map.insert(key, 1);
        };
        let read = move |shared: &Shared| Vec::from_iter(shared.pinned.get_many(&[key; 2]));
        without_sweeps(|| lead.race(&pinned(&[key]), write, read)).1.try_into().unwrap()
    });
}

/// Loom reports a load that is not ordered before the freeing of its table.
fn against_a_freed_table(keys: Vec<Key>, prepare: fn(&Map), write: fn(&Map), capacity: usize) {
    let keys: &[Key] = keys.leak();
    check(Some(2), [Some(0)], move |lead| {
        let map = map_of(keys);
        prepare(&map);
        let ((), seen) = lead.race(&map, write, move |map| map.get(&keys[0]));
        assert_eq!(map.capacity(), capacity);
        seen
    });
}

#[test]
fn a_lookup_outlasts_growth() {
    against_a_freed_table(crowd().into(), |_| (), |map| _ = map.insert(Key(0, !0), 7), 9);
}

#[test]
fn a_lookup_outlasts_a_rebuild_at_the_same_size() {
    let keys = Vec::from_iter((0..4).map(|nth| key(0, 2, nth)));
    let wear = |map: &Map| assert_eq!(map.remove(&key(0, 2, 1)), Some(0));
    let rebuild = |map: &Map| {
        let before = crate::sync::words_made();
        map.insert(Key(0, !0), 7);
        assert!(crate::sync::words_made() >= before + 24, "it made no table");
    };
    against_a_freed_table(keys, wear, rebuild, 5);
}

#[test]
fn a_lookup_outlasts_shrinking() {
    against_a_freed_table(vec![key(0, 2, 0)], |_| (), Map::shrink_to_fit, 3);
}

#[test]
fn two_writers_lose_no_increment() {
    let key = key(0, 2, 0);
    check(Some(2), [(1, 2), (2, 1)], move |lead| {
        let increment = move |map: &Map| map.upsert(key, |count| count.unwrap_or(0) + 1);
        lead.race(&map_of(&[]), increment, increment)
    });
}

/// A pinned lookup has no fence of its own, so it could otherwise pass its own thread's write.
#[test]
fn of_two_pinned_writers_on_two_shards_one_sees_the_other() {
    let router = Router::new(Hashing::default());
    let in_shard = |shard| (0..).find(|n| router.route(n).shard_bits() % 2 == shard).unwrap();
    let [left, right] = [0, 1].map(in_shard).map(|n: u64| Key(n, !n));
    check(Some(2), [(0, 1), (1, 0), (1, 1)], move |lead| {
        let map = InlineMap::builder().shards(2).hasher(Hashing::default()).build();
        assert_eq!((map.insert(left, 0), map.insert(right, 0)), (None, None));
        let set_and_get = |own, other| {
            move |shared: &Shared| {
                shared.map.insert(own, 1);
                shared.pinned.get(&other).unwrap()
            }
        };
        lead.race(&pin(Rc::new(map)), set_and_get(left, right), set_and_get(right, left))
    });
}

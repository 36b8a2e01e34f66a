//! The index alone. With no pin there is no fence to hide a missing Acquire or Release, and the
//! models are small enough to need no bound on preemptions.

use std::cell::RefCell;
use std::rc::Rc;

use loom::cell::UnsafeCell;

use super::check;
use crate::hash::Route;
use crate::raw::index::{Bucket, Found, Index, Wear};
use crate::raw::slab::{EntryId, Shape};

/// A name, a home among four buckets, and a tag. An even tag steps to the next bucket and an odd
/// one to the previous.
#[derive(Clone, Copy, PartialEq)]
struct Key(char, u64, u8);

impl Key {
    fn route(self) -> Route {
        Route(self.1 << 62 | u64::from(self.2) << 16)
    }
}

struct Shard {
    buckets: [Bucket; 4],
    /// Each entry is written once, just before its number goes into the index.
    entries: [UnsafeCell<Option<Key>>; 12],
    /// Entries written so far, and the index's wear. Only the one writer uses these.
    writer: RefCell<(usize, Wear)>,
}

fn id(entry: usize) -> EntryId {
    EntryId::new(Shape::of::<()>(), entry, 0)
}

impl Shard {
    fn of(keys: &[Key]) -> Rc<Self> {
        let shard = Self {
            buckets: std::array::from_fn(|_| Bucket::empty()),
            entries: std::array::from_fn(|_| UnsafeCell::new(None)),
            writer: RefCell::default(),
        };
        keys.iter().for_each(|&key| shard.insert(key));
        Rc::new(shard)
    }

    fn find(&self, key: Key) -> Option<Found> {
        Index(&self.buckets).find(key.route(), |found| {
            let entry = &self.entries[(0..).find(|&entry| id(entry) == found).unwrap()];
            // SAFETY: loom checks the access.
            entry.with(|entry| unsafe { *entry }).unwrap() == key
        })
    }

    fn depth(&self, key: Key) -> Option<usize> {
        self.find(key).map(|found| found.depth)
    }

    fn has(&self, key: Key) -> bool {
        self.find(key).is_some()
    }

    /// Inserts the key, or replaces its entry.
    fn insert(&self, key: Key) {
        let (written, wear) = &mut *self.writer.borrow_mut();
        let found = self.find(key);
        // SAFETY: loom checks the access.
        self.entries[*written].with_mut(|entry| unsafe { *entry = Some(key) });
        match found {
            Some(found) => Index(&self.buckets).replace(wear, found, id(*written)),
            None => Index(&self.buckets).insert(wear, key.route(), id(*written)),
        }
        *written += 1;
    }

    fn remove(&self, key: Key) {
        Index(&self.buckets).remove(&mut self.writer.borrow_mut().1, self.find(key).unwrap());
    }
}

/// With buckets 0 and 1 full, inserting `NEW` moves `MOVED` from bucket 0 to bucket 3.
const MOVED: Key = Key('m', 0, 9);
const NEW: Key = Key('n', 0, 20);
const CROWD: [Key; 4] = [MOVED, Key('a', 0, 30), Key('b', 1, 40), Key('c', 1, 50)];

/// Among the executions is the one in which the reader has the old tag and the new number, and so
/// must load the filter after both.
#[test]
fn a_lookup_follows_a_move() {
    check(None, [Some(0), Some(1)], |lead| {
        let shard = Shard::of(&CROWD);
        let ((), depth) =
            lead.race_with_newcomer(&shard, |shard| shard.insert(NEW), |shard| shard.depth(MOVED));
        assert_eq!((shard.depth(MOVED), shard.depth(NEW)), (Some(1), Some(0)));
        depth
    });
}

#[test]
fn a_lookup_follows_two_moves_of_one_key() {
    check(None, [Some(0), Some(1), Some(2)], |lead| {
        let shard = Shard::of(&CROWD);
        let moves =
            |shard: &Shard| [NEW, Key('d', 3, 60), Key('e', 3, 70)].map(|key| shard.insert(key));
        let (_, depth) = lead.race_with_newcomer(&shard, moves, |shard| shard.depth(MOVED));
        assert_eq!(shard.depth(MOVED), Some(2));
        depth
    });
}

#[test]
fn a_key_is_not_moved_round_the_cycle_to_a_bucket_that_its_reader_has_left() {
    check(None, [Some(3)], |lead| {
        // One sequence fills the index. Then its first bucket gains a free slot, which is one
        // step on from the last.
        let keys = ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h'].map(|name| Key(name, 0, 20));
        let shard = Shard::of(&keys);
        shard.remove(keys[0]);
        let new = Key('n', 3, 9);
        let ((), depth) = lead.race_with_newcomer(
            &shard,
            move |shard| shard.insert(new),
            move |shard| shard.depth(keys[6]),
        );
        assert_eq!(shard.depth(new), Some(3));
        depth
    });
}

/// Two lookups of one key in a row, while a writer changes it once.
fn twice(key: Key) -> impl FnOnce(&Shard) -> [bool; 2] {
    move |shard| [shard.has(key), shard.has(key)]
}

const APPEARS: [[bool; 2]; 3] = [[false, false], [false, true], [true, true]];
const VANISHES: [[bool; 2]; 3] = [[true, true], [true, false], [false, false]];

#[test]
fn an_insertion_that_moves_a_key_is_not_seen_and_then_missed() {
    check(None, APPEARS, |lead| {
        lead.race_with_newcomer(&Shard::of(&CROWD), |shard| shard.insert(NEW), twice(NEW)).1
    });
}

#[test]
fn an_insertion_beyond_the_home_bucket_is_not_seen_and_then_missed() {
    check(None, APPEARS, |lead| {
        let shard = Shard::of(&CROWD[..2]);
        let ((), seen) = lead.race_with_newcomer(&shard, |shard| shard.insert(NEW), twice(NEW));
        assert_eq!(shard.depth(NEW), Some(1));
        seen
    });
}

/// These two share a slot and a tag, so a reader can pair the tag of one with the number of the
/// other.
const LEAVER: Key = Key('l', 0, 20);

fn swap(shard: &Shard) {
    shard.remove(LEAVER);
    shard.insert(NEW);
}

#[test]
fn an_old_tag_with_a_new_number_is_not_seen_and_then_missed() {
    check(None, APPEARS, |lead| lead.race_with_newcomer(&Shard::of(&[LEAVER]), swap, twice(NEW)).1);
}

#[test]
fn a_new_tag_does_not_bring_a_removed_key_back() {
    check(None, VANISHES, |lead| {
        lead.race_with_newcomer(&Shard::of(&[LEAVER]), swap, twice(LEAVER)).1
    });
}

#[test]
fn a_replaced_key_is_never_absent() {
    check(None, [false, true], |lead| {
        let is_new = |shard: &Shard| shard.find(NEW).unwrap().id == id(1);
        lead.race_with_newcomer(&Shard::of(&[NEW]), |shard| shard.insert(NEW), is_new).1
    });
}

//! What readers see beside writers.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};

use brentmap::{DefaultHashBuilder, InlineMap};

use super::numbers;
use crate::common::{Colliding, together, while_stopped};

const TURNS: u32 = if cfg!(brentmap_tsan) { 10_000 } else { 150_000 };

/// The widest key. All its words are the same, unless it is torn.
#[derive(Clone, Copy, bytemuck::NoUninit)]
#[repr(transparent)]
struct Wide([u64; 4]);

impl Hash for Wide {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0[0].hash(hasher);
    }
}

impl PartialEq for Wide {
    fn eq(&self, other: &Self) -> bool {
        assert_eq!((self.0, other.0), ([self.0[0]; 4], [other.0[0]; 4]), "a torn key");
        self.0[0] == other.0[0]
    }
}

impl Eq for Wide {}

/// Two writers count up the residents' values while other keys come and go around them, and the
/// tables grow, wear out and shrink. A value is its key and a count.
fn poll_resident_keys<S: BuildHasher + Default + Sync>(shards: usize, residents: u32, turns: u32) {
    let map = InlineMap::builder().shards(shards).hasher(S::default()).build();
    let key = |number: u32| Wide([number.into(); 4]);
    for n in 0..residents {
        map.insert(key(n), [n, 0]);
    }
    let writers = AtomicUsize::new(2);
    let lookups = AtomicU64::new(0);
    let write = || {
        for turn in 0..turns {
            map.update(&key(fastrand::u32(..residents)), |[own, count]| [own, count + 1]);
            let visitor = fastrand::u32(residents..3 * residents);
            if fastrand::u32(..4) < 1 + turn / 3000 % 2 * 2 {
                map.insert(key(visitor), [visitor, 0]);
            } else {
                map.remove(&key(visitor));
            }
            if turn % 5000 == 0 {
                map.shrink_to_fit();
            }
        }
    };
    let read = |is_pinned| {
        let mut counts = vec![0; residents as usize];
        while writers.load(SeqCst) > 0 {
            let pinned = map.pin();
            for n in 0..3 * residents {
                let value = if is_pinned { pinned.get(&key(n)) } else { map.get(&key(n)) };
                assert!(value.is_none_or(|[own, _]| own == n), "another key's value");
                if let Some(last) = counts.get_mut(n as usize) {
                    let [_, count] = value.expect("a resident is present");
                    assert!(std::mem::replace(last, count) <= count, "an older value");
                }
            }
            let mut seen = Vec::from_iter(map.iter().map(|(_, [own, _])| own));
            seen.sort_unstable();
            assert!(
                seen.is_sorted_by(|a, b| a < b) && seen[residents as usize - 1] == residents - 1
            );
            lookups.fetch_add(1, SeqCst);
        }
    };
    together(4, |thread| {
        if thread < 2 {
            let _done = crate::common::hooks::finally(|| _ = writers.fetch_sub(1, SeqCst));
            write();
        } else {
            read(thread == 2);
        }
    });
    let total: u32 = map.iter().map(|(_, [_, count])| count).sum();
    assert!(total == 2 * turns && lookups.into_inner() > 0);
}

#[test]
fn a_key_is_never_torn_missed_or_older_and_its_value_is_its_own() {
    poll_resident_keys::<DefaultHashBuilder>(1, 6, TURNS);
    poll_resident_keys::<DefaultHashBuilder>(64, 2000, TURNS);
    poll_resident_keys::<Colliding<4>>(1, 20, TURNS);
}

/// Ten bytes of key and two of value are three narrow words, the last of which has part of each.
#[test]
fn a_value_that_shares_a_word_with_its_key_is_that_keys() {
    let map = super::sharded::<[u8; 10], [u8; 2]>(1);
    together(4, |_| {
        for _ in 0..TURNS {
            let own = fastrand::u8(..12);
            let value = match fastrand::u8(..4) {
                0 => map.insert([own; 10], [own, fastrand::u8(..)]),
                1 => map.remove(&[own; 10]),
                _ => map.get(&[own; 10]),
            };
            assert!(value.is_none_or(|[key, _]| key == own));
        }
    });
    assert!(map.iter().all(|(key, [own, _])| key == [own; 10]));
}

#[test]
fn lookups_finish_while_a_writer_is_stopped() {
    let map = numbers(2, 100);
    let stopped = |stop: &(dyn Fn() + Sync)| {
        map.update(&5, |_| {
            stop();
            500
        });
    };
    while_stopped(stopped, || {
        assert!((0..100).all(|n| map.get(&n) == Some(n) && map.get_or_insert(n, 0) == n));
        assert!(map.len() == 100 && map.capacity() >= 100);
    });
    assert_eq!(map.get(&5), Some(500));
}

#[test]
fn get_many_answers_in_order_and_sees_writes_made_between_its_answers() {
    for room in [0, 1_000_000] {
        let map = numbers(4, 100);
        map.reserve(room);
        let pinned = map.pin();
        for len in [0, 1, 15, 16, 17, 32, 33, 63, 64, 65, 128, 150] {
            let keys = Vec::from_iter(0..len);
            let expected = || keys.iter().map(|key| map.get(key));
            let mut answers = pinned.get_many(&keys);
            assert_eq!(answers.next(), expected().next());
            let left = keys.len().saturating_sub(1);
            assert_eq!(answers.size_hint(), (left, Some(left)));
            let rest = answers.fold(Vec::new(), |rest, answer| [rest, vec![answer]].concat());
            assert_eq!(rest, Vec::from_iter(expected().skip(1)));
        }
        let mut answers = pinned.get_many(&[1, 2, 3, 1000]);
        assert_eq!(answers.next(), Some(Some(1)));
        map.insert(2, 20);
        map.shrink_to_fit();
        map.remove(&3);
        map.insert(1000, 7);
        assert_eq!(Vec::from_iter(answers), [Some(20), None, Some(7)]);
    }
}

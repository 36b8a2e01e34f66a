//! Promises 3 and 4: a removal loses no change, and gives up its value at once.

use std::io::Read;
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::{mem, thread};

use brentmap::RwMap;
use brentmap::rw_map::Entry;

use crate::common::Census;

/// Two threads push distinct items under a few keys while `drain` runs again and again.
fn push_beside<V: Default + Extend<u64> + Send + Sync>(
    map: &RwMap<u64, V>,
    items: u64,
    mut drain: impl FnMut(),
) {
    thread::scope(|scope| {
        let push = |from| {
            for n in (from..items).step_by(2) {
                map.entry(n % 3).or_default().extend([n]);
            }
        };
        let pushers = [0, 1].map(|from| scope.spawn(move || push(from)));
        while !pushers.iter().all(|pusher| pusher.is_finished()) {
            drain();
        }
    });
    drain();
    assert!(map.is_empty());
}

fn assert_each_once(mut arrived: Vec<u64>, items: u64) {
    arrived.sort_unstable();
    assert!(arrived.into_iter().eq(0..items));
}

#[test]
fn every_pushed_item_arrives_once_through_remove() {
    let map = RwMap::<u64, Vec<u64>>::new();
    let mut arrived = Vec::new();
    let drain =
        || arrived.extend((0..3).filter_map(|key| map.remove(&key)).flat_map(|pair| pair.1));
    push_beside(&map, 500_000, drain);
    assert_each_once(arrived, 500_000);
}

#[test]
fn every_pushed_item_arrives_once_through_retain() {
    let map = RwMap::<u64, Vec<u64>>::with_shard_amount(64);
    let mut arrived = Vec::new();
    let mut refuse = |_: &u64, items: &mut Vec<u64>| {
        arrived.append(items);
        false
    };
    push_beside(&map, 100_000, || map.retain(&mut refuse));
    assert_each_once(arrived, 100_000);
}

#[test]
fn every_pushed_item_is_dropped_once_by_clear_and_its_slow_destructors() {
    static ARRIVED: Mutex<Vec<u64>> = Mutex::new(Vec::new());

    #[derive(Default)]
    struct Batch(Vec<u64>);
    impl Extend<u64> for Batch {
        fn extend<I: IntoIterator<Item = u64>>(&mut self, items: I) {
            self.0.extend(items);
        }
    }
    impl Drop for Batch {
        fn drop(&mut self) {
            thread::yield_now();
            ARRIVED.lock().unwrap().append(&mut self.0);
        }
    }
    let map = RwMap::<u64, Batch>::new();
    push_beside(&map, 100_000, || map.clear());
    assert_each_once(mem::take(&mut ARRIVED.lock().unwrap()), 100_000);
}

#[test]
fn a_sender_that_cannot_be_cloned_comes_back_by_value() {
    struct OneShot(mpsc::Sender<u8>);
    impl OneShot {
        fn send(self, reply: u8) {
            self.0.send(reply).unwrap();
        }
    }
    #[derive(Hash, PartialEq, Eq)]
    struct Unique(u8);

    let (sender, receiver) = mpsc::channel();
    RwMap::from([(Unique(1), OneShot(sender.clone()))]).remove(&Unique(1)).unwrap().1.send(1);
    let map = RwMap::from([(Unique(2), OneShot(sender.clone())), (Unique(3), OneShot(sender))]);
    map.take(&Unique(2)).unwrap().send(2);
    assert!(map.take_if(&Unique(3), |key, _| key.0 != 3).is_none());
    map.take_if(&Unique(3), |key, _| key.0 == 3).unwrap().send(3);
    assert_eq!(Vec::from_iter(receiver), [1, 2, 3]);
}

#[test]
fn a_removed_socket_is_closed_when_the_result_is_dropped() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let map = RwMap::from([(1, TcpStream::connect(listener.local_addr().unwrap()).unwrap())]);
    let (mut peer, _) = listener.accept().unwrap();
    peer.set_read_timeout(Some(std::time::Duration::from_secs(120))).unwrap();
    drop(map.remove(&1));
    assert_eq!(peer.read(&mut [0]).unwrap(), 0);
}

#[test]
fn no_value_outlives_its_removal_even_under_an_iterator() {
    let census = Census::new();
    let map: RwMap<_, _> = (0..100).map(|n| (n, census.issue(n))).collect();
    let mut iterator = map.iter();
    drop(iterator.next());
    let occupied = |key| match map.entry(key) {
        Entry::Occupied(entry) => entry,
        Entry::Vacant(_) => unreachable!("the key is present"),
    };
    let steps: [(&dyn Fn(), usize); 8] = [
        (&|| drop(map.insert(0, census.issue(0))), 100),
        (&|| drop(occupied(0).replace_entry(census.issue(0))), 100),
        (&|| drop(map.remove(&0)), 99),
        (&|| drop(map.take(&1)), 98),
        (&|| drop(map.remove_if(&2, |_, _| true)), 97),
        (&|| drop(occupied(3).remove()), 96),
        (&|| map.retain(|key, _| *key < 50), 46),
        (&|| map.clear(), 0),
    ];
    for (step, left) in steps {
        step();
        assert_eq!((census.alive(), map.len()), (left, left));
    }
    assert!(iterator.next().is_none());
}

#[test]
fn reclaim_drops_the_keys_that_were_removed() {
    let key = Arc::new(1);
    let map = RwMap::<Arc<u64>, usize>::from([(Arc::clone(&key), 0)]);
    drop(map.remove(&key));
    while !map.reclaim() {}
    assert_eq!(Arc::strong_count(&key), 1);
}

#[test]
fn a_destructor_may_use_the_key_that_is_being_removed_or_inserted() {
    static MAP: std::sync::LazyLock<RwMap<Nosy, Nosy>> = std::sync::LazyLock::new(RwMap::new);

    #[derive(Hash, PartialEq, Eq)]
    struct Nosy(u8);
    impl std::borrow::Borrow<u8> for Nosy {
        fn borrow(&self) -> &u8 {
            &self.0
        }
    }
    impl Drop for Nosy {
        fn drop(&mut self) {
            assert!(!MAP.try_get_mut(&self.0).is_locked());
        }
    }
    for _ in 0..1000 {
        MAP.insert(Nosy(1), Nosy(1));
        MAP.insert(Nosy(1), Nosy(1));
        MAP.clear();
        MAP.insert(Nosy(1), Nosy(1));
        assert!(MAP.take(&1).is_some());
    }
}

#[test]
fn a_key_whose_entry_is_replaced_stays_present_to_every_observer() {
    let map: RwMap<u64, u64> = (0..20).map(|n| (n, 0)).collect();
    let done = AtomicBool::new(false);
    let observe = || {
        while !done.load(SeqCst) {
            assert!((0..20).all(|n| map.contains_key(&n) && map.get(&n).is_some()));
            assert_eq!((map.len(), map.iter().map(|entry| *entry.key()).sum()), (20, 190));
        }
    };
    thread::scope(|scope| {
        scope.spawn(observe);
        scope.spawn(observe);
        for step in 0..100_000 {
            if let Entry::Occupied(entry) = map.entry(step % 20) {
                let next = entry.get() + 1;
                entry.replace_entry(next);
            }
        }
        done.store(true, SeqCst);
    });
    assert!(map.iter().all(|count| *count == 5000));
}

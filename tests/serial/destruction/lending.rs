//! What a call lends waits for a later write. What it does not lend, its own sweep drops.

use std::sync::Arc;
use std::sync::mpsc::{TryRecvError, channel};

use brentmap::{BrentMap, BrentSet};

use crate::common::hooks::midway;
use crate::common::{Census, alone, pause, sharded};
use crate::fuse::{Call, FUSE, alive, item, panics};

#[test]
fn discard_closes_a_channel_in_a_quiet_map_and_remove_leaves_it_to_the_next_write() {
    alone(|| {
        let connections = BrentMap::new();
        let receivers = [1, 2].map(|id| {
            let (sender, receiver) = channel::<()>();
            connections.insert(id, sender);
            receiver
        });
        let is_closed = |at: usize| receivers[at].try_recv() == Err(TryRecvError::Disconnected);

        assert!(connections.discard(&1));
        assert!(is_closed(0));

        pause();
        assert!(connections.remove(&2).is_some());
        assert!(!is_closed(1));
        pause();
        assert!(!connections.discard(&2));
        assert!(is_closed(1));
    });
}

#[test]
fn discard_leaves_an_entry_to_its_reference() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        let held = map.get_or_insert(0, census.issue(7));
        assert!(map.discard(&0) && map.is_empty());
        assert_eq!((held.0, census.alive()), (7, 1));
        drop(held);
        assert!(map.reclaim());
        assert_eq!(census.alive(), 0);
    });
}

#[test]
fn a_sets_removals_drop_the_item_before_they_return() {
    type Set = BrentSet<Arc<u64>>;
    let removals: [fn(&Set) -> bool; 2] = [|set| set.remove(&0), |set| set.remove_if(&0, |_| true)];
    for remove in removals {
        alone(|| {
            let item = Arc::new(0);
            let set = Set::from([Arc::clone(&item)]);
            assert!(remove(&set));
            assert_eq!(Arc::strong_count(&item), 1);
        });
    }
}

#[test]
fn a_drain_leaves_only_what_is_held() {
    const LEN: u64 = 20_000;
    alone(|| {
        let census = Census::new();
        let map = BrentMap::new();
        for key in 0..LEN {
            map.insert(key, census.issue(key));
        }
        let unrelated = map.get(&7).unwrap();
        let last = map.drain().filter(|entry| *entry.key() != 7).last().unwrap();
        assert_eq!(census.alive(), 2);
        assert_eq!((unrelated.0, last.0), (7, *last.key()));
    });
}

#[test]
fn a_destructors_panic_leaves_a_drain_unless_that_could_leak_a_reference() {
    alone(|| {
        for keeps_one in [false, true] {
            let map = sharded(1);
            for key in 0..10 {
                map.insert(key, item(key));
            }
            let mut drain = map.drain();
            let kept = drain.by_ref().last().filter(|_| keeps_one);
            // The iterator's own hazard has kept them all so far.
            assert_eq!(alive(), 10);
            FUSE.set(Some((Call::Drop, 0)));
            assert_eq!(panics(|| drop(drain)), !keeps_one);
            FUSE.set(None);
            assert_eq!(alive(), usize::from(keeps_one));
            drop(kept);
        }
    });
}

#[test]
fn a_map_that_is_written_only_inside_lookups_is_swept_by_the_next_other_write() {
    alone(|| {
        let census = Census::new();
        let read = BrentMap::from([(0, 0)]);
        let written = BrentMap::new();
        for n in 0..1000 {
            let write = || drop(written.insert(0, census.issue(n)));
            assert!(read.contains_key(&midway(0, write)));
        }
        assert_eq!(census.alive(), 1000);
        assert!(!written.discard(&1));
        assert_eq!(census.alive(), 1);
    });
}

//! A scan reads every reference that is held, so beside many of them scans have to be rare. Each
//! comes after a grace period, and those are counted. One for each batch would be quadratic.

use std::task::{Context, Waker};

use brentmap::{BrentMap, RwMap};

use crate::common::{Census, alone, numbers};
use crate::watch::grace_periods;

const LEN: u64 = 100_000;

/// A sweep for each batch of `LEN` removals would count as 780.
const FEW: usize = 100;

#[test]
fn removing_each_key_of_a_collected_iteration_takes_few_scans() {
    alone(|| {
        let map = numbers(LEN);
        let entries = Vec::from_iter(map.iter());
        let scans = grace_periods(|| {
            for entry in &entries {
                assert!(map.remove(entry.key()).is_some());
            }
        });
        assert!((1..FEW).contains(&scans), "{scans}");
        assert!(entries.iter().all(|entry| entry.key() == entry.value()));
        drop(entries);
        assert!(map.reclaim());
    });
}

#[test]
fn collecting_what_remove_returns_takes_few_scans() {
    alone(|| {
        let map = numbers(LEN);
        let mut removed = Vec::new();
        let scans = grace_periods(|| removed.extend((0..LEN).filter_map(|key| map.remove(&key))));
        assert!((1..FEW).contains(&scans), "{scans}");
        assert!(removed.iter().map(|entry| **entry).eq(0..LEN));
    });
}

#[test]
fn removals_beside_many_waiting_tasks_take_few_scans() {
    alone(|| {
        let map = RwMap::<u64, u64>::from_iter((0..=LEN).map(|key| (key, key)));
        let guard = map.get_mut(&LEN);
        let mut context = Context::from_waker(Waker::noop());
        let mut waiters = Vec::from_iter((0..LEN / 4).map(|_| Box::pin(map.get_async(&LEN))));
        for waiter in &mut waiters {
            assert!(waiter.as_mut().poll(&mut context).is_pending());
        }
        let scans = grace_periods(|| {
            for key in 0..LEN {
                assert!(map.remove(&key).is_some());
            }
        });
        assert!((1..FEW).contains(&scans), "{scans}");
        drop(waiters);
        drop(guard);
    });
}

#[test]
fn what_many_references_kept_is_dropped_by_later_writes_a_few_at_a_time() {
    alone(|| {
        let census = Census::new();
        let map = BrentMap::<u64, _>::from_iter((0..LEN).map(|key| (key, census.issue(key))));
        let removed = Vec::from_iter((0..LEN).filter_map(|key| map.remove(&key)));
        assert!(!map.reclaim());
        assert!(removed.iter().map(|entry| entry.0).eq(0..LEN));
        drop(removed);

        for _ in 0..LEN {
            let before = census.alive() + 1;
            map.upsert(0, |_| census.issue(0));
            assert!(before - census.alive() <= 1024);
        }
        assert!(census.alive() <= 512, "{} are left", census.alive());
    });
}

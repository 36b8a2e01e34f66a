//! The `rayon` feature.

use brentmap::{BrentSet, RwMap};
use rayon::prelude::*;

use crate::common::{Census, numbers, panic_message, sharded};

#[test]
fn parallel_building_and_iteration_agree_with_the_serial_ones() {
    let mut keys: Vec<_> = numbers(50_000).par_iter().map(|entry| *entry.key()).collect();
    keys.sort_unstable();
    assert_eq!(keys, Vec::from_iter(0..50_000));

    let mut set: BrentSet<_> = (0..5000_u64).into_par_iter().collect();
    set.par_extend(4000..10_000_u64);
    assert_eq!(set.par_iter().map(|n| *n).sum::<u64>(), 49_995_000);
}

#[test]
fn items_protect_their_entries_on_any_thread_and_after_the_iteration() {
    let census = Census::new();
    let map = sharded(1);
    for n in 0..10_000 {
        map.insert(n, census.issue(n));
    }
    let items: Vec<_> = map.par_iter().inspect(|entry| drop(map.remove(entry.key()))).collect();
    map.shrink_to_fit();
    assert!(map.is_empty());
    assert!(!map.reclaim());
    assert!(census.alive() == 10_000);
    assert!(items.into_par_iter().all(|entry| entry.0 == *entry.key()));
    while !map.reclaim() {}
    assert_eq!(census.alive(), 0);
}

#[test]
fn parallel_work_inside_a_closure_panics_and_does_not_deadlock() {
    let map = numbers(100);
    let iterate = || map.update(&0, |_| map.par_iter().count() as u64);
    let extend = || {
        map.update(&0, |_| {
            (&map).par_extend([(0, 0)]);
            0
        })
    };
    assert!(
        panic_message(iterate).contains("same map") && panic_message(extend).contains("same map")
    );
}

#[test]
fn locked_values_change_in_parallel_and_a_vacant_entry_is_passed_over() {
    let map: RwMap<u64, u64> = (0..20_000_u64).into_par_iter().map(|n| (n, n)).collect();
    let vacant = map.entry(20_000);
    map.par_iter_mut().for_each(|mut entry| *entry += entry.key() + 1);
    let guards: Vec<_> = map.par_iter().collect();
    assert!(guards.len() == 20_000 && map.try_get_mut(&7).is_locked());
    drop((guards, vacant));
    assert_eq!(map.into_par_iter().map(|(_, odd)| odd).sum::<u64>(), 20_000 * 20_000);
}

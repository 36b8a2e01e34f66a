//! Promise 10: memory follows the contents.

use brentmap::{BrentMap, InlineMap};

use crate::common::allocator::{self, process_bytes, thread_bytes, thread_calls};
use crate::common::{alone, among, numbers, on_another_thread, sharded, sorted, while_stopped};

/// Runs `test` alone, on a thread that has already made its one-time allocations.
fn measured(test: impl FnOnce() + Send) {
    alone(|| {
        assert!(numbers(100).contains_key(&0));
        test();
    });
}

/// The bytes of the process after `work`. The collector leaves up to 130 KiB with each thread, so
/// `work` gets a thread that then exits, and a few grace periods clear away what that held.
fn bytes_after(work: impl FnOnce() + Send) -> isize {
    on_another_thread(work);
    let scratch = numbers(4);
    for n in 0..4 {
        scratch.remove(&n);
        assert!(scratch.reclaim());
    }
    drop(scratch);
    process_bytes()
}

#[test]
fn a_new_map_has_no_table_and_its_first_allocations_are_small() {
    measured(|| {
        let before = thread_bytes();
        let map = sharded(8);
        let empty = thread_bytes() - before;
        assert!(empty < 4096 && map.capacity() == 0, "{empty} bytes");
        map.insert(0_u64, 0_u64);
        let first = thread_bytes() - before - empty;
        assert!(first < 640, "{first} bytes");
    });
}

#[test]
fn stats_count_the_bytes_that_are_really_allocated() {
    measured(|| {
        let before = bytes_after(|| ());
        let map = sharded(8);
        let after = bytes_after(|| {
            for n in 0..300_000_u64 {
                map.insert(n % 200_000, n);
            }
        });
        let real = after - before;
        let counted = map.stats().heap_bytes as isize;
        // The difference is the collector's queue, which belongs to no map.
        assert!((real - counted).abs() < 32_768, "{real} allocated, {counted} counted");
        assert!((bytes_after(|| drop(map)) - before).abs() < 32_768);
    });
}

#[test]
fn reads_do_not_allocate() {
    measured(|| {
        let map = numbers(1000);
        let keys = Vec::from_iter(0..2000);
        let before = thread_calls();
        assert_eq!(map.pin().get_many(&keys).flatten().count(), 1000);
        assert_eq!(keys.iter().filter(|&key| map.contains_key(key)).count(), 1000);
        assert_eq!(thread_calls(), before);
    });
}

#[test]
fn churn_at_a_constant_size_keeps_memory_flat() {
    measured(|| {
        for len in [1, 20, 90, 1000, 5760, 40_000] {
            let map = sharded(1);
            for n in 0..len {
                map.insert(n, n);
            }
            let mut oldest = 0_u64..;
            let mut churn = |turns| {
                let bytes = bytes_after(|| {
                    for n in oldest.by_ref().take(turns) {
                        map.remove(&n).unwrap();
                        map.insert(n + len, n);
                    }
                });
                (bytes, map.capacity())
            };
            let early = churn(20_000);
            // One count may fall within a rebuild, when the shard holds two indexes. The other then
            // falls outside it, since a rebuild takes fewer turns than lie between them.
            let late = churn(300_000).min(churn(len as usize / 50));
            assert!(late.0 - early.0 < 32_768 && late.1 == early.1, "{len}: {early:?} {late:?}");
        }
    });
}

/// It runs alone because another test's stopped lookup would keep many replaced tables waiting. The
/// list of those keeps its capacity afterwards, and would be counted.
#[test]
fn churn_at_a_constant_size_keeps_an_inline_maps_memory_flat() {
    alone(|| {
        for len in [100, 4000, 20_000] {
            let map = InlineMap::builder().shards(1).capacity(len as usize).build();
            let settled_bytes = || {
                assert!(map.reclaim());
                map.stats().heap_bytes
            };
            for n in 0..len {
                map.insert(n, n);
            }
            let capacity = map.capacity();
            let before = settled_bytes();
            for n in 0_u64..300_000 {
                assert_eq!((map.remove(&n), map.insert(n + len, n + len)), (Some(n), None));
            }
            // The churn may end while the shard holds two tables. Further writes finish the rebuild.
            for _ in 0..len / 10 {
                assert!(map.insert(300_000, 0).is_some());
            }
            assert_eq!(map.capacity(), capacity);
            assert!(settled_bytes() < before + 2000, "{len}");
        }
    });
}

#[test]
fn a_replaced_index_is_freed_by_later_writes_on_any_shard() {
    measured(|| {
        let map = sharded(64);
        let pinned = map.pin();
        for n in 0..100_000_u64 {
            map.insert(n, n);
        }
        drop(pinned);
        let held_back = map.stats().heap_bytes;
        for _ in 0..100 {
            map.insert(0, 0);
        }
        let after_writes = map.stats().heap_bytes;
        map.reclaim();
        assert!(after_writes + 500_000 < held_back);
        assert!(after_writes < map.stats().heap_bytes + 16_384);
    });
}

#[test]
fn shrinking_gives_nearly_everything_back() {
    measured(|| {
        let before = thread_bytes();
        let map = sharded(8);
        for n in 0..1_000_000_u64 {
            map.insert(n, n);
        }
        let full = thread_bytes() - before;

        map.retain(|n, _| n % 50_000 == 0);
        map.shrink_to_fit();
        assert!(thread_bytes() - before < full / 40, "{} of {full}", thread_bytes() - before);
        assert!((0..20).all(|n| map.get_cloned(&(n * 50_000)) == Some(n * 50_000)));

        // The places of the freed chunks are used again.
        for n in 0..1_000_000 {
            map.get_or_insert(n, n);
        }
        assert!(thread_bytes() - before < full + full / 20);
        assert_eq!(map.pin().iter().filter(|(key, value)| key == value).count(), 1_000_000);

        map.clear();
        map.shrink_to_fit();
        assert_eq!(map.capacity(), 0);
        // A shard that has been written keeps its lock.
        assert_eq!(map.stats().heap_bytes, sharded::<u64, u64>(8).stats().heap_bytes + 8 * 128);
    });
}

#[test]
fn a_map_with_capacity_takes_that_many_keys_without_allocating() {
    measured(|| {
        for shards in [1, 8, 256] {
            for capacity in [1, 22, 23, 170, 700, 1440, 5000, 23_000, 46_080, 180_000] {
                let map = BrentMap::builder().shards(shards).capacity(capacity).build();
                assert!(map.capacity() >= capacity);
                let before = thread_calls();
                for n in 0..capacity {
                    map.insert(n, n);
                }
                assert_eq!(thread_calls(), before, "{capacity} in {shards} shards");
            }
        }
    });
}

#[test]
fn reserve_counts_from_the_present_length_and_clear_keeps_the_room() {
    measured(|| {
        let map = numbers(10_000);
        map.reserve(50_000);
        let capacity = map.capacity();
        for n in 10_000..60_000 {
            map.insert(n, n);
        }
        map.clear();
        assert_eq!(map.capacity(), capacity);
    });
}

#[test]
fn try_reserve_survives_the_failure_of_each_allocation() {
    measured(|| {
        let refusals = (0..).take_while(|&grants| {
            let map = sharded(2);
            for n in 0..100_u64 {
                map.insert(n, n);
            }
            let outcome = allocator::granting(grants, || map.try_reserve(3000));
            for n in 100..4000 {
                assert!(map.insert(n, n).is_none());
            }
            assert!((0..4000).all(|n| map.get_cloned(&n) == Some(n)));
            outcome.is_err_and(|error| error.to_string().starts_with("out of memory"))
        });
        assert!(refusals.count() > 50);
    });
}

#[test]
fn a_reservation_that_no_machine_could_hold_fails_before_it_takes_anything() {
    measured(|| {
        let map = sharded::<u64, [u8; 1 << 20]>(1024);
        let before = thread_bytes();
        assert!(map.try_reserve(1 << 30).is_err());
        assert_eq!((thread_bytes(), map.capacity()), (before, 0));
    });
}

#[test]
fn threads_that_only_read_leave_nothing_behind() {
    measured(|| {
        let map = numbers(1);
        let before = process_bytes();
        for _ in 0..3000 {
            assert!(on_another_thread(|| map.contains_key(&0)));
        }
        assert!(process_bytes() - before < 200_000, "{} bytes", process_bytes() - before);
    });
}

#[test]
fn what_piles_up_under_a_pin_in_a_later_group_goes_with_its_last_thread() {
    measured(|| {
        let map = numbers(1);
        let hold = |stop: &(dyn Fn() + Sync)| {
            let _held = map.pin();
            stop();
        };
        let visits = || {
            for _ in 0..1000 {
                assert!(on_another_thread(|| map.contains_key(&0)));
            }
        };
        // With this thread they fill the first group, so the holder is the last to leave the
        // second.
        among(63, || {
            let before = process_bytes();
            while_stopped(hold, visits);
            assert!(process_bytes() - before < 200_000, "{} bytes", process_bytes() - before);
        });
    });
}

#[test]
fn calling_reclaim_under_a_pin_piles_nothing_up() {
    measured(|| {
        let map = numbers(1);
        let _held = map.remove(&0);
        let before = thread_bytes();
        assert!((0..10_000).all(|_| !map.reclaim()));
        assert!(thread_bytes() - before < 32_768);
    });
}

#[test]
fn a_shard_that_is_never_found_unlocked_still_reuses_its_slots() {
    measured(|| {
        let map = sharded(1);
        map.insert(0, [0_u8; 1000]);
        // After a wait of a millisecond, an unlock hands the lock straight to a waiter.
        let slowly = |old: &[u8; 1000]| {
            std::thread::sleep(std::time::Duration::from_micros(1200));
            *old
        };
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    for _ in 0..400 {
                        map.update(&0, slowly);
                    }
                });
            }
        });
        assert!(map.stats().heap_bytes < 1_000_000, "{}", map.stats());
    });
}

#[test]
fn unwritten_shards_cost_sixteen_bytes_and_three_pairs_little_more() {
    measured(|| {
        for shards in [1, 2, 8, 512, 65_536] {
            let before = thread_bytes();
            let map = sharded::<u64, u64>(shards);
            assert!(map.remove(&0).is_none() && map.update(&0, |_| 0).is_none());
            map.clear();
            assert_eq!((map.iter().count(), map.stats().len), (0, 0));
            assert!(thread_bytes() - before <= 768 + 16 * shards as isize, "{shards} shards");
        }
        let before = thread_bytes();
        let map = sharded(1);
        for n in 0..3_u64 {
            map.insert(n, n);
        }
        assert!(thread_bytes() - before <= 1100, "{} bytes", thread_bytes() - before);
    });
}

const SURVIVORS: u64 = 5000;

/// Every hundredth of many 40-byte entries.
fn thinned() -> BrentMap<u64, [u64; 4]> {
    let map = sharded(8);
    for n in 0..100 * SURVIVORS {
        map.insert(n, [n; 4]);
    }
    map.retain(|n, _| n % 100 == 0);
    map
}

fn bytes_for_each_survivor(map: &BrentMap<u64, [u64; 4]>) -> u64 {
    assert_eq!(map.pin().iter().filter(|(n, value)| value[0] == **n).count() as u64, SURVIVORS);
    map.stats().heap_bytes as u64 / SURVIVORS
}

#[test]
fn updates_compact_scattered_survivors() {
    measured(|| {
        let map = thinned();
        map.shrink_to_fit();
        assert!(bytes_for_each_survivor(&map) > 2000);
        for n in 0..2 * SURVIVORS {
            map.update(&(n % SURVIVORS * 100), |value| *value);
        }
        map.shrink_to_fit();
        assert!(bytes_for_each_survivor(&map) < 200, "{}", map.stats());
    });
}

#[test]
fn compact_gathers_them_at_once_and_a_ref_keeps_its_original() {
    measured(|| {
        let map = thinned();
        let last = 100 * (SURVIVORS - 1);
        let held = map.get(&last).unwrap();
        map.compact();
        assert!(bytes_for_each_survivor(&map) < 100, "{}", map.stats());
        assert!(*held == [last; 4] && !std::ptr::eq(&*held, &*map.get(&last).unwrap()));
    });
}

#[test]
fn compact_loses_no_update_and_hides_no_key() {
    measured(|| {
        let map = thinned();
        let keys = || (0..SURVIVORS).map(|n| n * 100);
        let add_one = |key| drop(map.update(&key, |&[n, count, ..]| [n, count + 1, 0, 0]));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for _ in 0..5 {
                    for n in keys().rev().step_by(2) {
                        add_one(n);
                    }
                }
            });
            scope.spawn(|| {
                for _ in 0..5 {
                    for n in keys().rev().step_by(2) {
                        add_one(n);
                    }
                }
            });
            scope.spawn(|| assert!((0..10).all(|_| keys().all(|key| map.contains_key(&key)))));
            for _ in 0..3 {
                map.compact();
            }
        });
        assert!(keys().all(|key| map.get(&key).unwrap()[1] == key + key / 100 % 2 * 10));
    });
}

#[test]
fn clearing_a_few_entries_from_a_large_map_makes_no_new_index() {
    measured(|| {
        let map = sharded(1);
        for n in 0..100_000_u64 {
            map.insert(n, n);
        }
        map.clear();
        let capacity = map.capacity();
        for len in [1, 30, 100, 127, 128, 129, 5000, 30] {
            for n in 0..len {
                assert!(map.insert(n, n).is_none());
            }
            for n in (0..len).step_by(3) {
                map.insert(n, 0);
            }
            // A `Pinned` keeps a replaced index where it can be counted.
            let pinned = map.pin();
            let before = thread_bytes();
            map.clear();
            assert!(len > 100 || thread_bytes() - before < 20_000, "{len} entries");
            assert!(map.is_empty() && pinned.iter().next().is_none() && map.capacity() == capacity);
            assert!((0..len).all(|n| !map.contains_key(&n)));
        }
    });
}

#[test]
fn the_first_item_costs_a_bitmap_of_one_shard() {
    measured(|| {
        let map = sharded(8);
        for n in 0..500_000_u64 {
            map.insert(n, n);
        }
        map.get(&0).unwrap();
        let before = thread_bytes();
        let mut iter = map.iter();
        assert!(iter.next().is_some());
        assert!(thread_bytes() - before < 500_000 / 8 / 2);
    });
}

#[test]
fn taking_any_entry_costs_the_same_in_a_large_map() {
    measured(|| {
        let map = sharded(1);
        for n in 0..200_000_u64 {
            map.insert(n, n);
        }
        let mut taken = Vec::with_capacity(200_000);
        loop {
            let before = thread_bytes();
            let mut iter = map.iter();
            let Some(entry) = iter.next() else { break };
            assert!(thread_bytes() - before < 1000);
            taken.push(*map.remove(entry.key()).unwrap());
        }
        assert_eq!(sorted(taken), Vec::from_iter(0..200_000));
    });
}

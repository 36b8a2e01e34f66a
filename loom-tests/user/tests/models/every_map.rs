//! What a model sees of any map.

use loom::sync::Arc;
use loom::thread;

use crate::maps::{Map, for_every_map};
use crate::{Data, check, fails_with, outcomes, race, spawn};

fn holding<M: Map>(keys: impl IntoIterator<Item = u32>) -> Arc<M> {
    let map = M::default();
    for key in keys {
        assert!(map.add(key));
    }
    Arc::new(map)
}

fn sorted(mut keys: Vec<u32>) -> Vec<u32> {
    keys.sort_unstable();
    keys
}

/// Checks that `read` has these outcomes against `write`, whichever of them is spawned.
fn sees<M: Map, R: Ord + std::fmt::Debug + Send + 'static>(
    keys: std::ops::Range<u32>,
    write: fn(&M) -> bool,
    read: fn(&M) -> R,
    expected: &[R],
) {
    let start = keys.start;
    let end = keys.end;
    assert_eq!(outcomes(move || race(&holding(start..end), write, read).1), expected);
    assert_eq!(outcomes(move || race(&holding(start..end), read, write).0), expected);
}

for_every_map! {
    #[test]
    fn a_lookup_sees_both_sides_of_an_insert() {
        sees::<M, _>(0..0, |map| map.add(9), |map| map.has(9), &[false, true]);
        sees::<M, _>(0..3, |map| map.add(9), |map| map.has(9), &[false, true]);
    }

    #[test]
    fn a_lookup_sees_both_sides_of_a_removal() {
        sees::<M, _>(0..1, |map| map.delete(0), |map| map.has(0), &[false, true]);
    }

    #[test]
    fn a_lookup_never_misses_a_key_that_is_replaced() {
        sees::<M, _>(0..1, |map| map.add(0), |map| map.has(0), &[true]);
    }

    #[test]
    fn two_lookups_see_the_gap_between_two_writes() {
        let both = [(false, false), (false, true), (true, false), (true, true)];
        sees::<M, _>(0..0, |map| map.add(1) && map.add(2), |map| (map.has(1), map.has(2)), &both);
    }

    #[test]
    fn a_lookup_sees_a_key_that_comes_and_goes() {
        sees::<M, _>(0..0, |map| map.add(1) && map.delete(1), |map| map.has(1), &[false, true]);
    }

    #[test]
    fn iteration_and_len_see_both_sides_of_an_insert() {
        sees::<M, _>(0..1, |map| map.add(1), |map| sorted(map.list()), &[vec![0], vec![0, 1]]);
        sees::<M, _>(0..1, |map| map.add(1), M::count, &[1, 2]);
    }

    #[test]
    fn an_insert_publishes_what_was_written_before_it() {
        let seen = outcomes(|| {
            let write = |(map, data): &(M, Data)| (data.set(7), map.add(1));
            race(&Arc::default(), write, |(map, data)| map.has(1).then(|| data.get())).1
        });
        assert_eq!(seen, [None, Some(7)]);
    }

    #[test]
    fn an_insert_does_not_publish_what_is_written_after_it() {
        fails_with("Causality violation", || {
            let write = |(map, data): &(M, Data)| (map.add(1), data.set(7));
            race(&Arc::default(), write, |(map, data)| map.has(1).then(|| data.get()));
        });
    }

    #[test]
    fn lookups_publish_nothing() {
        fails_with("Causality violation", || {
            let write = |(map, data): &(M, Data)| (data.set(7), map.has(1));
            race(&Arc::default(), write, |(map, data)| (map.has(1), data.get()));
        });
    }

    #[test]
    fn check_then_insert_is_caught() {
        fails_with("both won", || {
            let claim = |map: &M| (!map.has(1)).then(|| map.add(1)).is_some();
            assert!(race(&holding([]), claim, claim) != (true, true), "both won");
        });
    }

    #[test]
    fn one_of_two_inserts_wins() {
        let seen = outcomes(|| race(&holding::<M>([]), |map| map.add(1), |map| map.add(1)));
        assert_eq!(seen, [(false, true), (true, false)]);
    }

    #[test]
    fn one_of_two_removals_wins() {
        let seen = outcomes(|| race(&holding::<M>([1]), |map| map.delete(1), |map| map.delete(1)));
        assert_eq!(seen, [(false, true), (true, false)]);
    }

    #[test]
    fn three_threads() {
        let seen = outcomes(|| {
            let map = holding::<M>([]);
            let writers = [(); 2].map(|()| spawn(&map, |map| map.add(1)));
            (map.has(1), writers.map(|writer| writer.join().unwrap()))
        });
        let first = [true, false];
        let second = [false, true];
        assert_eq!(seen, [(false, second), (false, first), (true, second), (true, first)]);
    }

    #[test]
    fn a_thread_that_fails_fails_the_model() {
        fails_with("too early", || {
            race(&holding::<M>([0]), |map| map.add(1), |map| assert!(map.has(1), "too early"));
        });
        // It leaves nothing behind for the next model.
        one_of_two_removals_wins();
    }

    #[test]
    fn a_model_may_fail_while_a_thread_that_has_not_started_owns_the_map() {
        fails_with("at once", || {
            let map = M::default();
            assert!(map.add(1) && map.add(2) && map.delete(1));
            thread::spawn(move || drop(map));
            panic!("at once");
        });
    }

    #[test]
    fn a_thread_may_outlive_the_main_one_and_drop_the_map() {
        check(|| {
            let map = holding::<M>([1]);
            spawn(&map, |map| assert!(map.delete(1) && map.add(1)));
            assert!(!map.has(2));
        });
    }

    #[test]
    fn threads_may_make_maps_of_their_own() {
        check(|| {
            let work = || assert!(holding::<M>([1]).delete(1));
            for thread in [thread::spawn(work), thread::spawn(work)] {
                thread.join().unwrap();
            }
        });
    }

    #[test]
    fn a_map_may_be_a_lazy_static() {
        loom::lazy_static! {
            static ref MAP: M = M::default();
        }
        let seen = outcomes(|| race(&Arc::new(()), |()| MAP.has(1), |()| MAP.add(1)));
        assert_eq!(seen, [(false, true), (true, true)]);
        fails_with("too late", || assert!(MAP.add(1) && !MAP.has(1), "too late"));
    }

    #[test]
    fn models_may_run_side_by_side() {
        let model = || sees::<M, _>(0..0, |map| map.add(1), |map| map.has(1), &[false, true]);
        std::thread::scope(|scope| [(); 3].map(|()| drop(scope.spawn(model))));
    }

    #[test]
    fn every_execution_places_keys_alike() {
        let orders = outcomes(|| race(&holding::<M>(0..6), M::list, |map| map.has(0)).0);
        assert_eq!(orders.len(), 1);
        assert_eq!(outcomes(|| holding::<M>(0..6).list()), orders);
    }
}

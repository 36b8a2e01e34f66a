//! What a call does when its key is present.

use crate::support::{Map, finishes, settle};

#[test]
fn get_cloned_waits_for_a_writer_and_keeps_no_guard() {
    finishes(|| {
        let map = Map::from([(1, 10)]);
        assert_eq!(map.get_cloned(&2), None);
        let mut guard = map.get_mut(&1).unwrap();
        std::thread::scope(|scope| {
            let copy = scope.spawn(|| map.get_cloned(&1));
            settle();
            *guard = 11;
            drop(guard);
            assert_eq!(copy.join().unwrap(), Some(11));
        });
        assert!(map.try_get_mut(&1).is_present());
    });
}

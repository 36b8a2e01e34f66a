//! Snapshots and samples in a user's model.

use brentmap::{BrentMap, RwSet};
use loom::sync::Arc;

use crate::{outcomes, race};

#[test]
fn a_snapshot_never_misses_a_value_that_moves_between_keys() {
    let lengths = outcomes(|| {
        let map = Arc::new(BrentMap::from([(1, ())]));
        let move_on = |map: &BrentMap<u32, ()>| {
            map.insert(2, ());
            map.remove(&1);
        };
        race(&map, |map| map.snapshot().len(), move_on).0
    });
    assert_eq!(lengths, [1, 2]);
}

#[test]
fn a_sample_races_with_the_removal_of_the_only_item() {
    let samples = outcomes(|| {
        let set = Arc::new(RwSet::from([7]));
        race(&set, |set| set.sample().map(|item| *item), |set| set.remove(&7)).0
    });
    assert_eq!(samples, [None, Some(7)]);
}

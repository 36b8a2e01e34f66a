//! A contender's map behind one interface, so that the scenarios are compiled once.

use std::hint::black_box;
use std::ops::Range;
use std::time::{Duration, Instant};

use crate::data::Key;
use crate::maps::Writes;
use crate::workloads::{add_all, filled};

/// The entries of a store. As in every workload, key number `n` has the value `n + 1`.
pub const LEN: u64 = 9500;

/// The writes return the time that the map took, without that of making a key or a value.
pub trait Store: Sync {
    /// Looks up so many keys, from a starting point that the number picks.
    fn read(&self, number: u64, lookups: usize);

    fn replace(&self, number: u64) -> Duration;

    /// Adds a key that is absent and removes it. Returns the time of each.
    fn add_and_remove(&self, number: u64) -> [Duration; 2];

    /// Adds a key and removes it in each of so many small maps in turn, for so many laps. Returns
    /// the mean nanoseconds of a pair in each lap.
    fn write_in_turn(&self, maps: usize, laps: usize) -> Vec<f64>;

    /// Makes a map, adds some keys, replaces each one's value and drops the map.
    fn use_new_map(&self, keys: Range<u64>) -> Duration;

    /// What a thread of a pool did before it fell idle.
    fn be_busy(&self) {
        self.read(0, 3000);
        self.replace(0);
    }
}

struct Filled<M: Writes> {
    map: M,
    keys: Vec<M::Key>,
}

pub fn store<M: Writes>() -> Box<dyn Store> {
    Box::new(Filled { map: filled::<M>(LEN), keys: (0..LEN).map(M::Key::nth).collect() })
}

fn time(write: impl FnOnce() -> bool) -> Duration {
    let start = Instant::now();
    assert!(write());
    start.elapsed()
}

impl<M: Writes> Store for Filled<M> {
    fn read(&self, number: u64, lookups: usize) {
        for n in (number % LEN..LEN).chain(0..LEN).take(lookups) {
            assert_eq!(self.map.read(&self.keys[n as usize]), Some(n + 1));
        }
    }

    fn replace(&self, number: u64) -> Duration {
        let number = number * 61 % LEN;
        let key = black_box(M::Key::nth(number));
        let value = black_box((number + 1).into());
        time(|| self.map.overwrite(&key, value))
    }

    fn add_and_remove(&self, number: u64) -> [Duration; 2] {
        let key = M::Key::nth(LEN + number);
        let copy = black_box(key.clone());
        let value = black_box(1.into());
        [time(|| self.map.add(copy, value)), time(|| self.map.delete(&key))]
    }

    fn write_in_turn(&self, maps: usize, laps: usize) -> Vec<f64> {
        const RESIDENT: u64 = 100;
        /// Enough that reading the clock is no part of the figure.
        const PAIRS: usize = 300;

        let maps = Vec::from_iter((0..maps).map(|_| filled::<M>(RESIDENT)));
        let lap = |lap: usize| {
            let key = M::Key::nth(RESIDENT + lap as u64);
            let start = Instant::now();
            for map in maps.iter().cycle().take(PAIRS) {
                assert!(map.add(key.clone(), 1.into()));
                assert!(map.delete(&key));
            }
            start.elapsed().as_nanos() as f64 / PAIRS as f64
        };
        (0..laps).map(lap).collect()
    }

    fn use_new_map(&self, keys: Range<u64>) -> Duration {
        let start = Instant::now();
        let map = M::create(0);
        add_all(&map, keys.clone());
        for n in keys {
            assert!(map.overwrite(&M::Key::nth(n), n.into()));
        }
        drop(map);
        start.elapsed()
    }
}

//! What each thread does in a cell, and the sum that it must arrive at.
//!
//! A map of `len` entries holds key number `n` with the value `n + 1`, for each `n` below `len`.
//! Every workload that is given such a map leaves it so.

use std::collections::VecDeque;
use std::fmt;
use std::ops::Range;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;

use crate::data::Key;
use crate::maps::{Counts, Reads, Writes};

/// Lookups under one pin.
const BATCH: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub enum Workload {
    Read(Read),
    /// Hits, with this percentage of writes: half overwrite, a quarter add and a quarter delete.
    Mixed {
        percent: u32,
        zipf: bool,
    },
    /// So many hits in a thousand, and the rest overwrites.
    Ycsb {
        reads_per_mille: u32,
        zipf: bool,
    },
    /// Adds every key to an empty map.
    Fill,
    /// Counts how often each key occurs, in a map that starts empty.
    Count,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Read {
    Hit,
    Pinned,
    Miss,
    Batch,
    Iterate,
}

pub const HIT: Workload = Workload::Read(Read::Hit);
pub const MISS: Workload = Workload::Read(Read::Miss);
pub const PINNED: Workload = Workload::Read(Read::Pinned);
pub const GET_MANY: Workload = Workload::Read(Read::Batch);
pub const ITERATE: Workload = Workload::Read(Read::Iterate);
pub const WRITE2: Workload = Workload::Mixed { percent: 2, zipf: false };
pub const WRITE10: Workload = Workload::Mixed { percent: 10, zipf: false };
pub const WRITE50: Workload = Workload::Mixed { percent: 50, zipf: false };

pub const WORKLOADS: [Workload; 11] = [
    HIT,
    MISS,
    PINNED,
    GET_MANY,
    ITERATE,
    WRITE2,
    Workload::Mixed { percent: 2, zipf: true },
    WRITE10,
    WRITE50,
    Workload::Fill,
    Workload::Count,
];

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Read(Read::Hit) => f.write_str("hit"),
            Self::Read(Read::Pinned) => f.write_str("pinned"),
            Self::Read(Read::Miss) => f.write_str("miss"),
            Self::Read(Read::Batch) => f.write_str("get_many"),
            Self::Read(Read::Iterate) => f.write_str("iterate"),
            Self::Mixed { percent, zipf: false } => write!(f, "write{percent}"),
            Self::Mixed { percent, zipf: true } => write!(f, "write{percent}-zipf"),
            Self::Ycsb { reads_per_mille, zipf } => {
                let keys = if *zipf { "zipf" } else { "even" };
                write!(f, "records-read{}-{keys}", f64::from(*reads_per_mille) / 10.0)
            }
            Self::Fill => f.write_str("fill"),
            Self::Count => f.write_str("count"),
        }
    }
}

impl Workload {
    pub fn is_read_mostly(self) -> bool {
        matches!(
            self,
            Self::Read(Read::Hit | Read::Pinned | Read::Miss) | Self::Mixed { percent: ..=10, .. }
        )
    }
}

#[derive(Clone, Copy)]
enum Action {
    Read,
    Overwrite(u32),
    Add,
    Delete,
}

/// One thread's operations. The keys are copies, laid out in the order of their use, as they would
/// be if they had just been parsed from requests.
pub struct Script<K> {
    keys: Vec<K>,
    actions: Vec<Action>,
    /// The values that the reads must find, and 1 for each write.
    pub sum: u64,
    pub operations: usize,
}

impl<K: Key> Script<K> {
    /// About `steps` operations for a map of `len` entries. Each `stream` has its own random
    /// choices, and its own keys to add.
    pub fn new(workload: Workload, len: u64, steps: usize, stream: u64) -> Self {
        let mut script = Self { keys: Vec::new(), actions: Vec::new(), sum: 0, operations: 0 };
        if workload == ITERATE {
            return Self { sum: total(len), operations: len as usize, ..script };
        }
        let (writes_per_mille, zipf) = match workload {
            Workload::Mixed { percent, zipf } => (10 * percent, zipf),
            Workload::Ycsb { reads_per_mille, zipf } => (1000 - reads_per_mille, zipf),
            _ => (0, false),
        };
        let mut rng = SmallRng::seed_from_u64(stream);
        let zipf = zipf.then(|| Zipf::new(len as f64, 0.99).unwrap());
        let only_overwrites = matches!(workload, Workload::Ycsb { .. });
        let mut fresh = (stream + 1) << 40..;
        let mut added = VecDeque::new();
        for _ in 0..steps {
            // A prime multiplier scatters the popular keys over the order of insertion.
            let present = match zipf {
                Some(zipf) => rng.sample(zipf) as u64 * 2_654_435_761 % len,
                None => rng.random_range(0..len),
            };
            if workload == MISS {
                script.push(Action::Read, fresh.next().unwrap(), 0);
            } else if !rng.random_ratio(writes_per_mille, 1000) {
                script.push(Action::Read, present, present + 1);
            } else if only_overwrites || rng.random() {
                script.push(Action::Overwrite(present as u32 + 1), present, 1);
            } else if added.len() < 16 {
                let number = fresh.next().unwrap();
                added.push_back(number);
                script.push(Action::Add, number, 1);
            } else {
                script.push(Action::Delete, added.pop_front().unwrap(), 1);
            }
        }
        for number in added {
            script.push(Action::Delete, number, 1);
        }
        script
    }

    fn push(&mut self, action: Action, number: u64, worth: u64) {
        self.keys.push(K::nth(number));
        self.actions.push(action);
        self.sum += worth;
        self.operations += 1;
    }

    #[inline(never)]
    pub fn read(&self, map: &impl Reads<Key = K>, how: Read) -> u64 {
        match how {
            Read::Hit | Read::Miss => self.keys.iter().filter_map(|key| map.read(key)).sum(),
            Read::Pinned => self.keys.chunks(BATCH).map(|keys| map.sum_pinned(keys)).sum(),
            Read::Batch => self.keys.chunks(BATCH).map(|keys| map.sum_batch(keys)).sum(),
            Read::Iterate => map.sum_all(),
        }
    }

    #[inline(never)]
    pub fn mix(&self, map: &impl Writes<Key = K>) -> u64 {
        let step = |(key, action): (&K, &Action)| match *action {
            Action::Read => map.read(key).unwrap_or(0),
            Action::Overwrite(value) => map.overwrite(key, u64::from(value).into()).into(),
            Action::Add => map.add(key.clone(), 1.into()).into(),
            Action::Delete => map.delete(key).into(),
        };
        self.keys.iter().zip(&self.actions).map(step).sum()
    }

    #[inline(never)]
    pub fn count(&self, map: &impl Counts<Key = K>) {
        for key in &self.keys {
            map.count(key.clone());
        }
    }
}

/// Adds the entries with the given numbers.
pub fn add_all<M: Writes>(map: &M, numbers: Range<u64>) {
    for n in numbers {
        assert!(map.add(M::Key::nth(n), (n + 1).into()));
    }
}

/// A map of `len` entries, grown from empty.
pub fn filled<M: Writes>(len: u64) -> M {
    let map = M::create(0);
    add_all(&map, 0..len);
    map
}

/// The sum of the values in a map of `len` entries.
pub fn total(len: u64) -> u64 {
    len * (len + 1) / 2
}

//! One map's turn: a thread grows it and churns it, and times every write.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::hint::black_box;
use std::time::{Duration, Instant};
use std::{fmt, mem};

use hdrhistogram::Histogram;

use crate::data::Key;
use crate::maps::Writes;
use crate::workloads::total;

#[derive(Clone, Copy)]
pub enum Step {
    GrowTo(u32),
    /// Removes a key and adds a new one, so many times.
    Churn(u32),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Figure {
    Mean,
    Percentile(f64),
    Worst,
    /// The most other keys that one write hashed.
    MostRehashed,
    /// All the other keys that the writes hashed, over the number of writes.
    MeanRehashed,
}

/// A turn gives these for its growth, and then for its churn. Times are in microseconds.
pub const FIGURES: [Figure; 9] = [
    Figure::Mean,
    Figure::Percentile(50.0),
    Figure::Percentile(99.0),
    Figure::Percentile(99.9),
    Figure::Percentile(99.99),
    Figure::Percentile(99.999),
    Figure::Worst,
    Figure::MostRehashed,
    Figure::MeanRehashed,
];

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Mean => f.write_str("mean"),
            Self::Percentile(percent) => write!(f, "p{percent}"),
            Self::Worst => f.write_str("worst"),
            Self::MostRehashed => f.write_str("most in one write"),
            Self::MeanRehashed => f.write_str("mean for each write"),
        }
    }
}

thread_local! {
    /// The key that is being written.
    static WRITTEN: Cell<u64> = const { Cell::new(0) };
    /// How many other keys that write has hashed.
    static REHASHED: Cell<u64> = const { Cell::new(0) };
}

/// A u64 that counts its hashes. That shows when a map rebuilds a table, whatever the clock says.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct CountedKey(u64);

// SAFETY: it is a transparent wrapper of an integer, which has no padding or interior mutability.
unsafe impl brentmap::inline_map::NoUninit for CountedKey {}

impl Hash for CountedKey {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        REHASHED.set(REHASHED.get() + u64::from(self.0 != WRITTEN.get()));
        self.0.hash(state);
    }
}

impl Key for CountedKey {
    const NAME: &str = u64::NAME;

    fn nth(number: u64) -> Self {
        Self(u64::nth(number))
    }
}

/// What the writes of one kind came to.
struct WriteLog {
    nanoseconds: Histogram<u64>,
    rehashed: u64,
    most_rehashed: u64,
}

impl WriteLog {
    fn new() -> Self {
        let nanoseconds = Histogram::new_with_max(60_000_000_000, 2).expect("the range is valid");
        Self { nanoseconds, rehashed: 0, most_rehashed: 0 }
    }

    /// Times a write of the key with this number. The write says whether the key was as expected.
    fn time(&mut self, number: u32, write: impl FnOnce(CountedKey) -> bool) {
        let key = black_box(CountedKey::nth(number.into()));
        WRITTEN.set(key.0);
        let start = Instant::now();
        let was_as_expected = write(key);
        let time = start.elapsed();
        assert!(was_as_expected);

        self.nanoseconds.saturating_record(time.as_nanos() as u64);
        let rehashed = REHASHED.take();
        self.rehashed += rehashed;
        self.most_rehashed = self.most_rehashed.max(rehashed);
    }

    fn figure(&self, figure: Figure) -> f64 {
        let times = &self.nanoseconds;
        match figure {
            Figure::Mean => times.mean() / 1000.0,
            Figure::Percentile(percent) => times.value_at_percentile(percent) as f64 / 1000.0,
            Figure::Worst => times.max() as f64 / 1000.0,
            Figure::MostRehashed => self.most_rehashed as f64,
            Figure::MeanRehashed => self.rehashed as f64 / times.len() as f64,
        }
    }
}

/// Takes the steps on a new map. It leaks the map, so it should be the last act of its process.
pub fn take<M: Writes<Key = CountedKey, Value = u64>>(steps: &[Step]) -> Vec<f64> {
    let map = M::create(0);
    let mut growth = WriteLog::new();
    let mut churn = WriteLog::new();
    // The numbers of the keys in the map. A key's value is its place here, plus 1.
    let mut present = Vec::new();
    let mut next = 0;
    for step in steps {
        match *step {
            Step::GrowTo(len) => {
                for place in present.len() as u64..u64::from(len) {
                    growth.time(next, |key| map.add(key, place + 1));
                    present.push(next);
                    next += 1;
                }
            }
            Step::Churn(count) => {
                for turn in 0..u64::from(count) {
                    // A prime multiplier scatters the removals over the order of insertion.
                    let place = turn * 2_654_435_761 % present.len() as u64;
                    let old = mem::replace(&mut present[place as usize], next);
                    churn.time(old, |key| map.delete(&key));
                    churn.time(next, |key| map.add(key, place + 1));
                    next += 1;
                }
            }
        }
    }
    assert_eq!(map.sum_all(), total(present.len() as u64));
    mem::forget(map);
    [growth, churn].iter().flat_map(|log| FIGURES.map(|figure| log.figure(figure))).collect()
}

/// The longest that the machine stops a thread which only reads the clock, in microseconds.
pub fn longest_pause(length: Duration) -> f64 {
    let mut last = Instant::now();
    let end = last + length;
    let mut longest = Duration::ZERO;
    while last < end {
        let now = Instant::now();
        longest = longest.max(now - last);
        last = now;
    }
    longest.as_secs_f64() * 1e6
}

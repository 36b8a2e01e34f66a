//! What a collection reports about itself.

use std::fmt;

/// The size and shape of a collection, from [`BrentMap::stats`](crate::BrentMap::stats) and its
/// counterparts.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// Entries present.
    pub len: usize,
    /// Slots in the index, free or taken.
    pub slots: usize,
    /// `len / slots`, or 0 with no slots.
    pub load_factor: f64,
    /// Buckets that a lookup visits to find a present key, on average; 0 when empty. In a
    /// [`BrentTable`](crate::BrentTable) a bucket is one slot.
    pub mean_probes: f64,
    /// The most buckets that a lookup visits to find a present key.
    pub max_probes: usize,
    /// Bytes that the collection has allocated, without those that keys and values own.
    pub heap_bytes: usize,
    /// Removed or replaced entries that wait to be dropped.
    pub retired: usize,
}

/// The counts behind a [`Stats`], apart from probes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Footprint {
    pub(crate) len: usize,
    pub(crate) slots: usize,
    pub(crate) heap_bytes: usize,
    pub(crate) retired: usize,
}

impl Stats {
    /// `probes` gives the cost of finding each present key.
    pub(crate) fn new(footprint: Footprint, probes: impl Iterator<Item = usize>) -> Self {
        let Footprint { len, slots, heap_bytes, retired } = footprint;
        let (keys, sum, max_probes) = probes.fold((0_u64, 0_u64, 0), |(keys, sum, max), probes| {
            (keys + 1, sum + probes as u64, probes.max(max))
        });
        Self {
            len,
            slots,
            load_factor: len as f64 / slots.max(1) as f64,
            mean_probes: sum as f64 / keys.max(1) as f64,
            max_probes,
            heap_bytes,
            retired,
        }
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} entries in {} slots ({:.1}% full), {:.3} probes a hit (at most {}), \
             {} heap bytes, {} retired",
            self.len,
            self.slots,
            self.load_factor * 100.0,
            self.mean_probes,
            self.max_probes,
            self.heap_bytes,
            self.retired,
        )
    }
}

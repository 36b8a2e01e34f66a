//! The paper's array: one entry a slot, and an independent uniform position for each probe.

use crate::brent::{self, Layout, Plan};
use crate::error::TryReserveError;

/// Names a key's probe sequence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Sequence(u64);

impl Sequence {
    /// Sequences are stretches of one long stream. Scrambling the hash keeps the stretches of
    /// related hashes from overlapping.
    pub(super) fn new(hash: u64) -> Self {
        Self(scramble(hash))
    }

    /// The slot of probe number `depth`, among `slots`.
    pub(super) fn position(self, depth: usize, slots: usize) -> usize {
        let step = (depth as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        ((u128::from(scramble(self.0.wrapping_add(step))) * slots as u128) >> 64) as usize
    }
}

/// The finaliser of the SplitMix64 generator. It is a bijection, so a sequence reaches every slot.
fn scramble(bits: u64) -> u64 {
    let bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ (bits >> 31)
}

/// One step of a probe sequence, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Probe {
    pub(super) sequence: Sequence,
    pub(super) depth: usize,
}

/// An entry, and the probe that finds it. With that at hand, planning runs no user code.
#[derive(Clone)]
pub(super) struct Resident<T> {
    pub(super) probe: Probe,
    pub(super) entry: T,
}

#[derive(Clone)]
pub(super) struct ProbeArray<T> {
    pub(super) slots: Box<[Option<Resident<T>>]>,
    pub(super) len: usize,
    /// Probes that it takes to reach the deepest entry.
    max_probes: usize,
}

impl<T> ProbeArray<T> {
    pub(super) fn new(capacity: usize) -> Self {
        let mut slots = Vec::new();
        if slots.try_reserve_exact(capacity).is_err() {
            TryReserveError::for_array::<Option<Resident<T>>>(capacity).raise();
        }
        slots.resize_with(capacity, || None);
        Self { slots: slots.into_boxed_slice(), len: 0, max_probes: 0 }
    }

    /// The slot of the entry that `is_match` accepts. Nothing is ever removed, so every position
    /// before a key's own is taken, and a free one ends the search.
    pub(super) fn find(&self, sequence: Sequence, is_match: impl Fn(&T) -> bool) -> Option<usize> {
        for depth in 0..self.max_probes {
            let position = self.position(Probe { sequence, depth });
            let slot = self.slots[position].as_ref()?;
            if slot.probe.sequence == sequence && is_match(&slot.entry) {
                return Some(position);
            }
        }
        None
    }

    /// Adds an entry to an array that is not full.
    pub(super) fn insert(&mut self, sequence: Sequence, entry: T) {
        let Plan { depth, eviction } = brent::plan(self, Probe { sequence, depth: 0 });
        let evicted = self.put(Probe { sequence, depth }, entry);
        if let Some((eviction, evicted)) = eviction.zip(evicted) {
            self.put(self.ahead(eviction.from, eviction.steps), evicted);
        }
        self.len += 1;
    }

    /// Stores an entry at this probe, and returns the one that was there.
    fn put(&mut self, probe: Probe, entry: T) -> Option<T> {
        self.max_probes = self.max_probes.max(probe.depth + 1);
        let position = self.position(probe);
        let evicted = self.slots[position].replace(Resident { probe, entry })?;
        Some(evicted.entry)
    }

    fn position(&self, probe: Probe) -> usize {
        probe.sequence.position(probe.depth, self.slots.len())
    }
}

impl<T> Layout for ProbeArray<T> {
    type Probe = Probe;

    const WIDTH: usize = 1;
    const REACH: usize = usize::MAX;

    fn ahead(&self, probe: Probe, steps: usize) -> Probe {
        Probe { depth: probe.depth + steps, ..probe }
    }

    fn has_room(&self, probe: Probe) -> bool {
        self.slots[self.position(probe)].is_none()
    }

    fn resident(&self, probe: Probe, _lane: usize) -> Option<Probe> {
        let resident = self.slots[self.position(probe)].as_ref()?.probe;
        (resident.sequence != probe.sequence).then_some(resident)
    }
}

//! What one reading of all the hazard slots found out about one map.

use super::hazard::address_of;
use super::retired::Retired;
use super::ticket::Ticket;

/// The hazards that one sweep's worth of writes can pay for reading. With a batch of 256 entries
/// that is four for each write.
const HAZARDS_PER_SWEEP: usize = 1024;

pub(super) struct Scan {
    /// Whatever has a later ticket is covered by a map hazard.
    pub(super) uncovered_until: Ticket,
    /// The targets of this map's entry hazards.
    pub(super) addresses: AddressSet,
    /// The hazards that it read, of any map.
    pub(super) hazards: usize,
}

impl Scan {
    /// Whether an entry hazard names this entry.
    #[inline]
    pub(super) fn protects(&self, retired: &Retired) -> bool {
        self.addresses.contains(address_of(retired.entry))
    }

    /// How many sweeps should share one scan like this, for it to cost each write constant time. It
    /// is 1 unless a great many references are held.
    pub(super) fn weight(&self) -> usize {
        1 + self.hazards / HAZARDS_PER_SWEEP
    }
}

/// A hash set, by linear probing. Nearly every search is a miss in a set of one or two addresses,
/// and takes a few instructions.
pub(super) struct AddressSet {
    /// None, or a power of two of them, at least half of which are `FREE`. So every search ends.
    cells: Vec<u64>,
}

/// No entry has this address.
const FREE: u64 = 0;

impl AddressSet {
    pub(super) fn new(addresses: &[u64]) -> Self {
        // In a smaller table, the branch on a free cell would often be mispredicted.
        const FEWEST_CELLS: usize = 64;
        if addresses.is_empty() {
            return Self { cells: Vec::new() };
        }
        let len = (2 * addresses.len()).next_power_of_two().max(FEWEST_CELLS);
        let mut set = Self { cells: vec![FREE; len] };
        for &address in addresses {
            let position = set.position_of(address);
            set.cells[position] = address;
        }
        set
    }

    pub(super) fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    #[inline]
    fn contains(&self, address: u64) -> bool {
        !self.is_empty() && self.cells[self.position_of(address)] != FREE
    }

    /// The cell that has this address, or else the free one in which it belongs.
    #[inline]
    fn position_of(&self, address: u64) -> usize {
        const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
        let mask = self.cells.len() - 1;
        let mut position = (address.wrapping_mul(GOLDEN_RATIO) >> 32) as usize & mask;
        while self.cells[position] != FREE && self.cells[position] != address {
            position = (position + 1) & mask;
        }
        position
    }
}

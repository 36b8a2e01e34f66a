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
    pub(super) fn sweeps_per_scan(&self) -> usize {
        1 + self.hazards / HAZARDS_PER_SWEEP
    }
}

/// A hash set, by linear probing.
pub(super) struct AddressSet {
    /// Each address sets one bit. Nearly every search is a miss in a set of one or two addresses,
    /// and ends here.
    filter: u64,
    /// None, or a power of two of them, at least half of which are `FREE`. So every search ends.
    cells: Vec<u64>,
}

/// No entry has this address.
const FREE: u64 = 0;

impl AddressSet {
    pub(super) fn new(addresses: &[u64]) -> Self {
        if addresses.is_empty() {
            return Self { filter: 0, cells: Vec::new() };
        }
        let len = (2 * addresses.len()).next_power_of_two();
        let mut set = Self { filter: 0, cells: vec![FREE; len] };
        for &address in addresses {
            set.filter |= filter_bit(address);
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
        self.filter & filter_bit(address) != 0 && self.cells[self.position_of(address)] != FREE
    }

    /// The cell that has this address, or else the free one in which it belongs.
    fn position_of(&self, address: u64) -> usize {
        let mask = self.cells.len() - 1;
        let mut position = (hash(address) >> 32) as usize & mask;
        while self.cells[position] != FREE && self.cells[position] != address {
            position = (position + 1) & mask;
        }
        position
    }
}

#[inline]
fn filter_bit(address: u64) -> u64 {
    1 << (hash(address) >> 58)
}

/// Only the high half is well mixed.
#[inline]
fn hash(address: u64) -> u64 {
    const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
    address.wrapping_mul(GOLDEN_RATIO)
}

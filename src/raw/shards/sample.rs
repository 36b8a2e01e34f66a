//! Picking an entry at random, for either engine: a shard by its share of the entries, and then,
//! under that shard's lock, one of its slots that are in use.
//!
//! Taking the first entry after a random slot would be quicker, but it would favour the entries
//! that follow a gap.

use std::cell::Cell;

use super::locks::{Locks, ShardGuard};
use crate::raw::index::header::{Header, Lane};
use crate::sync::{random, thread_local};

/// How often a shard is picked again because other threads have emptied it since it was counted.
const ATTEMPTS: usize = 8;

thread_local! {
    /// The state of this thread's generator, or zero before its first use.
    static STATE: Cell<u64> = const { Cell::new(0) };
}

/// A random number below `bound`, from the SplitMix64 generator.
fn below(bound: usize) -> usize {
    let mut bits = STATE.with(|state| {
        let last = if state.get() == 0 { random() } else { state.get() };
        state.set(last.wrapping_add(0x9E37_79B9_7F4A_7C15));
        state.get()
    });
    bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    ((u128::from(bits ^ bits >> 31) * bound as u128) >> 64) as usize
}

impl<S> Locks<S> {
    /// Locks a shard that has entries, each with a chance in proportion to their number, and returns
    /// its number too. Panics if this thread holds any of these locks.
    pub(in crate::raw) fn lock_any(&self) -> Option<(usize, ShardGuard<'_, S>)> {
        self.forbid_reentry();
        let lock_if_occupied = |number| {
            let shard = self.lock(number).filter(|shard| shard.len() > 0)?;
            Some((number, shard))
        };
        for _ in 0..ATTEMPTS {
            let len = self.len();
            if len == 0 {
                return None;
            }
            if let Some(locked) = self.shard_with_rank(below(len)).and_then(lock_if_occupied) {
                return Some(locked);
            }
        }
        // The few entries come and go faster than they can be counted, so any shard will do.
        (0..self.count()).find_map(lock_if_occupied)
    }

    /// The shard of the entry that has so many before it.
    fn shard_with_rank(&self, rank: usize) -> Option<usize> {
        let mut counted = 0;
        for number in 0..self.count() {
            counted += self.len_of(number);
            if counted > rank {
                return Some(number);
            }
        }
        None
    }
}

/// The bucket and lane of one of a table's `len` entries, each as likely as another. The table must
/// not change meanwhile, and `len` must not be zero.
///
/// It looks at about as many buckets as there are slots for each entry.
pub(in crate::raw) fn any_slot<'t, const N: usize>(
    buckets: usize,
    len: usize,
    header: impl Fn(usize) -> &'t Header<N>,
) -> (usize, Lane<N>) {
    let guess = |_| {
        let slot = below(buckets * N);
        let position = slot / N;
        let lane = Lane::new(slot % N);
        header(position).tag(lane).map(|_| (position, lane))
    };
    // In a table that is nearly empty, counting through it in order is quicker than more guesses.
    (0..buckets / 4).find_map(guess).unwrap_or_else(|| {
        let slots_at = |position| header(position).taken().map(move |lane| (position, lane));
        (0..buckets).flat_map(slots_at).nth(below(len)).expect("the table has `len` entries")
    })
}

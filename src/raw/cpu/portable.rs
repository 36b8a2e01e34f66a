//! For any target: a match within ordinary registers, and no prefetch.

use super::Words;

#[inline(always)]
pub(super) fn equal_bytes(words: &Words, needle: u32) -> u32 {
    const ONES: u64 = 0x0101_0101_0101_0101;
    const LOW_SEVEN: u64 = 0x7F * ONES;
    /// Carries bit 0 of byte `i` to bit `56 + i`.
    const GATHER: u64 = 0x0102_0408_1020_4080;

    let [low, high] = words.load().map(|word| {
        let difference = word ^ (u64::from(needle as u8) * ONES);
        // The sum cannot carry out of a byte, so one byte never affects its neighbour.
        let nonzero = ((difference & LOW_SEVEN) + LOW_SEVEN) | difference;
        (((!nonzero >> 7) & ONES).wrapping_mul(GATHER) >> 56) as u32
    });
    low | high << 8
}

#[inline(always)]
pub(super) fn prefetch(_: *const u8) {}

#[inline(always)]
pub(super) fn prefetch_for_write(_: *const u8) {}

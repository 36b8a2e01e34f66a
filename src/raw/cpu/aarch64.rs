//! For little-endian aarch64 with NEON.

use std::arch::aarch64::{
    vaddvq_u16, vandq_u8, vceqq_u8, vcombine_u8, vcreate_u8, vdupq_n_u8, vld1q_u8,
    vreinterpretq_u16_u8, vzip1q_u8,
};
use std::arch::asm;

use super::Words;

#[inline(always)]
pub(super) fn equal_bytes(words: &Words, needle: u32) -> u32 {
    const BITS: [u8; 16] = [1, 1, 2, 2, 4, 4, 8, 8, 16, 16, 32, 32, 64, 64, 128, 128];

    // Here a later load may pass a vector load, unless a barrier follows it. So the words are
    // loaded as atomics, and only compared as a vector.
    let [low, high] = words.load();
    // SAFETY: the module's `cfg` guarantees NEON, and the one load reads the sixteen bytes of
    // `BITS`.
    unsafe {
        let widen = |word| vcombine_u8(vcreate_u8(word), vcreate_u8(0));
        // NEON cannot gather a bit from each byte. Interleaved, the 16-bit lane `i` holds bytes `i`
        // and `i + 8`. Each match keeps bit `i` of its byte, so the sum of the lanes is the mask.
        let equal = vceqq_u8(vzip1q_u8(widen(low), widen(high)), vdupq_n_u8(needle as u8));
        vaddvq_u16(vreinterpretq_u16_u8(vandq_u8(equal, vld1q_u8(BITS.as_ptr())))).into()
    }
}

#[inline(always)]
pub(super) fn prefetch(address: *const u8) {
    // SAFETY: a prefetch is a hint that never faults and changes no memory. It is assembly because
    // the intrinsic is not stable.
    unsafe {
        asm!(
            "prfm pldl1keep, [{address}]",
            address = in(reg) address,
            options(nostack, readonly, preserves_flags),
        );
    }
}

#[inline(always)]
pub(super) fn prefetch_for_write(address: *const u8) {
    // SAFETY: a prefetch is a hint that never faults and changes no memory.
    unsafe {
        asm!(
            "prfm pstl1keep, [{address}]",
            address = in(reg) address,
            options(nostack, readonly, preserves_flags),
        );
    }
}

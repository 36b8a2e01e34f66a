//! For x86-64 with SSE2.

use std::arch::asm;
use std::arch::x86_64::{
    __m128i, _MM_HINT_T0, _mm_cmpeq_epi8, _mm_movemask_epi8, _mm_prefetch, _mm_set1_epi32,
};

use super::Words;

#[inline(always)]
pub(super) fn equal_bytes(words: &Words, needle: u32) -> u32 {
    // SAFETY: the module's `cfg` guarantees SSE2, and the sixteen bytes are aligned and borrowed.
    // Rust has no atomic vector load, so this is assembly that stands for `Words::load`. The
    // processor never lets a later load pass it, and the compiler keeps a block that may write
    // memory in its place. Nothing relies on two bytes being read at the same instant.
    unsafe {
        let bytes: __m128i;
        asm!(
            "movdqa {bytes}, [{words}]",
            bytes = out(xmm_reg) bytes,
            words = in(reg) words,
            options(nostack, preserves_flags),
        );
        _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi32(needle as i32))) as u32
    }
}

#[inline(always)]
pub(super) fn prefetch(address: *const u8) {
    // SAFETY: a prefetch is a hint that never faults, and the module's `cfg` guarantees it.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) };
}

#[inline(always)]
pub(super) fn prefetch_for_write(address: *const u8) {
    // SAFETY: `prefetchw` is a hint that faults on no address and changes no memory. It is assembly
    // because the intrinsic gives a plain prefetch without the `prfchw` target feature.
    unsafe { asm!("prefetchw [{}]", in(reg) address, options(nostack, preserves_flags, readonly)) };
}

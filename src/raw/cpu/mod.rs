//! The operations that have a faster form on x86-64, each with a portable one.

use std::sync::atomic::Ordering::Acquire;

use crate::sync::AtomicU64;

/// Two words that can be loaded as one vector.
#[repr(C, align(16))]
pub(in crate::raw) struct Words(pub(in crate::raw) [AtomicU64; 2]);

impl Words {
    /// Bit `i` of the result says whether byte `i` equals the byte that `needle` holds four times.
    /// Bytes count from the least significant of the first word, whatever the target's byte order.
    #[inline(always)]
    pub(in crate::raw) fn equal_bytes(&self, needle: u32) -> u32 {
        // Checkers cannot see into assembly, so they get the portable form.
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2", target_pointer_width = "64"))]
        if !cfg!(any(loom, miri, brentmap_asan)) {
            return self.equal_bytes_sse2(needle);
        }
        self.equal_bytes_portable(needle as u8)
    }

    #[cfg(all(target_arch = "x86_64", target_feature = "sse2", target_pointer_width = "64"))]
    #[inline(always)]
    fn equal_bytes_sse2(&self, needle: u32) -> u32 {
        use std::arch::x86_64::{__m128i, _mm_cmpeq_epi8, _mm_movemask_epi8, _mm_set1_epi32};
        // SAFETY: the `cfg` guarantees SSE2, and the sixteen bytes are aligned and borrowed. Rust
        // has no atomic vector load, so this is assembly that stands for the portable form's two
        // Acquire loads. The processor never lets a later load pass it, and the compiler keeps a
        // block that may write memory in its place. Nothing relies on two bytes being read at the
        // same instant.
        unsafe {
            let bytes: __m128i;
            std::arch::asm!(
                "movdqa {bytes}, [{words}]",
                bytes = out(xmm_reg) bytes,
                words = in(reg) self,
                options(nostack, preserves_flags),
            );
            _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi32(needle as i32))) as u32
        }
    }

    #[inline(always)]
    fn equal_bytes_portable(&self, byte: u8) -> u32 {
        const ONES: u64 = 0x0101_0101_0101_0101;
        const LOW_SEVEN: u64 = 0x7F * ONES;
        /// Carries bit 0 of byte `i` to bit `56 + i`.
        const GATHER: u64 = 0x0102_0408_1020_4080;

        let [low, high] = self.0.each_ref().map(|word| {
            // Acquire: pairs with `Bucket::set_word`. A reader that no longer sees a moved key's
            // tag goes on to see the filter bits and the slot that the move wrote first.
            let difference = word.load(Acquire) ^ (u64::from(byte) * ONES);
            // The sum cannot carry out of a byte, so one byte never affects its neighbour.
            let nonzero = ((difference & LOW_SEVEN) + LOW_SEVEN) | difference;
            (((!nonzero >> 7) & ONES).wrapping_mul(GATHER) >> 56) as u32
        });
        low | high << 8
    }
}

/// Asks for the cache line at `address`, which need not be valid. Does nothing on targets other
/// than x86-64.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    // SAFETY: a prefetch is a hint that never faults, and the `cfg` guarantees the instruction.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn both_matchers_agree_with_a_loop_over_the_bytes() {
        let mut rng = fastrand::Rng::with_seed(1);
        for byte in 0..=u8::MAX {
            // Near misses are what trips a word-at-a-time comparison.
            let pool = [byte, byte ^ 1, byte ^ 0x80, byte.wrapping_sub(1), 0, 0x7F, 0x80, 0xFF];
            for _ in 0..500 {
                let bytes: [u8; 16] = std::array::from_fn(|_| pool[rng.usize(..pool.len())]);
                let expected = (0..16).filter(|&i| bytes[i] == byte).map(|i| 1 << i).sum::<u32>();
                let packed = u128::from_le_bytes(bytes);
                let words = Words([packed as u64, (packed >> 64) as u64].map(AtomicU64::new));
                let needle = u32::from_ne_bytes([byte; 4]);
                assert_eq!(words.equal_bytes(needle), expected, "{byte} in {bytes:?}");
                assert_eq!(words.equal_bytes_portable(byte), expected, "{byte} in {bytes:?}");
            }
        }
    }
}

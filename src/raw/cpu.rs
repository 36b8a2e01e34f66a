//! The operations that have a faster form on x86-64, each with a portable one.

use std::sync::atomic::Ordering::Acquire;

use crate::sync::AtomicU64;

/// Two words that can be loaded as one vector.
#[repr(C, align(16))]
pub(super) struct Words(pub(super) [AtomicU64; 2]);

impl Words {
    /// Bit `i` of the result says whether byte `i` equals `byte`, which comes four times over.
    /// Bytes count from the least significant of the first word, whatever the target's byte order.
    ///
    /// Each byte is loaded with Acquire, which pairs with `Bucket::set_word`.
    #[inline(always)]
    pub(super) fn equal_bytes(&self, byte: u32) -> u32 {
        #[cfg(all(
            target_arch = "x86_64",
            target_feature = "sse2",
            not(any(loom, miri, brentmap_asan))
        ))]
        {
            use std::arch::x86_64::{__m128i, _mm_cmpeq_epi8, _mm_movemask_epi8, _mm_set1_epi32};
            // SAFETY: the `cfg` guarantees SSE2, and the sixteen bytes are aligned and borrowed.
            // Rust has no atomic vector load, so this is assembly, which does what the portable
            // path's atomic loads may do: on x86-64 every load of a byte is an Acquire, and a
            // block that may touch memory is not reordered by the compiler. Nothing relies on
            // two bytes being read at the same instant.
            unsafe {
                let bytes: __m128i;
                std::arch::asm!(
                    "movdqa {bytes}, [{words}]",
                    bytes = out(xmm_reg) bytes,
                    words = in(reg) self,
                    options(nostack, preserves_flags, readonly),
                );
                _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi32(byte as i32))) as u32
            }
        }
        #[cfg(not(all(
            target_arch = "x86_64",
            target_feature = "sse2",
            not(any(loom, miri, brentmap_asan))
        )))]
        equal_bytes_portable(self.0.each_ref().map(|word| word.load(Acquire)), byte as u8)
    }
}

#[allow(dead_code)]
#[inline(always)]
fn equal_bytes_portable(words: [u64; 2], byte: u8) -> u32 {
    const ONES: u64 = 0x0101_0101_0101_0101;
    const LOW_SEVEN: u64 = 0x7F * ONES;
    /// Carries bit 0 of byte `i` to bit `56 + i`.
    const GATHER: u64 = 0x0102_0408_1020_4080;

    let [low, high] = words.map(|word| {
        let difference = word ^ (u64::from(byte) * ONES);
        // The sum cannot carry out of a byte, so one byte never affects its neighbour.
        let nonzero = ((difference & LOW_SEVEN) + LOW_SEVEN) | difference;
        (((!nonzero >> 7) & ONES).wrapping_mul(GATHER) >> 56) as u32
    });
    low | high << 8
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
                let words = [packed as u64, (packed >> 64) as u64];
                assert_eq!(
                    Words(words.map(AtomicU64::new)).equal_bytes(u32::from(byte) * 0x0101_0101),
                    expected,
                    "{byte} in {bytes:?}"
                );
                assert_eq!(equal_bytes_portable(words, byte), expected, "{byte} in {bytes:?}");
            }
        }
    }
}

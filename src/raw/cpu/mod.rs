//! The tag match and the prefetches, which have a faster form on x86-64 and on aarch64.

mod portable;

cfg_if::cfg_if! {
    if #[cfg(all(target_arch = "x86_64", target_feature = "sse2", target_pointer_width = "64"))] {
        mod x86_64;
        use self::x86_64 as native;
    } else if #[cfg(all(
        target_arch = "aarch64",
        target_feature = "neon",
        target_endian = "little",
        target_pointer_width = "64",
    ))] {
        mod aarch64;
        use self::aarch64 as native;
    } else {
        use self::portable as native;
    }
}

use std::sync::atomic::Ordering::Acquire;

use crate::sync::AtomicU64;

/// Checkers cannot see into assembly, so they get the portable forms.
const UNDER_A_CHECKER: bool =
    cfg!(any(all(loom, feature = "loom"), miri, brentmap_asan, brentmap_tsan));

/// Two words that can be compared as one vector.
#[repr(C, align(16))]
pub(in crate::raw) struct Words(pub(in crate::raw) [AtomicU64; 2]);

impl Words {
    /// Bit `i` of the result says whether byte `i` equals the byte that `needle` holds four times.
    /// Bytes count from the least significant of the first word, whatever the target's byte order.
    ///
    /// It is an Acquire load of each word. The two need not be read at the same instant.
    #[inline(always)]
    pub(in crate::raw) fn equal_bytes(&self, needle: u32) -> u32 {
        if UNDER_A_CHECKER {
            portable::equal_bytes(self, needle)
        } else {
            native::equal_bytes(self, needle)
        }
    }

    #[inline(always)]
    fn load(&self) -> [u64; 2] {
        // Acquire: pairs with `Header::set_word`. A reader that no longer sees a moved key's tag
        // goes on to see the filter bits and the slot that the move wrote first.
        self.0.each_ref().map(|word| word.load(Acquire))
    }
}

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    if UNDER_A_CHECKER {
        portable::prefetch(address.cast());
    } else {
        native::prefetch(address.cast());
    }
}

/// The same for a line that is about to be written. One that was fetched for reading would have to
/// be asked for again, to take it from the other cores.
#[inline(always)]
pub(in crate::raw) fn prefetch_for_write<T>(address: *const T) {
    if UNDER_A_CHECKER {
        portable::prefetch_for_write(address.cast());
    } else {
        native::prefetch_for_write(address.cast());
    }
}

#[cfg(all(test, not(all(loom, feature = "loom"))))]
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
                assert_eq!(portable::equal_bytes(&words, needle), expected, "{byte} in {bytes:?}");
            }
        }
    }

    #[test]
    fn a_prefetch_of_an_invalid_address_does_not_fault() {
        for address in [0, 1, usize::MAX / 2 + 1, usize::MAX] {
            prefetch(std::ptr::without_provenance::<u64>(address));
            prefetch_for_write(std::ptr::without_provenance::<u64>(address));
        }
    }
}

//! Tells AddressSanitizer which slots of a chunk hold no entry, so that it reports a stale read
//! although the chunk is still allocated. Without `--cfg brentmap_asan` this does nothing.

use std::ptr::NonNull;

#[cfg(brentmap_asan)]
unsafe extern "C" {
    fn __asan_poison_memory_region(start: *const u8, size: usize);
    fn __asan_unpoison_memory_region(start: *const u8, size: usize);
}

/// Makes any access to a slot an error, or allows it again.
#[inline(always)]
pub(in crate::raw) fn set(slot: NonNull<()>, bytes: usize, poisoned: bool) {
    #[cfg(brentmap_asan)]
    // SAFETY: these change only the sanitizer's records, and the shard's lock keeps two threads
    // from changing those of one chunk at once.
    unsafe {
        let mark =
            if poisoned { __asan_poison_memory_region } else { __asan_unpoison_memory_region };
        mark(slot.as_ptr().cast(), bytes);
    }
    let _ = (slot, bytes, poisoned);
}

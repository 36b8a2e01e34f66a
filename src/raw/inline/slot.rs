//! A key and its value as a few atomic words.
//!
//! The key's bytes come first. The value's follow, in the same word if they fit there and otherwise
//! in the next, so a new value is always one store.

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Release};

use bytemuck::{NoUninit, bytes_of};

use crate::raw::cpu::prefetch;
use crate::sync::{AtomicU32, AtomicU64};

const MAX_KEY_BYTES: usize = 32;
const MAX_VALUE_BYTES: usize = 8;

/// How a pair is cut into words. It stands in for the two types where a table is only allocated or
/// freed.
#[derive(Clone, Copy)]
pub(super) struct PairShape {
    /// 4 or 8.
    word_bytes: usize,
    words: usize,
    value_offset: usize,
}

impl PairShape {
    /// Words of eight bytes, unless words of four take less room.
    pub(super) const fn of<K, V>() -> Self {
        let key = size_of::<K>();
        let value = size_of::<V>();
        assert!(
            key <= MAX_KEY_BYTES,
            "an InlineMap's key may take at most 32 bytes; use a BrentMap for larger keys"
        );
        assert!(
            value <= MAX_VALUE_BYTES,
            "an InlineMap's value may take at most 8 bytes; use a BrentMap for larger values"
        );
        let narrow = Self::cut(key, value, 4);
        let wide = Self::cut(key, value, 8);
        if value <= 4 && narrow.words < 2 * wide.words { narrow } else { wide }
    }

    const fn cut(key: usize, value: usize, word_bytes: usize) -> Self {
        let fits = key % word_bytes + value <= word_bytes;
        let value_offset = if fits { key } else { key.next_multiple_of(word_bytes) };
        Self { word_bytes, words: (value_offset + value).div_ceil(word_bytes), value_offset }
    }

    /// The memory that a slot takes. Loom's atomics are larger than their values.
    pub(super) const fn slot_bytes(self) -> usize {
        let word =
            if self.word_bytes == 4 { size_of::<AtomicU32>() } else { size_of::<AtomicU64>() };
        self.words * word
    }

    /// Constructs the words of `count` slots in a row.
    ///
    /// # Safety
    ///
    /// The memory must be free and large enough, and aligned for the slots' words.
    pub(super) unsafe fn construct(self, start: NonNull<u8>, count: usize) {
        for word in 0..count * self.words {
            // SAFETY: the caller promises free, aligned memory for this many words.
            unsafe {
                if self.word_bytes == 4 {
                    start.cast().add(word).write(AtomicU32::new(0));
                } else {
                    start.cast().add(word).write(AtomicU64::new(0));
                }
            }
        }
    }

    /// Drops the words of `count` slots in a row, which matters only to loom.
    ///
    /// # Safety
    ///
    /// They must be all the slots of a table of this shape, and never be used again.
    pub(super) unsafe fn destroy(self, start: NonNull<u8>, count: usize) {
        let words = count * self.words;
        // SAFETY: the caller promises that these words exist, and gives them up.
        unsafe {
            if self.word_bytes == 4 {
                NonNull::slice_from_raw_parts(start.cast::<AtomicU32>(), words).drop_in_place();
            } else {
                NonNull::slice_from_raw_parts(start.cast::<AtomicU64>(), words).drop_in_place();
            }
        }
    }
}

/// The contents of a slot. If they were loaded beside a writer, they may be parts of several pairs.
pub(super) struct PairBytes<K, V>([u8; MAX_KEY_BYTES + MAX_VALUE_BYTES], PhantomData<(K, V)>);

impl<K, V> Clone for PairBytes<K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for PairBytes<K, V> {}

impl<K, V> PairBytes<K, V> {
    const ZERO: Self = Self([0; MAX_KEY_BYTES + MAX_VALUE_BYTES], PhantomData);

    #[inline(always)]
    fn word<const BYTES: usize>(&mut self, word: usize) -> &mut [u8; BYTES] {
        self.0[word * BYTES..].first_chunk_mut().expect("the largest pair fits")
    }
}

impl<K: NoUninit, V: NoUninit> PairBytes<K, V> {
    #[inline(always)]
    pub(super) fn of(key: K, value: V) -> Self {
        let mut bits = Self::ZERO;
        let offset = PairSlot::<K, V>::SHAPE.value_offset;
        bits.0[..size_of::<K>()].copy_from_slice(bytes_of(&key));
        bits.0[offset..][..size_of::<V>()].copy_from_slice(bytes_of(&value));
        bits
    }

    /// # Safety
    ///
    /// Every word must be from one pair, or from that pair's key with other values.
    #[inline(always)]
    pub(super) unsafe fn pair(self) -> (K, V) {
        let start = self.0.as_ptr();
        let offset = PairSlot::<K, V>::SHAPE.value_offset;
        // SAFETY: these are the bytes that `of` took from a key and a value, and the value's are in
        // one word. `NoUninit` types are `Copy` and hold no pointers, so the bytes are all they
        // are.
        unsafe {
            (start.cast::<K>().read_unaligned(), start.add(offset).cast::<V>().read_unaligned())
        }
    }
}

/// The words of one pair, in a table that stays allocated for `'t`.
pub(super) struct PairSlot<'t, K, V>(NonNull<u8>, PhantomData<&'t (K, V)>);

enum AtomicWord<'t> {
    Narrow(&'t AtomicU32),
    Wide(&'t AtomicU64),
}

impl<'t, K, V> PairSlot<'t, K, V> {
    const SHAPE: PairShape = PairShape::of::<K, V>();
    const IS_NARROW: bool = Self::SHAPE.word_bytes == 4;

    pub(super) const BYTES: usize = Self::SHAPE.slot_bytes();

    /// # Safety
    ///
    /// `address` must be that of a slot of this shape, in a table that lasts for `'t`.
    #[inline(always)]
    pub(super) unsafe fn new(address: NonNull<u8>) -> Self {
        Self(address, PhantomData)
    }

    #[inline(always)]
    pub(super) fn prefetch(&self) {
        prefetch(self.0.as_ptr());
        // Only a slot whose size is no power of two can straddle two cache lines.
        if !Self::BYTES.is_power_of_two() {
            prefetch(self.0.as_ptr().wrapping_add(Self::BYTES.saturating_sub(1)));
        }
    }

    #[inline(always)]
    pub(super) fn load(&self) -> PairBytes<K, V> {
        let mut bits = PairBytes::ZERO;
        // Acquire: pairs with `store_word`. A value shows what its writer did before, and a word of
        // a later pair shows the version that was raised before the lane was used again.
        let order = Acquire;
        for at in 0..Self::SHAPE.words {
            match self.word(at) {
                AtomicWord::Narrow(word) => *bits.word(at) = word.load(order).to_ne_bytes(),
                AtomicWord::Wide(word) => *bits.word(at) = word.load(order).to_ne_bytes(),
            }
        }
        bits
    }

    #[inline(always)]
    pub(super) fn store(&self, bits: PairBytes<K, V>) {
        for at in 0..Self::SHAPE.words {
            self.store_word(at, bits);
        }
    }

    /// Stores only the word that holds the value, and perhaps the end of the key.
    #[inline(always)]
    pub(super) fn store_value(&self, bits: PairBytes<K, V>) {
        if size_of::<V>() > 0 {
            self.store_word(Self::SHAPE.value_offset / Self::SHAPE.word_bytes, bits);
        }
    }

    #[inline(always)]
    fn store_word(&self, at: usize, mut bits: PairBytes<K, V>) {
        // Release: pairs with `load`.
        let order = Release;
        match self.word(at) {
            AtomicWord::Narrow(word) => word.store(u32::from_ne_bytes(*bits.word(at)), order),
            AtomicWord::Wide(word) => word.store(u64::from_ne_bytes(*bits.word(at)), order),
        }
    }

    #[inline(always)]
    fn word(&self, at: usize) -> AtomicWord<'t> {
        assert!(at < Self::SHAPE.words);
        // SAFETY: the slot has that word, of this width.
        unsafe {
            if Self::IS_NARROW {
                AtomicWord::Narrow(self.0.cast().add(at).as_ref())
            } else {
                AtomicWord::Wide(self.0.cast().add(at).as_ref())
            }
        }
    }
}

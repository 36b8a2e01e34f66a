//! What an `RwMap` stores: a lock, and room for a key and a value.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use super::word::{State, Word};
use crate::raw::reclaim::Destroyer;

/// An entry. It has no destructor, and its word says which of the two cells are full.
pub(crate) struct Lockable<K, V> {
    pub(super) word: Word,
    key: UnsafeCell<MaybeUninit<K>>,
    value: UnsafeCell<MaybeUninit<V>>,
}

// SAFETY: the lock lends `&K` and `&V` to many threads at once, or the pair itself to one.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Lockable<K, V> {}

impl<K, V> Lockable<K, V> {
    /// An entry in the `vacant` state that is given, or in its filled form if there is a value.
    #[inline(always)]
    pub(super) fn new(vacant: State, key: K, value: Option<V>) -> Self {
        Self {
            word: Word::new(if value.is_some() { vacant.filled() } else { vacant }),
            key: UnsafeCell::new(MaybeUninit::new(key)),
            value: UnsafeCell::new(value.map_or(MaybeUninit::uninit(), MaybeUninit::new)),
        }
    }

    #[inline(always)]
    pub(super) fn key(&self) -> *mut K {
        self.key.get().cast()
    }

    #[inline(always)]
    pub(super) fn value(&self) -> *mut V {
        self.value.get().cast()
    }

    /// Shows the key to `look` under a comparer's share, if one can be had. `state` was just
    /// loaded.
    #[inline(always)]
    pub(super) fn view_key<R>(&self, state: State, look: impl FnOnce(&K) -> R) -> Option<R> {
        let _comparer = self.word.compare(state)?;
        // SAFETY: a key that is not shut is in its cell, and the share keeps it there
        // (invariant 4).
        Some(look(unsafe { &*self.key() }))
    }

    /// A test for this very entry, by its address.
    #[inline(always)]
    pub(super) fn identity(&self) -> impl Fn(&Self) -> bool + use<K, V> {
        let address = ptr::from_ref(self);
        move |other| ptr::eq(other, address)
    }

    /// Drops whatever the entry contains.
    ///
    /// # Safety
    ///
    /// The entry must never have been unlinked, and nothing may use its key or value now or later.
    pub(super) unsafe fn destroy_pair(&self, destroyer: &mut Destroyer) {
        let state = self.word.peek();
        // SAFETY: the word says which cells are full, and the caller gives their contents up.
        unsafe {
            if state.has_key() {
                destroyer.destroy(NonNull::new_unchecked(self.key()));
            }
            if state.has_value() {
                destroyer.destroy(NonNull::new_unchecked(self.value()));
            }
        }
    }
}

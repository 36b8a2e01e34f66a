//! What an `RwMap` stores: a lock, and room for a key and a value.
//!
//! The loom models check each use of the two cells. A reference that a guard lends is in use until
//! the guard unlocks, so loom is told twice: when it is lent, and in `end_loans`. An access that
//! races with any moment in between races with one of those two.
//!
//! The numbered invariants are in `raw/rw/mod.rs`.

use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use super::word::{LockMode, LockState, LockWord};
use crate::raw::reclaim::Destroyer;
use crate::sync::cell::UnsafeCell;

/// An entry. It has no destructor, and its word says which of the two cells are full.
pub(crate) struct Lockable<K, V> {
    pub(super) word: LockWord,
    key: UnsafeCell<MaybeUninit<K>>,
    value: UnsafeCell<MaybeUninit<V>>,
}

// SAFETY: the lock lends `&K` and `&V` to many threads at once, or the pair itself to one.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Lockable<K, V> {}

impl<K, V> Lockable<K, V> {
    /// An entry in the `vacant` state that is given, or in its filled form if there is a value.
    #[inline(always)]
    pub(super) fn new(vacant: LockState, key: K, value: Option<V>) -> Self {
        Self {
            word: LockWord::new(if value.is_some() { vacant.filled() } else { vacant }),
            key: UnsafeCell::new(MaybeUninit::new(key)),
            value: UnsafeCell::new(value.map_or(MaybeUninit::uninit(), MaybeUninit::new)),
        }
    }

    /// The key's cell, to read.
    #[inline(always)]
    pub(super) fn key(&self) -> *const K {
        self.key.with(<*const _>::cast)
    }

    /// The key's cell, to fill or empty.
    #[inline(always)]
    pub(super) fn key_mut(&self) -> *mut K {
        self.key.with_mut(<*mut _>::cast)
    }

    /// The value's cell, to read.
    #[inline(always)]
    pub(super) fn value(&self) -> *const V {
        self.value.with(<*const _>::cast)
    }

    /// The value's cell, to change, fill or empty.
    #[inline(always)]
    pub(super) fn value_mut(&self) -> *mut V {
        self.value.with_mut(<*mut _>::cast)
    }

    /// Marks the last use of whatever was lent under a lock of this mode. Only loom acts on it.
    #[inline(always)]
    pub(super) fn end_loans(&self, mode: LockMode) {
        self.key.with(|_| ());
        match mode {
            LockMode::Read => self.value.with(|_| ()),
            LockMode::Write => self.value.with_mut(|_| ()),
        }
    }

    /// Shows the key to `look`.
    ///
    /// # Safety
    ///
    /// The key must be in its cell, and the caller must keep it there (invariant 4).
    #[inline(always)]
    pub(super) unsafe fn with_key<R>(&self, look: impl FnOnce(&K) -> R) -> R {
        // SAFETY: the caller promises that the cell is full and unchanging.
        self.key.with(|key| look(unsafe { (*key).assume_init_ref() }))
    }

    /// Shows the key to `look` as a key reader, unless it is closed. `state` was just loaded.
    #[inline(always)]
    pub(super) fn view_key<R>(&self, state: LockState, look: impl FnOnce(&K) -> R) -> Option<R> {
        let _reader = self.word.read_key(state)?;
        // SAFETY: a key that is not closed is in its cell, and its reader keeps it there.
        Some(unsafe { self.with_key(look) })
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
                destroyer.destroy(NonNull::new_unchecked(self.key_mut()));
            }
            if state.has_value() {
                destroyer.destroy(NonNull::new_unchecked(self.value_mut()));
            }
        }
    }
}

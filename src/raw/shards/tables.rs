//! Each shard's published table, as readers find it.

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::pointers::Pointers;
use super::storage::Table;
use crate::hash::Route;
use crate::sync::AtomicU32;

pub(in crate::raw) struct Tables<T> {
    /// Null for a shard with no table.
    pointers: Pointers<()>,
    /// Each table's number of buckets, unless its pointer tells. Always Relaxed: it may not be that
    /// of the table just loaded, and nothing is read on the strength of it.
    sizes: Box<[AtomicU32]>,
    tables: PhantomData<fn() -> T>,
}

impl<T: Table> Tables<T> {
    /// No tables yet, for a power of two of shards.
    pub(super) fn new(shards: usize) -> Self {
        let sizes = if T::BUCKETS_AT.is_some() { 0 } else { shards };
        Self {
            pointers: Pointers::new(shards),
            sizes: (0..sizes).map(|_| AtomicU32::new(0)).collect(),
            tables: PhantomData,
        }
    }

    #[inline(always)]
    pub(in crate::raw) fn shard_of(&self, route: Route) -> usize {
        self.pointers.wrap(route.shard_bits())
    }

    pub(super) fn set(&self, shard: usize, table: Option<&T>) {
        if let Some(size) = self.sizes.get(shard) {
            size.store(table.map_or(0, T::buckets) as u32, Relaxed);
        }
        let pointer = table.map_or(ptr::null_mut(), |table| table.pointer().as_ptr());
        // Release: pairs with `view`.
        self.pointers.get(shard).store(pointer, Release);
    }

    /// The table of a key's shard.
    ///
    /// # Safety
    ///
    /// For all of `'t` the map must live, and have a pin, a hazard on all of it, or no writer. `C`
    /// must describe what its tables contain.
    #[inline(always)]
    pub(in crate::raw) unsafe fn view<'t, C>(&self, route: Route) -> Option<View<'t, C>> {
        // Acquire: pairs with `set`, and shows the table and every entry that it names.
        let pointer = self.pointers.get(route.shard_bits()).load(Acquire);
        NonNull::new(pointer).map(|pointer| View { pointer, contents: PhantomData })
    }

    /// A shard's pointer, or null. It is good only for working out addresses: the table may be gone.
    #[inline(always)]
    pub(in crate::raw) fn peek(&self, shard: usize) -> *mut () {
        // Relaxed: nothing is read through this pointer.
        self.pointers.get(shard).load(Relaxed)
    }

    /// The buckets in a shard's table, with no lock and no pin.
    #[inline(always)]
    pub(in crate::raw) fn buckets(&self, shard: usize) -> usize {
        match T::BUCKETS_AT {
            Some(buckets_at) => NonNull::new(self.peek(shard)).map_or(0, buckets_at),
            None => self.sizes[shard].load(Relaxed) as usize,
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.pointers.heap_bytes() + size_of_val(&*self.sizes)
    }
}

/// A table that stays allocated for `'t`, as does every entry that it names meanwhile.
///
/// `C` is an engine's name for what the table contains, and the engine adds the lookups.
pub(in crate::raw) struct View<'t, C> {
    pointer: NonNull<()>,
    contents: PhantomData<(&'t (), *mut C)>,
}

// SAFETY: it stands for shared references to atomics and to the contents.
unsafe impl<C: Sync> Send for View<'_, C> {}
// SAFETY: a shared view gives no more than a copy of it does.
unsafe impl<C: Sync> Sync for View<'_, C> {}

impl<C> Clone for View<'_, C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<C> Copy for View<'_, C> {}

impl<'t, C> View<'t, C> {
    /// # Safety
    ///
    /// `C` must describe what the table contains.
    #[inline(always)]
    pub(in crate::raw) unsafe fn of(table: &'t impl Table) -> Self {
        Self { pointer: table.pointer(), contents: PhantomData }
    }

    #[inline(always)]
    pub(in crate::raw) fn pointer(self) -> NonNull<()> {
        self.pointer
    }
}

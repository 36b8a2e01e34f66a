//! The one allocation that a reader reaches through a shard: the chunk directory, then the index.
//!
//! ```text
//!   ... | chunk 2 | chunk 1 | chunk 0 | bucket 0 | bucket 1 | ...
//!                                     ^ the published pointer
//! ```
//!
//! Keeping the two together is what upholds invariant 5. Buckets are 64-byte aligned, so the
//! pointer's low six bits carry the index's size, and one load gives a reader all three.
//!
//! The numbered invariants are in `raw/mod.rs`.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::{Bucket, Index, Pointers, Tag};
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::cpu::prefetch;
use crate::raw::reclaim::Allocation;
use crate::raw::slab::{EntryId, Shape};
use crate::sync::AtomicPtr;

/// The bits of a published pointer that hold `64 - log2(buckets)`.
const SHIFT_BITS: usize = align_of::<Bucket>() - 1;

/// The owner of a table. It owns neither chunks nor entries.
pub(in crate::raw) struct Table {
    /// The first bucket, with the shift in its low bits.
    tagged: NonNull<Bucket>,
    directory_len: usize,
}

impl Table {
    /// Builds a table from each position's bucket and each chunk's address. The directory has at
    /// least `directory_len` places.
    pub(in crate::raw) fn new(
        buckets: usize,
        mut bucket: impl FnMut(usize) -> Bucket,
        directory_len: usize,
        mut chunks: impl Iterator<Item = NonNull<()>>,
    ) -> Result<Self, TryReserveError> {
        assert!(buckets >= 2 && buckets.is_power_of_two());
        let (layout, offset) = Self::layout(buckets, directory_len)?;
        // SAFETY: the layout holds at least two buckets, so its size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) });
        let start = start.ok_or(TryReserveError::refused(layout))?;
        // SAFETY: the layout has `directory_len` places before `offset` and `buckets` buckets
        // after it, all aligned. The shift is 1 to 63, so adding it stays in the first bucket.
        let tagged = unsafe {
            let first = start.add(offset).cast::<Bucket>();
            for chunk in 0..directory_len {
                let address = chunks.next().map_or(ptr::null_mut(), NonNull::as_ptr);
                first.cast::<AtomicPtr<()>>().sub(chunk + 1).write(AtomicPtr::new(address));
            }
            for position in 0..buckets {
                first.add(position).write(bucket(position));
            }
            first.byte_add((u64::BITS - buckets.ilog2()) as usize)
        };
        assert!(chunks.next().is_none(), "the directory holds every chunk");
        Ok(Self { tagged, directory_len })
    }

    /// The allocation, and the first bucket's offset within it.
    fn layout(buckets: usize, directory_len: usize) -> Result<(Layout, usize), TryReserveError> {
        Layout::array::<AtomicPtr<()>>(directory_len)
            .and_then(|directory| directory.extend(Layout::array::<Bucket>(buckets)?))
            .map_err(|_| TryReserveError::OVERFLOW)
    }

    fn own_layout(&self) -> (Layout, usize) {
        Self::layout(self.buckets(), self.directory_len).expect("it was allocated")
    }

    /// # Safety
    ///
    /// The table's entries must be of type `T`.
    #[inline(always)]
    pub(in crate::raw) unsafe fn view<T>(&self) -> View<'_, T> {
        View { tagged: self.tagged, table: PhantomData }
    }

    /// A view through which no entry is looked up.
    #[inline(always)]
    fn untyped(&self) -> View<'_, ()> {
        View { tagged: self.tagged, table: PhantomData }
    }

    #[inline(always)]
    pub(in crate::raw) fn index(&self) -> Index<'_> {
        self.untyped().index()
    }

    #[inline(always)]
    pub(in crate::raw) fn prefetch_home(&self, route: Route) {
        prefetch(home_address(self.tagged, route));
    }

    #[inline]
    pub(in crate::raw) fn buckets(&self) -> usize {
        bucket_count(self.tagged)
    }

    pub(in crate::raw) fn directory_len(&self) -> usize {
        self.directory_len
    }

    pub(in crate::raw) fn heap_bytes(&self) -> usize {
        self.own_layout().0.size()
    }

    /// Enters a chunk in the directory, before any of its entries is entered in the index.
    pub(in crate::raw) fn set_chunk(&mut self, chunk: usize, address: NonNull<()>) {
        assert!(chunk < self.directory_len);
        // SAFETY: the place exists, as just checked.
        let place = unsafe { self.untyped().directory(!(chunk as isize)) };
        // Relaxed: readers come here only with a number from `Bucket::id`, which `set_id` stores
        // after this.
        place.store(address.as_ptr(), Relaxed);
    }
}

impl From<Table> for Allocation {
    fn from(table: Table) -> Self {
        unsafe fn free(tagged: NonNull<()>, directory_len: usize) {
            drop(Table { tagged: tagged.cast(), directory_len });
        }
        let table = ManuallyDrop::new(table);
        // SAFETY: `free` puts the table together again, and a table's drop touches no entry.
        unsafe { Self::new(table.tagged.cast(), table.directory_len, table.heap_bytes(), free) }
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        let (layout, offset) = self.own_layout();
        let first = self.untyped().first();
        // SAFETY: this undoes `new`. No reader is left: the table was never published, or its
        // grace period has passed, or the map is being dropped (invariant 6).
        unsafe {
            let directory = first.cast::<AtomicPtr<()>>().sub(self.directory_len);
            ptr::slice_from_raw_parts_mut(directory, self.directory_len).drop_in_place();
            ptr::slice_from_raw_parts_mut(first, self.buckets()).drop_in_place();
            alloc::dealloc(first.cast::<u8>().sub(offset), layout);
        }
    }
}

#[inline(always)]
fn shift(tagged: NonNull<Bucket>) -> u32 {
    (tagged.addr().get() & SHIFT_BITS) as u32
}

#[inline(always)]
fn bucket_count(tagged: NonNull<Bucket>) -> usize {
    (u64::MAX >> shift(tagged)) as usize + 1
}

/// Where a key's home bucket is. This only computes, so the table may be gone.
#[inline(always)]
fn home_address(tagged: NonNull<Bucket>, route: Route) -> *const Bucket {
    let first = tagged.as_ptr().map_addr(|address| address & !SHIFT_BITS);
    first.wrapping_add(route.home(shift(tagged)))
}

/// Each shard's current table, as readers find it.
pub(in crate::raw) struct Tables {
    pointers: Pointers<Bucket>,
}

impl Tables {
    /// No tables yet, for a power of two of shards.
    pub(in crate::raw) fn new(shards: usize) -> Self {
        Self { pointers: Pointers::new(shards) }
    }

    #[inline(always)]
    pub(in crate::raw) fn shard_of(&self, route: Route) -> usize {
        self.pointers.wrap(route.shard_bits())
    }

    pub(in crate::raw) fn set(&self, shard: usize, table: Option<&Table>) {
        let tagged = table.map_or(ptr::null_mut(), |table| table.tagged.as_ptr());
        // Release: pairs with `view`.
        self.pointers.get(shard).store(tagged, Release);
    }

    /// # Safety
    ///
    /// For all of `'t` the map must live, and be pinned, held or free of writers. Its entries
    /// must be of type `T`.
    #[inline(always)]
    pub(in crate::raw) unsafe fn view<'t, T>(&self, route: Route) -> Option<View<'t, T>> {
        // Acquire: pairs with `set`, and shows the table and every entry that it names.
        let tagged = self.pointers.get(route.shard_bits()).load(Acquire);
        NonNull::new(tagged).map(|tagged| View { tagged, table: PhantomData })
    }

    #[inline]
    pub(in crate::raw) fn buckets(&self, shard: usize) -> usize {
        self.peek(shard).map_or(0, bucket_count)
    }

    #[inline(always)]
    pub(in crate::raw) fn prefetch_home(&self, route: Route) {
        if let Some(tagged) = self.peek(route.shard_bits()) {
            prefetch(home_address(tagged, route));
        }
    }

    pub(in crate::raw) fn heap_bytes(&self) -> usize {
        self.pointers.heap_bytes()
    }

    #[inline(always)]
    fn peek(&self, shard: usize) -> Option<NonNull<Bucket>> {
        // Relaxed: nothing is read through this pointer.
        NonNull::new(self.pointers.get(shard).load(Relaxed))
    }
}

/// What the first step of a search came to.
pub(in crate::raw) enum AtHome<T> {
    Found(NonNull<T>),
    Absent,
    Unsettled,
}

/// A table that stays allocated for `'t`, as does every entry that it names meanwhile.
pub(in crate::raw) struct View<'t, T> {
    tagged: NonNull<Bucket>,
    table: PhantomData<(&'t Table, *mut T)>,
}

// SAFETY: it stands for shared references to atomics and to entries.
unsafe impl<T: Sync> Send for View<'_, T> {}
// SAFETY: a shared view gives no more than a copy of it does.
unsafe impl<T: Sync> Sync for View<'_, T> {}

impl<T> Clone for View<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for View<'_, T> {}

impl<'t, T> View<'t, T> {
    /// Finds the entry that `is_match` accepts.
    ///
    /// Most lookups are settled by the home bucket's first candidate or by its filter. Only that
    /// much is inlined.
    #[inline(always)]
    pub(in crate::raw) fn find(
        self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<NonNull<T>> {
        match self.find_at_home(route, &is_match) {
            AtHome::Found(entry) => Some(entry),
            AtHome::Absent => None,
            AtHome::Unsettled => self.find_anywhere(route, is_match),
        }
    }

    /// Shows `is_match` the home bucket's first candidate, or else asks that bucket's filter.
    #[inline(always)]
    pub(in crate::raw) fn find_at_home(
        self,
        route: Route,
        is_match: impl FnOnce(&T) -> bool,
    ) -> AtHome<T> {
        let (bucket, tag) = (self.home(route), Tag::of(route));
        if let Some(lane) = bucket.header.matching(tag).next() {
            if let Some(id) = bucket.id(lane) {
                // SAFETY: the number is from this table, and its entry lives for `'t`.
                unsafe {
                    let entry = self.address(id);
                    if is_match(entry.as_ref()) {
                        return AtHome::Found(entry);
                    }
                }
            }
        } else if !bucket.header.passed_by(tag) {
            return AtHome::Absent;
        }
        AtHome::Unsettled
    }

    /// The whole search, out of line.
    #[cold]
    #[inline(never)]
    pub(in crate::raw) fn find_anywhere(
        self,
        route: Route,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<NonNull<T>> {
        // SAFETY: the numbers are from this table, and their entries live for `'t`.
        unsafe {
            let found = self.index().find(route, |id| is_match(self.address(id).as_ref()))?;
            Some(self.address(found.id))
        }
    }

    #[inline(always)]
    pub(in crate::raw) fn is(self, other: Self) -> bool {
        self.tagged == other.tagged
    }

    #[inline(always)]
    pub(in crate::raw) fn index(self) -> Index<'t> {
        // SAFETY: `Table::new` wrote this many buckets, and they change only through atomics.
        Index(unsafe { std::slice::from_raw_parts(self.first(), bucket_count(self.tagged)) })
    }

    /// # Safety
    ///
    /// `id` must have been loaded from this table's index during `'t`.
    #[inline(always)]
    pub(in crate::raw) unsafe fn address(self, id: EntryId) -> NonNull<T> {
        let shape = Shape::of::<T>();
        // SAFETY: the chunk was in this directory before the number was in this index
        // (invariant 5), and stays allocated as long as the entry may be read (invariant 6).
        unsafe {
            // Relaxed: ordered after `set_chunk` by the load that gave `id`.
            let chunk = self.directory(id.directory_offset(shape)).load(Relaxed);
            shape.slot(NonNull::new_unchecked(chunk), id.offset(shape)).cast()
        }
    }

    #[inline(always)]
    pub(in crate::raw) fn home(self, route: Route) -> &'t Bucket {
        // SAFETY: the shift leaves a position below the number of buckets.
        unsafe { &*home_address(self.tagged, route) }
    }

    /// # Safety
    ///
    /// `offset` must be `-1 - chunk`, for a chunk below the directory's length.
    #[inline(always)]
    unsafe fn directory(self, offset: isize) -> &'t AtomicPtr<()> {
        // SAFETY: `Table::new` wrote that place.
        unsafe { &*self.first().cast::<AtomicPtr<()>>().offset(offset) }
    }

    #[inline(always)]
    fn first(self) -> *mut Bucket {
        self.tagged.as_ptr().map_addr(|address| address & !SHIFT_BITS)
    }
}

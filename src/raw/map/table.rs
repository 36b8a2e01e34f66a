//! The one allocation that a reader reaches through a shard: the chunk directory, then the index.
//!
//! ```text
//!   ... | chunk 2 | chunk 1 | chunk 0 | bucket 0 | bucket 1 | ... | the directory's length
//!                                     ^ the published pointer
//! ```
//!
//! Keeping the two together is what upholds invariant 5. Buckets are 64-byte aligned, so the
//! pointer's low six bits carry the index's size, and one load gives a reader all three.
//!
//! The numbered invariants are in `raw/mod.rs`.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::atomic::Ordering::Relaxed;

use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::cpu::prefetch;
use crate::raw::index::{Bucket, Index, Tag};
use crate::raw::reclaim::Allocation;
use crate::raw::shards::{
    Memory, Table, View, ZERO_BYTES_ARE_ATOMICS, allocated_bytes, deallocate,
};
use crate::raw::slab::{EntryId, Shape};
use crate::sizes::LANES;
use crate::sync::AtomicPtr;

/// The bits of a published pointer that hold `64 - log2(buckets)`.
const SHIFT_BITS: usize = align_of::<Bucket>() - 1;

/// The owner of a table. It owns neither chunks nor entries.
pub(super) struct IndexTable {
    /// The first bucket, with the shift in its low bits.
    tagged: NonNull<()>,
}

/// The size of a table's allocation, and the first bucket's offset within it.
fn layout(buckets: usize, directory_len: usize) -> Option<(usize, usize)> {
    let directory = Layout::array::<AtomicPtr<()>>(directory_len).ok()?;
    let (front, offset) = directory.extend(Layout::array::<Bucket>(buckets).ok()?).ok()?;
    let (whole, _) = front.extend(Layout::new::<usize>()).ok()?;
    Some((whole.size(), offset))
}

impl Table for IndexTable {
    /// The number of places in the directory.
    type LayoutParams = usize;

    const LANES: usize = LANES;
    const BUCKETS_AT: Option<fn(NonNull<()>) -> usize> = Some(bucket_count);

    fn bytes(buckets: usize, directory_len: usize) -> Result<usize, TryReserveError> {
        layout(buckets, directory_len).map(|(bytes, _)| bytes).ok_or(TryReserveError::OVERFLOW)
    }

    fn in_memory(memory: Memory, buckets: usize, directory_len: usize) -> Self {
        assert!(buckets >= 2 && buckets.is_power_of_two());
        let (bytes, offset) = layout(buckets, directory_len).expect("it was allocated");
        let start = memory.into_zeroed(bytes);
        // SAFETY: the memory has `directory_len` places before `offset`, and after it `buckets`
        // buckets and a word, all aligned. Zeroes make null pointers and empty buckets. The shift is
        // 1 to 63, so adding it stays in the first bucket.
        unsafe {
            let first = start.add(offset).cast::<Bucket>();
            if !ZERO_BYTES_ARE_ATOMICS {
                for place in 1..=directory_len {
                    first.cast::<AtomicPtr<()>>().sub(place).write(AtomicPtr::new(ptr::null_mut()));
                }
                for position in 0..buckets {
                    first.add(position).write(Bucket::empty());
                }
            }
            first.add(buckets).cast::<usize>().write(directory_len);
            let shift = u64::BITS - buckets.ilog2();
            Self { tagged: first.byte_add(shift as usize).cast() }
        }
    }

    #[inline(always)]
    fn pointer(&self) -> NonNull<()> {
        self.tagged
    }

    #[inline(always)]
    fn buckets(&self) -> usize {
        bucket_count(self.tagged)
    }

    fn layout_params(&self) -> usize {
        self.directory_len()
    }

    fn heap_bytes(&self) -> usize {
        allocated_bytes(self.layout().0)
    }
}

impl IndexTable {
    fn layout(&self) -> (usize, usize) {
        layout(self.buckets(), self.directory_len()).expect("it was allocated")
    }

    #[inline(always)]
    pub(super) fn index(&self) -> Index<'_> {
        // SAFETY: the table is borrowed for as long as the index is.
        unsafe { index_at(self.tagged) }
    }

    pub(super) fn directory_len(&self) -> usize {
        // SAFETY: `in_memory` wrote it just after the buckets, and it never changes.
        unsafe { first_bucket(self.tagged).add(self.buckets()).cast::<usize>().read() }
    }

    /// Enters a chunk in the directory, before any of its entries is entered in the index.
    pub(super) fn set_chunk(&mut self, chunk: usize, address: NonNull<()>) {
        assert!(chunk < self.directory_len());
        // SAFETY: the place exists, as just checked.
        let place = unsafe { directory_at(self.tagged, !(chunk as isize)) };
        // Relaxed: readers come here only with a number from `Bucket::id`, which `set_id` stores
        // after this.
        place.store(address.as_ptr(), Relaxed);
    }
}

impl From<IndexTable> for Allocation {
    fn from(table: IndexTable) -> Self {
        unsafe fn free(tagged: NonNull<()>, _: usize) {
            drop(IndexTable { tagged });
        }
        let table = ManuallyDrop::new(table);
        // SAFETY: `free` puts the table together again, and a table's drop touches no entry.
        unsafe { Self::new(table.tagged, 0, table.heap_bytes(), free) }
    }
}

impl Drop for IndexTable {
    fn drop(&mut self) {
        let (bytes, offset) = self.layout();
        let first = first_bucket(self.tagged);
        let directory_len = self.directory_len();
        // SAFETY: this undoes `in_memory`. No reader is left: the table was never published, or its
        // grace period has passed, or the map is being dropped (invariant 6).
        unsafe {
            let directory = first.cast::<AtomicPtr<()>>().sub(directory_len);
            ptr::slice_from_raw_parts_mut(directory, directory_len).drop_in_place();
            ptr::slice_from_raw_parts_mut(first, self.buckets()).drop_in_place();
            deallocate(NonNull::new_unchecked(first.cast::<u8>().sub(offset)), bytes);
        }
    }
}

#[inline(always)]
fn shift(tagged: NonNull<()>) -> u32 {
    (tagged.addr().get() & SHIFT_BITS) as u32
}

#[inline(always)]
fn bucket_count(tagged: NonNull<()>) -> usize {
    (u64::MAX >> shift(tagged)) as usize + 1
}

#[inline(always)]
fn first_bucket(tagged: NonNull<()>) -> *mut Bucket {
    tagged.as_ptr().map_addr(|address| address & !SHIFT_BITS).cast()
}

#[inline(always)]
fn home_address(tagged: NonNull<()>, route: Route) -> *const Bucket {
    first_bucket(tagged).wrapping_add(route.home(shift(tagged)))
}

/// Starts loading a key's home bucket. This only computes an address, so the table may be gone.
#[inline(always)]
pub(super) fn prefetch_home(tagged: NonNull<()>, route: Route) {
    prefetch(home_address(tagged, route));
}

/// # Safety
///
/// The table must stay allocated for `'t`.
#[inline(always)]
unsafe fn index_at<'t>(tagged: NonNull<()>) -> Index<'t> {
    // SAFETY: the table has this many buckets, and they change only through atomics.
    Index(unsafe { slice::from_raw_parts(first_bucket(tagged), bucket_count(tagged)) })
}

/// # Safety
///
/// The table must stay allocated for `'t`, and `offset` must be `-1 - chunk` for a chunk below the
/// directory's length.
#[inline(always)]
unsafe fn directory_at<'t>(tagged: NonNull<()>, offset: isize) -> &'t AtomicPtr<()> {
    // SAFETY: the directory runs backward from the first bucket, and has that place.
    unsafe { &*first_bucket(tagged).cast::<AtomicPtr<()>>().offset(offset) }
}

/// Says of a [`View`] that it is of an [`IndexTable`] whose entries are of type `T`.
pub(in crate::raw) struct Indexed<T>(PhantomData<T>);

pub(in crate::raw) type TableView<'t, T> = View<'t, Indexed<T>>;

/// What the first step of a search came to.
pub(in crate::raw) enum AtHome<T> {
    Found(NonNull<T>),
    Absent,
    Unsettled,
}

impl<'t, T> TableView<'t, T> {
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
        let bucket = self.home(route);
        let tag = Tag::of(route);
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
    pub(super) fn index(self) -> Index<'t> {
        // SAFETY: a view's table stays allocated for `'t`.
        unsafe { index_at(self.pointer()) }
    }

    /// # Safety
    ///
    /// `id` must have been loaded from this table's index during `'t`.
    #[inline(always)]
    pub(super) unsafe fn address(self, id: EntryId) -> NonNull<T> {
        let shape = Shape::of::<T>();
        // SAFETY: the chunk was in this directory before the number was in this index
        // (invariant 5), and stays allocated as long as the entry may be read (invariant 6).
        unsafe {
            // Relaxed: ordered after `set_chunk` by the load that gave `id`.
            let chunk = directory_at(self.pointer(), id.directory_offset(shape)).load(Relaxed);
            shape.slot(NonNull::new_unchecked(chunk), id.offset(shape)).cast()
        }
    }

    #[inline(always)]
    pub(super) fn home(self, route: Route) -> &'t Bucket {
        // SAFETY: the shift leaves a position below the number of buckets.
        unsafe { &*home_address(self.pointer(), route) }
    }
}

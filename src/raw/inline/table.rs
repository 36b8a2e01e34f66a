//! The one allocation that a reader reaches through a shard: the slots, then the headers.
//!
//! ```text
//!   ... | slots of bucket 1 | slots of bucket 0 | count | header 0 | header 1 | ...
//!                                               ^ the published pointer
//! ```
//!
//! Headers lie apart from the pairs so that most misses read only them, and so that a new value
//! does not take a header's cache line from its readers.
//!
//! The numbered invariants are in `raw/inline/mod.rs`.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::slot::Slot;
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::cpu::{prefetch, prefetch_for_write};
use crate::raw::index::Pointers;
use crate::raw::index::header::{Header, Lane};
use crate::raw::reclaim::Allocation;
use crate::sizes::INLINE_LANES as LANES;
use crate::sync::AtomicU32;

const CACHE_LINE: usize = 64;

/// The number of buckets. Every lookup reads it, so it shares its cache line with nothing.
#[repr(C, align(64))]
struct Count(usize);

/// The owner of a table.
pub(super) struct Table<K, V>(NonNull<Count>, PhantomData<*mut (K, V)>);

impl<K, V> Table<K, V> {
    /// Builds a table of blank slots from each position's header.
    pub(super) fn new(
        buckets: usize,
        header: impl Fn(usize) -> Header<LANES>,
    ) -> Result<Self, TryReserveError> {
        assert!(buckets > 0);
        let (layout, offset) = Self::layout(buckets)?;
        // SAFETY: the layout holds the count, so its size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) });
        let start = start.ok_or(TryReserveError::refused(layout))?;
        // SAFETY: the layout has the slots just before `offset`, and the count and the headers from
        // there on. The count's alignment serves all three.
        unsafe {
            let count = start.add(offset).cast::<Count>();
            count.write(Count(buckets));
            let table = Self(count, PhantomData);
            Slot::<K, V>::initialise(table.view().slots_at(buckets - 1), buckets * LANES);
            (0..buckets).for_each(|at| table.view().header_at(at).write(header(at)));
            Ok(table)
        }
    }

    /// The allocation, and the count's offset within it.
    pub(super) fn layout(buckets: usize) -> Result<(Layout, usize), TryReserveError> {
        let layout = || {
            let slots = Layout::array::<u8>(buckets.checked_mul(Bucket::<K, V>::BYTES)?).ok()?;
            let (front, offset) = slots.extend(Layout::new::<Count>()).ok()?;
            Some((front.extend(Layout::array::<Header<LANES>>(buckets).ok()?).ok()?.0, offset))
        };
        layout().ok_or(TryReserveError::OVERFLOW)
    }

    fn own_layout(&self) -> (Layout, usize) {
        Self::layout(self.view().buckets()).expect("it was allocated")
    }

    #[inline(always)]
    pub(super) fn view(&self) -> View<'_, K, V> {
        View(self.0, PhantomData)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.own_layout().0.size()
    }
}

impl<K, V> From<Table<K, V>> for Allocation {
    fn from(table: Table<K, V>) -> Self {
        unsafe fn free<K, V>(count: NonNull<()>, _: usize) {
            drop(Table::<K, V>(count.cast(), PhantomData));
        }
        let table = ManuallyDrop::new(table);
        // SAFETY: `free` puts the table together again, and a table's drop makes no key or value.
        unsafe { Self::new(table.0.cast(), 0, table.heap_bytes(), free::<K, V>) }
    }
}

impl<K, V> Drop for Table<K, V> {
    fn drop(&mut self) {
        let (view, (layout, offset)) = (self.view(), self.own_layout());
        let buckets = view.buckets();
        // SAFETY: this undoes `new`. No reader is left: the table was never published, or its
        // grace period has passed, or the map is being dropped (invariant 3).
        unsafe {
            Slot::<K, V>::destroy(view.slots_at(buckets - 1), buckets * LANES);
            NonNull::slice_from_raw_parts(view.header_at(0), buckets).drop_in_place();
            alloc::dealloc(self.0.cast::<u8>().sub(offset).as_ptr(), layout);
        }
    }
}

/// Each shard's current table, as readers find it.
pub(super) struct Tables<K, V> {
    pointers: Pointers<Count>,
    /// Each table's number of buckets, for those who have no pin. Always Relaxed: it may not be
    /// that of the table just loaded, and nothing is read on the strength of it.
    sizes: Box<[AtomicU32]>,
    pairs: PhantomData<*mut (K, V)>,
}

impl<K, V> Tables<K, V> {
    /// No tables yet, for a power of two of shards. A pair that is too large fails to compile here.
    pub(super) fn new(shards: usize) -> Self {
        const { Slot::<K, V>::BYTES };
        let sizes = (0..shards).map(|_| AtomicU32::new(0)).collect();
        Self { pointers: Pointers::new(shards), sizes, pairs: PhantomData }
    }

    #[inline(always)]
    pub(super) fn shard_of(&self, route: Route) -> usize {
        self.pointers.wrap(route.shard_bits())
    }

    pub(super) fn set(&self, shard: usize, table: Option<&Table<K, V>>) {
        self.sizes[shard].store(table.map_or(0, |table| table.view().buckets() as u32), Relaxed);
        let count = table.map_or(ptr::null_mut(), |table| table.0.as_ptr());
        // Release: pairs with `view`.
        self.pointers.get(shard).store(count, Release);
    }

    /// # Safety
    ///
    /// For all of `'t` the map must live, and be pinned or held.
    #[inline(always)]
    pub(super) unsafe fn view<'t>(&self, route: Route) -> Option<View<'t, K, V>> {
        // Acquire: pairs with `set`, and shows the table with the pairs that it was built from.
        let count = self.pointers.get(route.shard_bits()).load(Acquire);
        NonNull::new(count).map(|count| View(count, PhantomData))
    }

    #[inline(always)]
    pub(super) fn buckets(&self, shard: usize) -> usize {
        self.sizes[shard].load(Relaxed) as usize
    }

    /// Starts loading a key's home bucket for a write. This only computes, so the table may be
    /// gone.
    #[inline(always)]
    pub(super) fn prefetch_home(&self, route: Route) {
        let shard = self.shard_of(route);
        // Relaxed: nothing is read through this pointer.
        let count = self.pointers.get(shard).load(Relaxed).cast::<u8>();
        let position = route.home_among(self.buckets(shard));
        prefetch(count.wrapping_offset(header_offset(position)));
        let slots = count.wrapping_offset(slots_offset::<K, V>(position));
        Bucket::<K, V>::for_each_line(slots, prefetch_for_write);
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.pointers.heap_bytes() + size_of_val(&*self.sizes)
    }
}

/// Bytes from the count to a bucket's header.
#[inline(always)]
fn header_offset(position: usize) -> isize {
    (size_of::<Count>() + position * size_of::<Header<LANES>>()) as isize
}

/// Bytes from the count to a bucket's slots.
#[inline(always)]
fn slots_offset<K, V>(position: usize) -> isize {
    !(position as isize) * Bucket::<K, V>::BYTES as isize
}

/// A table that stays allocated for `'t`.
pub(super) struct View<'t, K, V>(NonNull<Count>, PhantomData<&'t Table<K, V>>);

impl<K, V> Clone for View<'_, K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for View<'_, K, V> {}

impl<'t, K, V> View<'t, K, V> {
    #[inline(always)]
    pub(super) fn buckets(self) -> usize {
        // SAFETY: the count is written once, before there is a view.
        unsafe { self.0.as_ref().0 }
    }

    #[inline(always)]
    pub(super) fn bucket(self, position: usize) -> Bucket<'t, K, V> {
        assert!(position < self.buckets());
        // SAFETY: the position is below the number of buckets, as just checked.
        unsafe { self.bucket_unchecked(position) }
    }

    #[inline(always)]
    pub(super) fn home(self, route: Route) -> Bucket<'t, K, V> {
        // SAFETY: a home is below the number of buckets, which is not zero.
        unsafe { self.bucket_unchecked(route.home_among(self.buckets())) }
    }

    /// # Safety
    ///
    /// The position must be below the number of buckets.
    #[inline(always)]
    unsafe fn bucket_unchecked(self, position: usize) -> Bucket<'t, K, V> {
        // SAFETY: `Table::new` wrote that bucket, and it changes only through atomics.
        unsafe {
            let header = self.header_at(position).as_ref();
            Bucket { header, slots: self.slots_at(position), pairs: PhantomData }
        }
    }

    /// # Safety
    ///
    /// The position must be below the number of buckets.
    #[inline(always)]
    unsafe fn header_at(self, position: usize) -> NonNull<Header<LANES>> {
        // SAFETY: the caller promises that the bucket exists, so its header is within the table.
        unsafe { self.0.byte_offset(header_offset(position)).cast() }
    }

    /// # Safety
    ///
    /// The position must be below the number of buckets.
    #[inline(always)]
    unsafe fn slots_at(self, position: usize) -> NonNull<u8> {
        // SAFETY: the caller promises that the bucket exists, so its slots are within the table.
        unsafe { self.0.byte_offset(slots_offset::<K, V>(position)).cast() }
    }
}

/// A header and its slots.
pub(super) struct Bucket<'t, K, V> {
    pub(super) header: &'t Header<LANES>,
    slots: NonNull<u8>,
    pairs: PhantomData<&'t (K, V)>,
}

impl<'t, K, V> Bucket<'t, K, V> {
    /// Without the header.
    pub(super) const BYTES: usize = LANES * Slot::<K, V>::BYTES;

    #[inline(always)]
    pub(super) fn slot(&self, lane: Lane<LANES>) -> Slot<'t, K, V> {
        // SAFETY: a lane is below `LANES`.
        unsafe { Slot::new(self.slots.add(lane.get() * Slot::<K, V>::BYTES)) }
    }

    /// Starts loading the slots, so that they arrive with the header.
    #[inline(always)]
    pub(super) fn prefetch_slots(&self) {
        Self::for_each_line(self.slots.as_ptr(), prefetch);
    }

    /// Shows `visit` an address in each cache line of the slots that begin at `start`.
    #[inline(always)]
    fn for_each_line(start: *const u8, visit: impl Fn(*const u8)) {
        for line in 0..Self::BYTES.div_ceil(CACHE_LINE) {
            visit(start.wrapping_add(line * CACHE_LINE));
        }
        if Self::BYTES % CACHE_LINE != 0 {
            visit(start.wrapping_add(Self::BYTES - 1));
        }
    }
}

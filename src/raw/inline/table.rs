//! The one allocation that a reader reaches through a shard: the slots, then the headers.
//!
//! ```text
//!   ... | slots of bucket 1 | slots of bucket 0 | preamble | header 0 | header 1 | ...
//!                                               ^ the published pointer
//! ```
//!
//! Headers lie apart from the pairs so that most misses read only them, and so that a new value
//! does not take a header's cache line from its readers.
//!
//! The numbered invariants are in `raw/inline/mod.rs`.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::slot::{PairShape, PairSlot};
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::cpu::{prefetch, prefetch_for_write};
use crate::raw::index::header::{Header, Lane};
use crate::raw::reclaim::Allocation;
use crate::raw::shards::{
    Memory, Table, View, ZERO_BYTES_ARE_ATOMICS, allocated_bytes, deallocate,
};
use crate::sizes::INLINE_LANES as LANES;

const CACHE_LINE: usize = 64;

/// It never changes. Every lookup reads it, so it shares its cache line with nothing.
#[repr(C, align(64))]
struct Preamble {
    buckets: usize,
    shape: &'static PairShape,
}

/// The owner of a table.
pub(super) struct PairTable(NonNull<Preamble>);

/// The size of a table's allocation, and the preamble's offset within it.
fn layout(buckets: usize, shape: &PairShape) -> Option<(usize, usize)> {
    let slots = Layout::array::<u8>(buckets.checked_mul(LANES * shape.slot_bytes())?).ok()?;
    let (front, offset) = slots.extend(Layout::new::<Preamble>()).ok()?;
    let (whole, _) = front.extend(Layout::array::<Header<LANES>>(buckets).ok()?).ok()?;
    Some((whole.size(), offset))
}

impl Table for PairTable {
    type LayoutParams = &'static PairShape;

    const LANES: usize = LANES;
    const BUCKETS_AT: Option<fn(NonNull<()>) -> usize> = None;

    fn bytes(buckets: usize, shape: &'static PairShape) -> Result<usize, TryReserveError> {
        layout(buckets, shape).map(|(bytes, _)| bytes).ok_or(TryReserveError::OVERFLOW)
    }

    fn in_memory(memory: Memory, buckets: usize, shape: &'static PairShape) -> Self {
        assert!(buckets > 0);
        let (bytes, offset) = layout(buckets, shape).expect("it was allocated");
        let start = memory.into_zeroed(bytes);
        // SAFETY: the memory has the slots just before `offset`, and the preamble and the headers
        // from there on. The preamble's alignment serves all three. Zeroes make empty headers.
        unsafe {
            let table = Self(start.add(offset).cast());
            table.0.write(Preamble { buckets, shape });
            if !ZERO_BYTES_ARE_ATOMICS {
                shape.construct(table.slots(), buckets * LANES);
                for position in 0..buckets {
                    table.headers().add(position).write(Header::empty());
                }
            }
            table
        }
    }

    #[inline(always)]
    fn pointer(&self) -> NonNull<()> {
        self.0.cast()
    }

    #[inline(always)]
    fn buckets(&self) -> usize {
        self.preamble().buckets
    }

    fn layout_params(&self) -> &'static PairShape {
        self.preamble().shape
    }

    fn heap_bytes(&self) -> usize {
        allocated_bytes(self.layout().0)
    }
}

impl PairTable {
    #[inline(always)]
    fn preamble(&self) -> &Preamble {
        // SAFETY: `in_memory` wrote it, and it never changes.
        unsafe { self.0.as_ref() }
    }

    fn layout(&self) -> (usize, usize) {
        layout(self.buckets(), self.layout_params()).expect("it was allocated")
    }

    /// The lowest slot, which is the last bucket's.
    fn slots(&self) -> NonNull<u8> {
        // SAFETY: all the slots lie just before the preamble.
        unsafe {
            self.0.cast::<u8>().sub(self.buckets() * LANES * self.layout_params().slot_bytes())
        }
    }

    fn headers(&self) -> NonNull<Header<LANES>> {
        // SAFETY: the headers follow the preamble.
        unsafe { self.0.add(1).cast() }
    }
}

impl From<PairTable> for Allocation {
    fn from(table: PairTable) -> Self {
        unsafe fn free(preamble: NonNull<()>, _: usize) {
            drop(PairTable(preamble.cast()));
        }
        let table = ManuallyDrop::new(table);
        // SAFETY: `free` puts the table together again, and a table's drop makes no key or value.
        unsafe { Self::new(table.pointer(), 0, table.heap_bytes(), free) }
    }
}

impl Drop for PairTable {
    fn drop(&mut self) {
        let (bytes, offset) = self.layout();
        // SAFETY: this undoes `in_memory`. No reader is left: the table was never published, or its
        // grace period has passed, or the map is being dropped (invariant 3).
        unsafe {
            self.layout_params().destroy(self.slots(), self.buckets() * LANES);
            NonNull::slice_from_raw_parts(self.headers(), self.buckets()).drop_in_place();
            deallocate(self.0.cast::<u8>().sub(offset), bytes);
        }
    }
}

/// Starts loading a key's home bucket for a write. This only computes addresses, so the table may be
/// gone, or have another number of buckets.
#[inline(always)]
pub(super) fn prefetch_home<K, V>(table: *const (), buckets: usize, route: Route) {
    let table = table.cast::<u8>();
    let position = route.home_among(buckets);
    prefetch(table.wrapping_offset(header_offset(position)));
    let slots = table.wrapping_offset(slots_offset::<K, V>(position));
    PairBucket::<K, V>::for_each_line(slots, prefetch_for_write);
}

/// Bytes from the preamble to a bucket's header.
#[inline(always)]
fn header_offset(position: usize) -> isize {
    (size_of::<Preamble>() + position * size_of::<Header<LANES>>()) as isize
}

/// Bytes from the preamble to a bucket's slots.
#[inline(always)]
fn slots_offset<K, V>(position: usize) -> isize {
    !(position as isize) * PairBucket::<K, V>::BYTES as isize
}

/// Says of a [`View`] that it is of a [`PairTable`] with pairs of these types.
pub(super) struct Pairs<K, V>(PhantomData<(K, V)>);

pub(super) type PairView<'t, K, V> = View<'t, Pairs<K, V>>;

impl<'t, K, V> PairView<'t, K, V> {
    #[inline(always)]
    pub(super) fn buckets(self) -> usize {
        // SAFETY: the preamble is written once, before there is a view.
        unsafe { self.pointer().cast::<Preamble>().as_ref() }.buckets
    }

    /// A copy with every pair in the same slot.
    ///
    /// # Safety
    ///
    /// The table must have no writer meanwhile, or the copy could have torn pairs.
    pub(super) unsafe fn duplicate(self) -> Result<PairTable, TryReserveError> {
        let copy = PairTable::empty(self.buckets(), const { &PairShape::of::<K, V>() })?;
        // SAFETY: it has just been made with the shape of these types.
        let view = unsafe { PairView::<K, V>::of(&copy) };
        for position in 0..self.buckets() {
            let from = self.bucket(position);
            let to = view.bucket(position);
            to.header.copy_from(from.header);
            for lane in (0..LANES).map(Lane::new) {
                to.slot(lane).store(from.slot(lane).load());
            }
        }
        Ok(copy)
    }

    #[inline(always)]
    pub(super) fn bucket(self, position: usize) -> PairBucket<'t, K, V> {
        assert!(position < self.buckets());
        // SAFETY: the position is below the number of buckets, as just checked.
        unsafe { self.bucket_unchecked(position) }
    }

    #[inline(always)]
    pub(super) fn home(self, route: Route) -> PairBucket<'t, K, V> {
        // SAFETY: a home is below the number of buckets, which is not zero.
        unsafe { self.bucket_unchecked(route.home_among(self.buckets())) }
    }

    /// # Safety
    ///
    /// The position must be below the number of buckets.
    #[inline(always)]
    unsafe fn bucket_unchecked(self, position: usize) -> PairBucket<'t, K, V> {
        // SAFETY: the bucket exists, so its header and its slots are within the table. They change
        // only through atomics.
        unsafe {
            let header = self.pointer().byte_offset(header_offset(position)).cast().as_ref();
            let slots = self.pointer().byte_offset(slots_offset::<K, V>(position)).cast();
            PairBucket { header, slots, pairs: PhantomData }
        }
    }
}

/// A header and its slots.
pub(super) struct PairBucket<'t, K, V> {
    pub(super) header: &'t Header<LANES>,
    slots: NonNull<u8>,
    pairs: PhantomData<&'t (K, V)>,
}

impl<'t, K, V> PairBucket<'t, K, V> {
    /// Without the header.
    pub(super) const BYTES: usize = LANES * PairSlot::<K, V>::BYTES;

    #[inline(always)]
    pub(super) fn slot(&self, lane: Lane<LANES>) -> PairSlot<'t, K, V> {
        // SAFETY: a lane is below `LANES`.
        unsafe { PairSlot::new(self.slots.add(lane.get() * PairSlot::<K, V>::BYTES)) }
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

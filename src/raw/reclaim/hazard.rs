//! Hazard slots, in which readers announce what they are using so that no sweep drops it.
//!
//! A slot is a hazard pointer with two words: a *scope*, which says which map it is about, and a
//! target. For an *entry hazard* the target is the entry's address. For a *map hazard* it is a
//! ticket, and the hazard covers all that gets a later one.
//!
//! Slots come in blocks, which belong to no thread and no map, so a reference can outlive either. A
//! participant fills one block at a time. It *abandons* the block when that is full or when it
//! deregisters, and an abandoned block is freed once its last slot has been emptied.
//!
//! The numbered invariants are in `raw/reclaim/mod.rs`.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::CachePadded;

use crate::sizes::LINE_PAIRS;
use crate::sync::before_release;
use crate::sync::domain::{AtomicBool, AtomicPtr, AtomicU64};

/// What a slot is about: nothing, one entry of some map, or all of some map. A map's scopes are
/// never used again, so a reference that is leaked protects nothing in a later map.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Scope(u64);

impl Scope {
    pub(super) const EMPTY: Self = Self(0);

    /// The scope of the entry hazards of the domain's `n`th map. It is even, and not zero.
    pub(super) fn entry_of_map(n: u64) -> Self {
        Self(2 * n + 2)
    }

    /// The scope of the same map's map hazards.
    #[inline(always)]
    pub(super) fn whole_map(self) -> Self {
        Self(self.0 | 1)
    }
}

/// The target of an entry hazard. It is never zero.
#[inline(always)]
pub(super) fn address_of<T>(entry: NonNull<T>) -> u64 {
    entry.addr().get() as u64
}

pub(super) struct HazardSlot {
    scope: AtomicU64,
    target: AtomicU64,
}

impl HazardSlot {
    fn new() -> Self {
        Self { scope: AtomicU64::new(Scope::EMPTY.0), target: AtomicU64::new(0) }
    }

    #[inline(always)]
    pub(super) fn scope(&self) -> Scope {
        // Acquire: pairs with `Hazard::drop`, which puts the reader's accesses before whatever is
        // done because it has gone, and with `fill`, which shows the target.
        Scope(self.scope.load(Acquire))
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.scope() == Scope::EMPTY
    }

    /// To be read after the scope. If the hazard has ended in between, this may be the target of a
    /// later one, of any scope. That can only make a sweep keep more than it need.
    #[inline]
    pub(super) fn target(&self) -> u64 {
        // Acquire: pairs with `set_target`.
        self.target.load(Acquire)
    }

    #[inline(always)]
    fn set_target(&self, target: u64) {
        // Release: pairs with `target`. A sweep may learn from this store that the old target is no
        // longer being read.
        self.target.store(target, Release);
    }

    /// # Safety
    ///
    /// The slot must be an empty one of the caller's own block.
    #[inline(always)]
    pub(super) unsafe fn fill(&self, scope: Scope, target: u64) -> Hazard {
        self.set_target(target);
        // Release: pairs with `scope`. A sweep may first learn from this store that the slot's last
        // hazard has ended.
        self.scope.store(scope.0, Release);
        Hazard(NonNull::from(self))
    }
}

/// A filled slot, which this empties when it is dropped. It has no lifetime and its drop touches no
/// map, so a type that contains one may still be in scope when its map is moved or dropped.
pub(in crate::raw) struct Hazard(NonNull<HazardSlot>);

// SAFETY: a slot is two atomics, and any thread may empty it (invariant 4). Its block is not freed
// before that.
unsafe impl Send for Hazard {}
// SAFETY: a shared hazard gives access to nothing.
unsafe impl Sync for Hazard {}

impl Hazard {
    #[inline(always)]
    pub(super) fn retarget(&mut self, target: u64) {
        before_release();
        // SAFETY: a block is freed only when all its slots are empty.
        let slot = unsafe { self.0.as_ref() };
        slot.set_target(target);
    }
}

impl Drop for Hazard {
    #[inline(always)]
    fn drop(&mut self) {
        before_release();
        // SAFETY: as in `retarget`. The store is the last use of the slot.
        let slot = unsafe { self.0.as_ref() };
        // Release: pairs with `HazardSlot::scope`.
        slot.scope.store(Scope::EMPTY.0, Release);
    }
}

/// Slots that are tried together, so that a thread with two references at once needs no search.
pub(super) type SlotPair = [HazardSlot; 2];

pub(super) struct HazardBlock {
    cache_lines: Box<[CachePadded<[SlotPair; LINE_PAIRS]>]>,
    is_abandoned: AtomicBool,
    /// The next block in the `HazardList`. Always Relaxed: it is stored before the block is pushed,
    /// or under the list's exclusive lock.
    pub(super) next: AtomicPtr<HazardBlock>,
}

impl HazardBlock {
    pub(super) fn new(cache_lines: usize) -> Self {
        let new_pair = |_| [HazardSlot::new(), HazardSlot::new()];
        let new_line = |_| CachePadded::new(std::array::from_fn(new_pair));
        Self {
            cache_lines: (0..cache_lines).map(new_line).collect(),
            is_abandoned: AtomicBool::new(false),
            next: AtomicPtr::new(ptr::null_mut()),
        }
    }

    pub(super) fn pairs(&self) -> impl Iterator<Item = &SlotPair> + Clone {
        self.cache_lines.iter().flat_map(|line| line.iter())
    }

    #[inline]
    pub(super) fn for_each_slot(&self, mut visit: impl FnMut(&HazardSlot)) {
        for line in &self.cache_lines {
            for slot in line.as_flattened() {
                visit(slot);
            }
        }
    }

    /// # Safety
    ///
    /// The block must be the caller's, from `HazardList::add_block`, and it must not use it again.
    pub(super) unsafe fn abandon(block: NonNull<Self>) {
        // SAFETY: it is allocated up to the store.
        let block = unsafe { block.as_ref() };
        // Release: pairs with `is_abandoned_and_empty`.
        block.is_abandoned.store(true, Release);
    }

    /// If so, nobody will use the block again.
    pub(super) fn is_abandoned_and_empty(&self) -> bool {
        // Acquire: pairs with `abandon`, and shows every slot that the participant filled.
        self.is_abandoned.load(Acquire) && self.pairs().flatten().all(HazardSlot::is_empty)
    }
}

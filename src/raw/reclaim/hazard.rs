//! Hazard slots: where references say what they hold, and how a sweep reads that.
//!
//! Slots come in blocks, on one list for the domain, so a slot outlives both its thread and its
//! map. A participant fills one block at a time. It *abandons* the block when that is full or when
//! it is retired, and an abandoned block is freed once its last slot has been emptied.
//!
//! The numbered invariants are in `raw/reclaim/mod.rs`.

use std::iter::successors;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::epoch::Ticket;
use crate::sizes::{BLOCK_LINES, LINE_PAIRS};
use crate::sync::domain::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, RwLock};
use crate::sync::{before_release, briefly};

/// What a slot holds: nothing, an address in some map, or all of some map. A map's scopes are never
/// used again, so a reference that is leaked or that outlasts its map holds nothing in a later map.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Scope(u64);

impl Scope {
    const EMPTY: Self = Self(0);

    /// An address in the `n`th map of the domain.
    pub(super) fn address_in_map(n: u64) -> Self {
        Self(2 * n + 2)
    }

    /// All of the same map.
    #[inline(always)]
    pub(super) fn widened(self) -> Self {
        Self(self.0 | 1)
    }
}

pub(super) struct Slot {
    scope: AtomicU64,
    /// The address, or the latest ticket when the hold of a map began.
    target: AtomicU64,
}

impl Slot {
    fn new() -> Self {
        Self { scope: AtomicU64::new(Scope::EMPTY.0), target: AtomicU64::new(0) }
    }

    #[inline(always)]
    fn scope(&self) -> Scope {
        // Acquire: pairs with `Hazard::drop`, which puts the holder's reads before whatever is done
        // on the strength of its absence, and with `fill`, which shows the target.
        Scope(self.scope.load(Acquire))
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.scope() == Scope::EMPTY
    }

    /// The target, if the slot has this scope. It may be a later hold's, if this one has ended.
    fn target_in(&self, scope: Scope) -> Option<u64> {
        // Acquire: pairs with `set_target`.
        (self.scope() == scope).then(|| self.target.load(Acquire))
    }

    #[inline(always)]
    fn set_target(&self, target: u64) {
        // Release: pairs with `target_in`. A sweep may learn from this store that the old target is
        // no longer being read.
        self.target.store(target, Release);
    }

    /// # Safety
    ///
    /// The slot must be an empty one of the caller's own block.
    #[inline(always)]
    pub(super) unsafe fn fill(&self, scope: Scope, target: u64) -> Hazard {
        self.set_target(target);
        // Release: pairs with `scope`. A sweep may first learn from this store that the slot's last
        // hold has ended.
        self.scope.store(scope.0, Release);
        Hazard(NonNull::from(self))
    }
}

/// A filled slot. It has no lifetime and its drop touches no map, so a type that contains one may
/// still be in scope when its map is moved or dropped.
pub(in crate::raw) struct Hazard(NonNull<Slot>);

// SAFETY: a slot is two atomics, and stays allocated until it is emptied (invariant 4).
unsafe impl Send for Hazard {}
// SAFETY: a shared hazard gives access to nothing.
unsafe impl Sync for Hazard {}

impl Hazard {
    #[inline(always)]
    pub(super) fn retarget(&mut self, target: u64) {
        before_release();
        // SAFETY: a block is freed only when all its slots are empty.
        unsafe { self.0.as_ref() }.set_target(target);
    }
}

impl Drop for Hazard {
    #[inline(always)]
    fn drop(&mut self) {
        before_release();
        // SAFETY: as in `retarget`. The store is the last use of the slot.
        // Release: pairs with `Slot::scope`.
        unsafe { self.0.as_ref() }.scope.store(Scope::EMPTY.0, Release);
    }
}

/// Slots that are tried together, so that two holds at once need no search.
pub(super) type Pair = [Slot; 2];

pub(super) struct Block {
    lines: Box<[CachePadded<[Pair; LINE_PAIRS]>]>,
    abandoned: AtomicBool,
    /// Always Relaxed: it is stored before the block is pushed, or under the write lock.
    next: AtomicPtr<Block>,
}

impl Block {
    pub(super) fn pairs(&self) -> impl Iterator<Item = &Pair> + Clone {
        self.lines.iter().flat_map(|line| line.iter())
    }

    fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.pairs().flatten()
    }

    pub(super) fn has(&self, scope: Scope) -> bool {
        self.slots().any(|slot| slot.scope() == scope)
    }

    /// # Safety
    ///
    /// The block must be the caller's, from `add_block`, and the caller must not use it again.
    pub(super) unsafe fn abandon(block: NonNull<Self>) {
        // SAFETY: it is allocated up to this store.
        // Release: pairs with `is_spent`.
        unsafe { block.as_ref() }.abandoned.store(true, Release);
    }

    /// Whether nobody will use the block again.
    fn is_spent(&self) -> bool {
        // Acquire: pairs with `abandon`, and shows every slot that the owner filled.
        self.abandoned.load(Acquire) && self.slots().all(Slot::is_empty)
    }
}

/// What the slots hold of one map.
pub(super) struct Holds {
    /// Whatever has a later ticket is held by a hold of the whole map.
    pub(super) free_until: Ticket,
    /// Sorted.
    addresses: Vec<u64>,
}

impl Holds {
    #[inline]
    pub(super) fn has(&self, address: NonNull<()>) -> bool {
        self.addresses.binary_search(&(address.addr().get() as u64)).is_ok()
    }
}

/// A domain's blocks.
pub(super) struct Registry {
    /// Blocks are pushed with no lock.
    head: AtomicPtr<Block>,
    /// Shared to walk the list, and exclusive to take blocks off it. It is only ever tried.
    walk: RwLock<()>,
    /// Blocks that may yet be added before the list is pruned. Always Relaxed: it decides only
    /// when.
    allowance: AtomicUsize,
}

impl Registry {
    pub(super) fn new() -> Self {
        let head = AtomicPtr::new(ptr::null_mut());
        Self { head, walk: RwLock::new(()), allowance: AtomicUsize::new(0) }
    }

    /// A block for the caller to fill. It stays allocated until the caller abandons it. A
    /// participant's first is small, since every sweep reads it.
    pub(super) fn add_block(&self, is_first: bool) -> NonNull<Block> {
        // Sweeps prune too, but a process may only read.
        if self.allowance.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_err() {
            self.prune();
        }
        let line = |_| CachePadded::new(std::array::from_fn(|_| [Slot::new(), Slot::new()]));
        let block = Box::new(Block {
            lines: (0..if is_first { 1 } else { BLOCK_LINES }).map(line).collect(),
            abandoned: AtomicBool::new(false),
            next: AtomicPtr::new(ptr::null_mut()),
        });
        let block = NonNull::from(Box::leak(block));
        // SAFETY: the block is new.
        unsafe { self.push(block) };
        block
    }

    /// Reads every slot. It gives up if another thread is pruning the list and is slow about it.
    pub(super) fn scan(&self, entries: Scope) -> Option<Holds> {
        let shared = briefly(|| self.walk.try_read())?;
        // SAFETY: only `prune` frees a block, under the write lock, and none is used past `shared`.
        let follow = |link: &AtomicPtr<Block>, order| unsafe { link.load(order).as_ref() };
        // Acquire: pairs with the `push` of this block and, since the head changes only by
        // read-modify-writes, of all that follow it.
        let blocks = || successors(follow(&self.head, Acquire), |it| follow(&it.next, Relaxed));
        let targets =
            |scope| blocks().flat_map(Block::slots).filter_map(move |it| it.target_in(scope));
        // In this order: an iterator fills its item's slot before it empties its own (invariant 3).
        let free_until = Ticket(targets(entries.widened()).min().unwrap_or(u64::MAX));
        let mut addresses = Vec::new();
        targets(entries).for_each(|address| addresses.push(address));
        let has_spent_blocks = blocks().any(Block::is_spent);
        drop(shared);

        if has_spent_blocks {
            self.prune();
        }
        addresses.sort_unstable();
        Some(Holds { free_until, addresses })
    }

    /// # Safety
    ///
    /// The block must be allocated, and not on the list.
    unsafe fn push(&self, block: NonNull<Block>) {
        // Release: pairs with `scan` and `prune`. Relaxed: nothing is read through the old head.
        let _ = self.head.fetch_update(Release, Relaxed, |head| {
            // SAFETY: the caller promises that it is allocated.
            unsafe { block.as_ref() }.next.store(head, Relaxed);
            Some(block.as_ptr())
        });
    }

    /// Frees the spent blocks, unless another thread is walking the list.
    fn prune(&self) {
        let Some(_exclusive) = self.walk.try_write() else { return };
        // Acquire: as in `scan`.
        let (mut rest, mut kept) = (self.head.swap(ptr::null_mut(), Acquire), 0);
        while let Some(block) = NonNull::new(rest) {
            // SAFETY: the block has left the list and nobody is walking it. A spent one has no
            // owner and no hazard either.
            unsafe {
                rest = block.as_ref().next.load(Relaxed);
                if block.as_ref().is_spent() {
                    drop(Box::from_raw(block.as_ptr()));
                } else {
                    self.push(block);
                    kept += 1;
                }
            }
        }
        // The next pruning waits for as many new blocks as were kept, so each costs constant time.
        self.allowance.store(kept, Relaxed);
    }
}

impl Drop for Registry {
    fn drop(&mut self) {
        self.prune();
    }
}

//! The list of all a domain's blocks of hazard slots. Participants add blocks, a sweep *scans* them
//! all, and blocks that nobody will use again are *pruned*.
//!
//! The numbered invariants are in `raw/reclaim/mod.rs`.

use std::iter::successors;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::hazard::{HazardBlock, Scope};
use super::scan::{AddressSet, Scan};
use super::ticket::Ticket;
use super::try_lock::TryLock;
use crate::sync::domain::{AtomicBool, AtomicPtr, AtomicUsize};
use crate::sync::{before_scan, briefly};

/// With this many blocks to free, pruning goes ahead of new scans. Fewer slow a scan only a little.
const URGENT_BLOCKS: usize = 64;

pub(super) struct HazardList {
    /// Blocks are pushed with no lock.
    head: AtomicPtr<HazardBlock>,
    /// Shared to scan the list, and exclusive to prune it.
    lock: TryLock<()>,
    /// Always Relaxed, and an update may be lost: it decides only when the list is pruned.
    additions_until_pruning: AtomicUsize,
    /// While this is set no scan begins, so that scans which overlap cannot keep the list from
    /// being pruned. Always Relaxed, for the same reason.
    is_pruning_urgent: AtomicBool,
}

impl HazardList {
    pub(super) fn new() -> Self {
        Self {
            head: AtomicPtr::new(ptr::null_mut()),
            lock: TryLock::new(()),
            additions_until_pruning: AtomicUsize::new(0),
            is_pruning_urgent: AtomicBool::new(false),
        }
    }

    /// A block for the caller to fill. It stays allocated until the caller abandons it.
    pub(super) fn add_block(&self, cache_lines: usize) -> NonNull<HazardBlock> {
        // Sweeps prune too, but a process that only reads never sweeps.
        match self.additions_until_pruning.load(Relaxed).checked_sub(1) {
            Some(left) => self.additions_until_pruning.store(left, Relaxed),
            None => _ = self.try_prune(),
        }
        let block = NonNull::from(Box::leak(Box::new(HazardBlock::new(cache_lines))));
        // SAFETY: the block is new, and is a chain of one.
        unsafe { self.push(block, block) };
        block
    }

    /// Reads every slot, for the map whose entry hazards have this scope. It gives up after a few
    /// microseconds if the list is being pruned, or urgently needs to be and cannot be yet.
    pub(super) fn scan(&self, entry_scope: Scope) -> Option<Scan> {
        before_scan();
        let read = || {
            // SAFETY: the shared lock is held for as long as this lives.
            unsafe { LockedBlocks::new(&self.head) }.read(entry_scope)
        };
        let try_read = || {
            if self.is_pruning_urgent.load(Relaxed) {
                self.try_prune()?;
            }
            self.lock.try_shared(read)
        };
        let (uncovered_until, entries) = briefly(try_read)?;
        if entries.blocks_to_free >= URGENT_BLOCKS {
            self.is_pruning_urgent.store(true, Relaxed);
        }
        if entries.blocks_to_free > 0 {
            self.try_prune();
        }
        let addresses = AddressSet::new(&entries.addresses);
        Some(Scan { uncovered_until, addresses, hazards: entries.hazards_of_any_map })
    }

    /// Puts a chain of blocks at the head of the list.
    ///
    /// # Safety
    ///
    /// The blocks must be allocated and not on the list, and `next` must lead from `first` to
    /// `last`.
    unsafe fn push(&self, first: NonNull<HazardBlock>, last: NonNull<HazardBlock>) {
        // SAFETY: the caller promises that it is allocated.
        let last = unsafe { last.as_ref() };
        let link_to = |head| {
            last.next.store(head, Relaxed);
            Some(first.as_ptr())
        };
        // It retries only if another thread changes the head within those two instructions. Between
        // its changes that thread has to allocate and fill a block, so it cannot keep this one out.
        // Release: pairs with `LockedBlocks::iter` and `prune`.
        // Relaxed: nothing is read through the old head.
        let _ = self.head.fetch_update(Release, Relaxed, link_to);
    }

    /// Prunes the list, unless another thread is using it. Each later scan that meets a block to
    /// free tries again.
    fn try_prune(&self) -> Option<()> {
        // SAFETY: it runs under the exclusive lock.
        self.lock.try_exclusive(|()| unsafe { self.prune() })
    }

    /// Takes the whole list, frees its abandoned and empty blocks, and pushes the others back.
    ///
    /// # Safety
    ///
    /// The caller must hold the exclusive lock.
    unsafe fn prune(&self) {
        // Acquire: as in `LockedBlocks::iter`.
        let mut rest = self.head.swap(ptr::null_mut(), Acquire);
        let mut first_kept = ptr::null_mut();
        let mut last_kept = None;
        let mut kept = 0;
        while let Some(address) = NonNull::new(rest) {
            // SAFETY: only this function frees a block.
            let block = unsafe { address.as_ref() };
            rest = block.next.load(Relaxed);
            if block.is_abandoned_and_empty() {
                // SAFETY: `add_block` made it from a box. It has left the list, nobody is scanning,
                // and it has no participant and no hazard.
                drop(unsafe { Box::from_raw(address.as_ptr()) });
            } else {
                block.next.store(first_kept, Relaxed);
                first_kept = address.as_ptr();
                last_kept = last_kept.or(Some(address));
                kept += 1;
            }
        }
        if let (Some(first), Some(last)) = (NonNull::new(first_kept), last_kept) {
            // SAFETY: the loop has chained the blocks that it kept.
            unsafe { self.push(first, last) };
        }
        // Waiting for as many new blocks as were kept makes pruning cost constant time for each.
        self.additions_until_pruning.store(kept, Relaxed);
        self.is_pruning_urgent.store(false, Relaxed);
    }
}

impl Drop for HazardList {
    fn drop(&mut self) {
        self.try_prune();
    }
}

/// The list, while no block can be freed.
struct LockedBlocks<'l> {
    head: &'l AtomicPtr<HazardBlock>,
}

/// What the second pass of a scan finds.
#[derive(Default)]
struct EntryHazards {
    addresses: Vec<u64>,
    hazards_of_any_map: usize,
    blocks_to_free: usize,
}

impl<'l> LockedBlocks<'l> {
    /// # Safety
    ///
    /// The caller must hold the lock of the list that has this head until it drops the result.
    unsafe fn new(head: &'l AtomicPtr<HazardBlock>) -> Self {
        Self { head }
    }

    /// The blocks that are on the list now. New ones go in front, so it ends however many come.
    fn iter(&self) -> impl Iterator<Item = &HazardBlock> {
        // Acquire: pairs with the `push` of this block and, since the head changes only by
        // read-modify-writes, of all that follow it.
        let first = self.head.load(Acquire);
        // SAFETY: a block is freed only under the exclusive lock.
        unsafe { successors(first.as_ref(), |block| block.next.load(Relaxed).as_ref()) }
    }

    fn read(&self, entry_scope: Scope) -> (Ticket, EntryHazards) {
        let map_scope = entry_scope.whole_map();
        // The map hazards come first (invariant 3). An iterator sets its item's hazard before it
        // ends its own, so in the other order a scan could miss both.
        let uncovered_until = self.read_map_hazards(map_scope);
        let entries = self.read_entry_hazards(entry_scope);
        (uncovered_until, entries)
    }

    /// The ticket at which the oldest of them began.
    fn read_map_hazards(&self, map_scope: Scope) -> Ticket {
        let mut uncovered_until = Ticket::NEVER;
        for block in self.iter() {
            block.for_each_slot(|slot| {
                if slot.scope() == map_scope {
                    uncovered_until = uncovered_until.min(Ticket(slot.target()));
                }
            });
        }
        uncovered_until
    }

    fn read_entry_hazards(&self, entry_scope: Scope) -> EntryHazards {
        let mut found = EntryHazards::default();
        for block in self.iter() {
            block.for_each_slot(|slot| {
                let scope = slot.scope();
                found.hazards_of_any_map += usize::from(scope != Scope::EMPTY);
                if scope == entry_scope {
                    found.addresses.push(slot.target());
                }
            });
            found.blocks_to_free += usize::from(block.is_abandoned_and_empty());
        }
        found
    }
}

#[cfg(all(test, not(all(loom, feature = "loom"))))]
mod tests {
    use super::*;

    #[test]
    fn scans_that_overlap_cannot_keep_many_blocks_from_being_freed() {
        let list = HazardList::new();
        let scope = Scope::entry_of_map(0);
        for block in Vec::from_iter((0..URGENT_BLOCKS).map(|_| list.add_block(1))) {
            // SAFETY: it is this test's, and is not used again.
            unsafe { HazardBlock::abandon(block) };
        }
        let beside_another_scan = || {
            assert!(list.scan(scope).is_some());
            assert!(list.scan(scope).is_none(), "a new scan would keep the lock shared");
        };
        list.lock.try_shared(beside_another_scan).unwrap();

        assert!(list.scan(scope).is_some());
        assert!(list.head.load(Relaxed).is_null());
        assert!(list.lock.try_shared(|| list.scan(scope).is_some()).unwrap());
    }
}

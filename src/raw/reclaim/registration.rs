//! What a participant needs in order to protect reads: a handle of the collector to pin, and a
//! block of hazard slots to fill. One thread at a time uses it, and every sweep visits both.

use std::cell::Cell;
use std::ptr::NonNull;

use super::epoch::{EpochHandle, Epochs};
use super::hazard::{Hazard, HazardBlock, HazardSlot, Scope, SlotPair};
use super::hazard_list::HazardList;
use crate::sizes::BLOCK_LINES;

pub(super) struct Registration {
    pub(super) handle: EpochHandle,
    /// The slots of `block` to try first.
    cursor: Cell<NonNull<SlotPair>>,
    /// It stays allocated until this abandons it.
    block: Cell<NonNull<HazardBlock>>,
    list: NonNull<HazardList>,
}

impl Registration {
    /// # Safety
    ///
    /// The list must outlive the result, and not move.
    pub(super) unsafe fn new(epochs: &Epochs, list: &HazardList) -> Self {
        // The first block is small, since every sweep reads it and most threads need no more.
        let block = list.add_block(1);
        // SAFETY: the block has just been added, and is not abandoned.
        let first_pair = unsafe { block.as_ref() }.pairs().next().expect("a block has slots");
        Self {
            handle: epochs.register(),
            cursor: Cell::new(first_pair.into()),
            block: Cell::new(block),
            list: NonNull::from(list),
        }
    }

    /// Fills an empty slot.
    #[inline(always)]
    pub(super) fn set_hazard(&self, scope: Scope, target: u64) -> Hazard {
        // SAFETY: the cursor is in our block, which is not abandoned.
        let [first, second] = unsafe { self.cursor.get().as_ref() };
        let slot = if first.is_empty() {
            first
        } else if second.is_empty() {
            second
        } else {
            self.find_slot()
        };
        // SAFETY: the slot is empty and in our block, and no other thread fills those.
        unsafe { slot.fill(scope, target) }
    }

    /// Moves the cursor on to an empty slot, in a new block if this one has none.
    #[cold]
    #[inline(never)]
    fn find_slot(&self) -> &HazardSlot {
        if let Some(slot) = self.find_slot_in_block() {
            return slot;
        }
        // SAFETY: the caller of `new` promised that the list outlives this.
        let list = unsafe { self.list.as_ref() };
        let full_block = self.block.replace(list.add_block(BLOCK_LINES));
        let slot = self.find_slot_in_block().expect("a new block is empty");
        // SAFETY: the block was ours, and the cursor has left it.
        unsafe { HazardBlock::abandon(full_block) };
        slot
    }

    /// Searches from the cursor to the end of the block, and then from its start.
    fn find_slot_in_block(&self) -> Option<&HazardSlot> {
        // SAFETY: the block is not abandoned.
        let pairs = unsafe { self.block.get().as_ref() }.pairs();
        let cursor = self.cursor.get();
        let after_cursor = pairs.clone().skip_while(|&pair| NonNull::from(pair) <= cursor);
        for pair in after_cursor.chain(pairs) {
            if let Some(slot) = pair.iter().find(|slot| slot.is_empty()) {
                self.cursor.set(pair.into());
                return Some(slot);
            }
        }
        None
    }
}

impl Drop for Registration {
    /// The hazards that it set stay set.
    fn drop(&mut self) {
        // SAFETY: the block is ours, and nothing uses it through this again.
        unsafe { HazardBlock::abandon(self.block.get()) };
    }
}

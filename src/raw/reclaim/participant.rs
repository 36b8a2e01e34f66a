//! What a call needs in order to protect what it reads: a handle of the collector to pin, and a
//! block of hazard slots to fill. One thread at a time uses it.

use std::cell::Cell;
use std::ptr::NonNull;

use super::domain::Domain;
use super::epoch::LocalHandle;
use super::hazard::{Block, Hazard, Pair, Registry, Scope, Slot};

pub(super) struct Participant {
    pub(super) handle: LocalHandle,
    /// The slots of `block` to try first.
    cursor: Cell<NonNull<Pair>>,
    /// It stays allocated until this participant abandons it.
    block: Cell<NonNull<Block>>,
    /// That of the domain, which owns this participant.
    registry: NonNull<Registry>,
}

impl Participant {
    pub(super) fn new(domain: &Domain) -> Self {
        let block = domain.hazards.add_block(true);
        Self {
            handle: domain.epochs.register(),
            // SAFETY: the block has just been added, and is not abandoned.
            cursor: Cell::new(unsafe { block.as_ref() }.pairs().next().expect("a pair").into()),
            block: Cell::new(block),
            registry: NonNull::from(&domain.hazards),
        }
    }

    /// Whether one of the slots that it filled most recently still has this scope.
    pub(super) fn has_lately_filled(&self, scope: Scope) -> bool {
        // SAFETY: the block is not abandoned.
        unsafe { self.block.get().as_ref() }.has(scope)
    }

    #[inline(always)]
    pub(super) fn fill(&self, scope: Scope, target: u64) -> Hazard {
        // SAFETY: the cursor is in our block, and the slot that is chosen is empty.
        unsafe {
            let [first, second] = self.cursor.get().as_ref();
            let slot = if first.is_empty() {
                first
            } else if second.is_empty() {
                second
            } else {
                self.find_slot()
            };
            slot.fill(scope, target)
        }
    }

    /// Moves the cursor on to an empty slot, in a new block if this one has none.
    #[cold]
    #[inline(never)]
    fn find_slot(&self) -> &Slot {
        loop {
            let (block, cursor) = (self.block.get(), self.cursor.get());
            // SAFETY: the block is ours until it is abandoned below, and the domain outlives us.
            let (pairs, registry) = unsafe { (block.as_ref().pairs(), self.registry.as_ref()) };
            let onward = pairs.clone().skip_while(|&pair| NonNull::from(pair) <= cursor);
            for pair in onward.chain(pairs) {
                if let Some(slot) = pair.iter().find(|slot| slot.is_empty()) {
                    self.cursor.set(pair.into());
                    return slot;
                }
            }
            self.block.set(registry.add_block(false));
            // SAFETY: the next turn moves the cursor out of it, and nothing else refers to it.
            unsafe { Block::abandon(block) };
        }
    }
}

impl Drop for Participant {
    /// The slots that it filled stay filled.
    fn drop(&mut self) {
        // SAFETY: the block is this participant's, which ends here.
        unsafe { Block::abandon(self.block.get()) };
    }
}

//! Dropping what has waited long enough. Writers do it, after they have unlocked.

use std::mem::needs_drop;

use super::Shards;
use crate::raw::reclaim::{Activity, Destroyer, epoch};
use crate::raw::slab::Dead;

/// What to do about a shard that another thread has locked.
#[derive(Clone, Copy)]
enum Busy {
    Wait,
    /// Leave its slots to a later sweep. A write must not wait for a shard that it does not touch.
    Skip,
}

impl<T> Shards<T> {
    /// Ends a write, with no lock of this map held. It may run destructors.
    #[inline]
    pub(in crate::raw) fn after_write(&self) {
        if self.retired.wants_sweep() {
            self.sweep();
        }
    }

    /// Ends a write that may have left much waiting, once its pin is gone.
    pub(crate) fn after_bulk_write(&self) {
        self.retired.make_eager();
        // A pin would hold everything back. It may also be a `Ref` on its way out of a function,
        // which a destructor's panic would leak.
        if epoch::is_unpinned() && !self.locking().is_under_way() {
            self.sweep();
        }
    }

    #[cold]
    #[inline(never)]
    fn sweep(&self) {
        // A destructor's own writes are left to the loop below, or a chain of destructors that
        // each remove an entry would overflow the stack.
        if self.sweeping().is_under_way() {
            return;
        }
        let mut destroyer = Destroyer::default();
        while self.retired.count_down() {
            self.retired.advance_a_little();
            if !self.drop_expired(&mut destroyer, Busy::Skip) {
                break;
            }
        }
        destroyer.finish();
    }

    /// Drops all that no pin protects. Returns whether nothing is left waiting.
    pub(crate) fn reclaim(&self) -> bool {
        self.locks().for_each(|mut shard| shard.hand_over_dead());
        if !self.sweeping().is_under_way() {
            self.retired.advance_all();
            let mut destroyer = Destroyer::default();
            self.drop_expired(&mut destroyer, Busy::Wait);
            destroyer.finish();
        }
        // Destructors may have removed more.
        self.locks().all(|shard| shard.buffered() == 0) && self.retired.is_empty()
    }

    /// Returns whether it ran any destructor.
    fn drop_expired(&self, destroyer: &mut Destroyer, busy: Busy) -> bool {
        let expired = self.retired.take_expired();
        drop(expired.tables);
        let mut vacated = expired.vacated;
        self.release(&mut vacated, busy);

        let destructors = needs_drop::<T>() && !expired.batches.is_empty();
        let _sweeping = destructors.then(|| self.sweeping().begin());
        let mut entries = 0;
        for mut batch in expired.batches {
            for dead in &batch {
                // SAFETY: the grace period has passed, and the batch is this thread's alone
                // (invariant 6).
                unsafe { destroyer.destroy(dead.entry) };
            }
            entries += batch.len();
            self.release(&mut batch, busy);
            vacated.append(&mut batch);
        }
        if entries > 0 || !vacated.is_empty() {
            self.retired.finish_sweep(entries, vacated);
        }
        destructors
    }

    /// Gives back slots whose entries have been dropped, and leaves those of busy shards.
    fn release(&self, slots: &mut Vec<Dead<T>>, busy: Busy) {
        // Shards hand their dead over several at a time, so one lock serves a stretch of them.
        let mut vacated = Vec::new();
        for stretch in slots.chunk_by(|a, b| a.shard == b.shard) {
            let state = &self.shards[stretch[0].shard as usize].state;
            let state = match busy {
                Busy::Wait => Some(state.lock()),
                Busy::Skip => state.try_lock(),
            };
            match state {
                // SAFETY: the slots are dead and expired, and leave the list here.
                Some(mut state) => unsafe { state.slab.release(stretch) },
                None => vacated.extend(stretch.iter().map(|slot| Dead { ..*slot })),
            }
        }
        *slots = vacated;
    }

    fn sweeping(&self) -> Activity {
        Activity::of(&*self.retired)
    }
}

//! This engine's part in building a successor: copying entry numbers into it, and keeping it in
//! step with the writes that come meanwhile.
//!
//! The cursor runs over the slab, where entries never move, so a Brent move in the published index
//! changes nothing here.
//!
//! The numbered invariants are in `raw/shards/mod.rs`.

use super::journal::SlotChange;
use super::storage::SlabStorage;
use super::table::{IndexTable, prefetch_home};
use crate::hash::Route;
use crate::raw::shards::{Draft, Resizer, Table};
use crate::raw::slab::{RUN_LEN, Run, Shape, Slab};

/// Passing over a run with no live entry costs less than an eighth of copying a key.
const RUNS_FOR_EACH_KEY: usize = 8;

/// The steps that only pass over runs are at most one for so many entries that the table has room
/// for. The insertions that take them then fit in what is still free.
const ROOM_FOR_EACH_STEP: usize = 64;

/// Hashes the live entries of a run, and puts each route at its entry's place in the run. One call
/// serves many entries, so it costs little that it is not in line.
pub(super) type Reroute<'r> = &'r dyn Fn(Run, &mut [Route; RUN_LEN]);

/// Makes a [`Reroute`] of a function that hashes one entry.
///
/// # Safety
///
/// The result may be given only to shards whose entries are of type `T`.
#[inline(always)]
pub(super) unsafe fn by_runs<T>(
    reroute: impl Fn(&T) -> Route,
) -> impl Fn(Run, &mut [Route; RUN_LEN]) {
    // SAFETY: `copy_entries` is the only caller. It takes the run under the shard's lock, which
    // keeps the entries live, and the caller promises their type.
    move |mut run, routes| unsafe {
        while let Some((place, entry)) = run.next::<T>() {
            routes[place] = reroute(entry.as_ref());
        }
    }
}

/// This engine's [`CopyKeys`](crate::raw::shards::CopyKeys).
pub(super) fn copier(
    shape: Shape,
    reroute: Reroute<'_>,
) -> impl Fn(&SlabStorage, &IndexTable, &mut Draft<IndexTable>, usize) {
    move |storage, published, draft, keys| {
        let runs = runs_in_a_step(&storage.slab, published, keys);
        copy_entries(storage, shape, draft, keys, runs, reroute);
    }
}

/// The most runs that a step of so many keys passes over. It is more than usual only if references
/// have kept so many retired entries that the slab is hundreds of times the size of its index.
fn runs_in_a_step(slab: &Slab, published: &IndexTable, keys: usize) -> usize {
    let usual = keys.saturating_mul(RUNS_FOR_EACH_KEY);
    let most_steps = IndexTable::capacity(published.buckets()).div_ceil(ROOM_FOR_EACH_STEP);
    usual.max(slab.most_runs() / most_steps)
}

/// Copies the numbers of up to `keys_left` entries into the draft, from up to so many `runs` at its
/// cursor.
fn copy_entries(
    storage: &SlabStorage,
    shape: Shape,
    draft: &mut Draft<IndexTable>,
    mut keys_left: usize,
    runs: usize,
    reroute: Reroute<'_>,
) {
    let mut routes = [Route(0); RUN_LEN];
    for _ in 0..runs {
        let Some(part) = storage.slab.partial_run_at(shape, draft.cursor, keys_left) else {
            draft.complete();
            return;
        };
        let run = part.run;
        // This may panic, so the draft has not changed yet (invariant 2).
        reroute(run.copy(), &mut routes);

        draft.table.set_chunk(part.first.chunk(shape), part.chunk_start);
        // The buckets of a whole run load side by side.
        for place in run.places() {
            prefetch_home(draft.table.pointer(), routes[place]);
            keys_left -= 1;
        }
        let index = draft.table.index();
        for place in run.places() {
            index.insert(&mut draft.wear, routes[place], part.first.plus(place));
        }
        draft.cursor = part.end;
        if keys_left == 0 {
            return;
        }
    }
}

impl Resizer<'_, SlabStorage> {
    /// Follows a write to a shard that has a journal or a successor. It runs no user code.
    #[cold]
    #[inline(never)]
    pub(super) fn record(mut self, change: SlotChange) {
        let shape = *self.shards.shape;
        if let Some(journal) = &mut self.state.storage.journal {
            journal.record(shape, change);
            self.state.storage.trim_journal();
        }
        let Some(draft) = self.state.draft() else { return };
        if mirror(draft, shape, change) {
            // A replacement's step could not publish, since it had found its place in the old
            // table. If there is no memory for this, a later write begins again.
            let _ = self.publish_if_complete();
        } else {
            self.give_up();
        }
    }
}

/// Makes a change in the draft too, as far as it lies before the cursor (invariant 1). Returns false
/// if the removed entry is not where its route leads, because its key hashed otherwise when it was
/// copied. The draft then names a retired entry, and must never be published.
fn mirror(draft: &mut Draft<IndexTable>, shape: Shape, change: SlotChange) -> bool {
    let removed = change.removed.filter(|id| draft.covers(id.position(shape)));
    let added = change.added.filter(|id| draft.covers(id.position(shape)));
    let index = draft.table.index();
    if let Some(removed) = removed {
        let Some(found) = index.find(change.route, |id| id == removed) else { return false };
        index.remove(&mut draft.wear, found);
    }
    if let Some(added) = added {
        index.insert(&mut draft.wear, change.route, added);
    }
    true
}

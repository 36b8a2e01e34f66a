//! This engine's part in building a successor: copying pairs into it, and keeping it in step with
//! the writes that come meanwhile.
//!
//! The cursor runs over the published table's buckets. A Brent move across it would carry a key
//! behind it uncopied, or have one copied twice, so while there is a draft no move crosses it.
//!
//! The numbered invariants are in `raw/shards/mod.rs`.

use bytemuck::{NoUninit, bytes_of};

use super::protocol::Writer;
use super::storage::{InlineStorage, buckets_for};
use super::table::{PairTable, PairView};
use crate::error::TryReserveError;
use crate::hash::Route;
use crate::raw::index::placement::NO_BOUNDARY;
use crate::raw::shards::{CopyKeys, Draft, Resizer, Shards, State, Table, View};
use crate::sizes::INLINE_LANES as LANES;

/// What a write has done to a pair that was there.
pub(super) struct PairChange<K, V> {
    pub(super) route: Route,
    /// Buckets from the key's home to the pair, in the published table.
    pub(super) depth: usize,
    /// The key as it was stored.
    pub(super) key: K,
    /// `None` if the pair was removed.
    pub(super) value: Option<V>,
}

/// This engine's [`CopyKeys`]. Homes are in the same order at every size, so it goes through both
/// tables from end to end.
///
/// # Safety
///
/// The result may be given only to shards whose pairs are of these types.
#[inline(always)]
pub(super) unsafe fn copier<K: NoUninit, V: NoUninit>(
    reroute: impl Fn(&K) -> Route,
) -> impl Fn(&InlineStorage, &PairTable, &mut Draft<PairTable>, usize) {
    move |_, published, draft, keys| {
        // SAFETY: the caller promises the types of both tables.
        let from: PairView<'_, K, V> = unsafe { View::of(published) };
        // SAFETY: as above.
        let mut to = unsafe { Writer::new(&mut draft.table, &mut draft.wear) };
        let end = draft.cursor.saturating_add(keys.div_ceil(LANES)).min(from.buckets());
        let mut routes = [Route(0); LANES];
        for position in draft.cursor..end {
            let bucket = from.bucket(position);
            let lanes = bucket.header.taken();
            // SAFETY: it is given only lanes that are in use, and a resizer calls this under the
            // shard's lock, which keeps writers out.
            let pair_in = |lane| unsafe { bucket.slot(lane).load().pair() };
            // This may panic, so the draft has none of this bucket's pairs yet (invariant 2).
            for lane in lanes {
                routes[lane.get()] = reroute(&pair_in(lane).0);
            }
            for lane in lanes {
                let (key, value) = pair_in(lane);
                to.insert(routes[lane.get()], key, value, NO_BOUNDARY);
            }
            draft.cursor = position + 1;
        }
        if end == from.buckets() {
            draft.complete();
        }
    }
}

impl Shards<InlineStorage> {
    /// Makes room for `additional` more pairs.
    pub(super) fn reserve_pairs(
        &self,
        additional: usize,
        copy: CopyKeys<'_, InlineStorage>,
    ) -> Result<(), TryReserveError> {
        self.try_reserve(additional, &|mut shard, each| shard.reserve(each, copy))
    }
}

impl Resizer<'_, InlineStorage> {
    /// Does an insertion's part in growing a full table or renewing a worn one.
    pub(super) fn before_insert(&mut self, copy: CopyKeys<'_, InlineStorage>) {
        self.prepare_insert(copy).unwrap_or_else(|error| error.raise());
    }

    /// Does any write's part in building the successor.
    pub(super) fn step_and_publish(&mut self, copy: CopyKeys<'_, InlineStorage>) {
        self.step(copy);
        // If there is no memory for this, a later insertion begins again.
        let _ = self.publish_if_complete();
    }

    /// Gives the successor up. A shard that was growing keeps its capacity: it gets the larger table,
    /// empty.
    pub(super) fn before_clear(mut self) {
        let buckets = self.next_buckets();
        self.give_up();
        if buckets > self.state.buckets() {
            let table = PairTable::empty(buckets, self.shards.shape);
            let published = table.and_then(|table| self.publish(Some(Draft::new(table))));
            published.unwrap_or_else(|error| error.raise());
        }
    }

    /// Gives back as much of the table as the pairs allow.
    pub(super) fn shrink(mut self, copy: CopyKeys<'_, InlineStorage>) {
        self.give_up();
        // It is more than now if the shard was growing.
        let buckets = buckets_for(self.len, 0);
        let shrunk = if self.len == 0 {
            self.publish(None)
        } else if buckets != self.state.buckets() {
            self.rebuild(buckets, copy)
        } else {
            Ok(())
        };
        shrunk.unwrap_or_else(|error| error.raise());
    }

    /// Adds a pair to the published table, and to the draft if it lands before the cursor.
    ///
    /// # Safety
    ///
    /// The shard's pairs must be of these types.
    #[inline]
    pub(super) unsafe fn insert_in_both<K: NoUninit, V: NoUninit>(
        &mut self,
        route: Route,
        key: K,
        value: V,
    ) {
        let cursor = self.state.draft().map_or(NO_BOUNDARY, |draft| draft.cursor);
        let State { table, wear, .. } = &mut *self.state;
        // SAFETY: the caller promises the types.
        let mut published = unsafe { Writer::new(table.as_mut().expect("it has room"), wear) };
        let position = published.insert(route, key, value, cursor);
        if let Some(draft) = self.state.draft().filter(|draft| draft.covers(position)) {
            // SAFETY: as above.
            let mut draft = unsafe { Writer::new(&mut draft.table, &mut draft.wear) };
            draft.insert(route, key, value, NO_BOUNDARY);
        }
    }

    /// Makes a change in the draft too, if the pair lies before the cursor (invariant 1). It runs no
    /// user code.
    ///
    /// # Safety
    ///
    /// The shard's pairs must be of these types.
    #[cold]
    #[inline(never)]
    pub(super) unsafe fn mirror<K: NoUninit, V: NoUninit>(&mut self, change: PairChange<K, V>) {
        let PairChange { route, depth, key, value } = change;
        let published = self.state.table.as_ref().expect("the pair was in it");
        // SAFETY: the caller promises the types.
        let position = unsafe { PairView::<K, V>::of(published) }.position_at(route, depth);
        let Some(draft) = self.state.draft().filter(|draft| draft.covers(position)) else { return };
        // SAFETY: as above.
        let draft = unsafe { Writer::<K, V>::new(&mut draft.table, &mut draft.wear) };
        match (draft.find_anywhere(route, |other| bytes_of(other) == bytes_of(&key)), value) {
            (Some(place), Some(value)) => _ = place.set(value),
            (Some(place), None) => _ = place.remove(),
            // The key hashed otherwise when it was copied, so the draft has a stale pair.
            (None, _) => self.give_up(),
        }
    }
}

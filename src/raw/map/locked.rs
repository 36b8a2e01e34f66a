//! A shard with its lock held, and the ordinary writes.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::growth::by_runs;
use super::journal::SlotChange;
use super::storage::{SlabStorage, retired};
use super::table::TableView;
use crate::hash::Route;
use crate::raw::index::{Found, Index, Wear};
use crate::raw::reclaim::Retired;
use crate::raw::shards::{Resizer, ShardGuard, Shards, State, View, any_slot};
use crate::raw::slab::{EntryId, Shape};
use crate::sync::{AtomicU64, fence_after_unlock};

/// A shard whose lock this thread holds. Live entries stay put meanwhile.
pub(super) struct Locked<'m, T> {
    state: ShardGuard<'m, State<SlabStorage>>,
    shards: &'m Shards<SlabStorage>,
    number: u32,
    entries: PhantomData<*mut T>,
}

/// A live entry, and where the index names it. It stays true until the lock's holder next writes.
pub(super) struct Located<T> {
    found: Found,
    route: Route,
    pub(super) entry: NonNull<T>,
}

impl<'m, T> Locked<'m, T> {
    const SHAPE: Shape = Shape::of::<T>();

    /// # Safety
    ///
    /// `state` must be the shard that has this number, and the entries must be of type `T`.
    #[inline(always)]
    pub(super) unsafe fn new(
        shards: &'m Shards<SlabStorage>,
        number: usize,
        state: ShardGuard<'m, State<SlabStorage>>,
    ) -> Self {
        Self { state, shards, number: number as u32, entries: PhantomData }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn unlock(self) {
        self.state.unlock();
        fence_after_unlock();
    }

    #[inline(always)]
    pub(super) fn spare_word(&self) -> &'m AtomicU64 {
        self.state.spare_word()
    }

    #[inline(always)]
    pub(super) fn find(&self, route: Route, is_match: impl Fn(&T) -> bool) -> Option<Located<T>> {
        let table = self.table()?;
        // SAFETY: the numbers are from this table, and the lock keeps their entries live.
        unsafe {
            let found = table.index().find(route, |id| is_match(table.address(id).as_ref()))?;
            Some(Located { found, route, entry: table.address(found.id) })
        }
    }

    /// A live entry, each as likely as another. The shard must have one.
    pub(super) fn any_entry(&self) -> NonNull<T> {
        let table = self.table().expect("a shard with entries has a table");
        let buckets = table.index().0;
        let (position, lane) = any_slot(buckets.len(), self.state.len(), |at| &buckets[at].header);
        let id = buckets[position].id(lane).expect("the lane is in use");
        // SAFETY: the number is from this table.
        unsafe { table.address(id) }
    }

    /// Makes sure that `insert` can go ahead. This is the only part of an insertion that runs
    /// user code or can fail.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn prepare_insert(&mut self, reroute: impl Fn(&T) -> Route) {
        if self.state.needs_resizer(self.state.len()) {
            // SAFETY: it goes only to this shard, whose entries are of type `T`.
            self.resizer().before_insert(&unsafe { by_runs(reroute) });
        }
        self.find_free_slot();
    }

    /// The same for `replace`. What was found stays where it is.
    #[inline(always)]
    pub(super) fn prepare_replace(&mut self, reroute: impl Fn(&T) -> Route) {
        if self.state.has_successor() {
            // SAFETY: it goes only to this shard, whose entries are of type `T`.
            self.resizer().before_replace(&unsafe { by_runs(reroute) });
        }
        self.find_free_slot();
    }

    /// Fills a shard that has never had an entry with the `len` or fewer that `next` gives, whose keys
    /// must differ. If `next` panics, the map is good only for dropping.
    #[inline]
    pub(super) fn load(
        &mut self,
        len: usize,
        reroute: impl Fn(&T) -> Route,
        mut next: impl FnMut() -> Option<(Route, T)>,
    ) {
        // SAFETY: it goes only to this shard, whose entries are of type `T`.
        let reserved = self.resizer().reserve_entries(len, &unsafe { by_runs(reroute) });
        reserved.unwrap_or_else(|error| error.raise());

        let State { table, wear, storage, .. } = &mut *self.state;
        let index = table.as_ref().expect("room was made").index();
        index.touch_pages();
        let mut added = 0;
        while let Some((route, entry)) = next() {
            assert!(added < len && storage.slab.find_free_slot(Self::SHAPE));
            let (id, address) = storage.slab.occupy(Self::SHAPE);
            // SAFETY: the slot was free, so nothing else refers to it.
            unsafe { address.cast().write(entry) };
            index.insert(wear, route, id);
            added += 1;
        }
        self.state.set_len(added);
    }

    /// Adds an entry, after `prepare_insert`. `then` runs as soon as the entry can be found.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn insert(&mut self, route: Route, entry: T, then: impl FnOnce()) -> NonNull<T> {
        let (id, address) = self.store(entry);
        let (index, wear) = self.index();
        index.insert(wear, route, id);
        then();
        self.state.set_len(self.state.len() + 1);
        self.record(route, None, Some(id));
        address
    }

    /// Replaces an entry, after `prepare_replace`. Returns the new one, and the old one for the
    /// caller to retire.
    ///
    /// # Safety
    ///
    /// `old` must have been found under this lock, since its last write.
    #[inline(always)]
    pub(super) unsafe fn replace(&mut self, old: Located<T>, entry: T) -> (NonNull<T>, Retired) {
        self.state.storage.slab.retire(Self::SHAPE, old.found.id);
        let (id, address) = self.store(entry);
        let (index, wear) = self.index();
        index.replace(wear, old.found, id);
        self.record(old.route, Some(old.found.id), Some(id));
        (address, retired(self.number, old.found.id, old.entry.cast()))
    }

    /// Removes an entry, and returns it for the caller to retire.
    ///
    /// # Safety
    ///
    /// As for `replace`.
    #[inline(always)]
    pub(super) unsafe fn unlink(&mut self, old: Located<T>) -> Retired {
        // The slot's bit is cleared first, so a thread that sees the entry gone sees that too.
        self.state.storage.slab.retire(Self::SHAPE, old.found.id);
        let (index, wear) = self.index();
        index.remove(wear, old.found);
        self.state.set_len(self.state.len() - 1);
        self.record(old.route, Some(old.found.id), None);
        retired(self.number, old.found.id, old.entry.cast())
    }

    /// Removes each entry that `is_unwanted` accepts, by one pass over the index, and adds it to
    /// `unlinked` for the caller to retire. It hashes no key.
    pub(super) fn unlink_where(
        &mut self,
        is_unwanted: &dyn Fn(&T) -> bool,
        unlinked: &mut Vec<Retired>,
    ) {
        let Some(table) = self.table() else { return };
        let mut unwanted = Vec::new();
        for found in table.index().entries() {
            // SAFETY: the number is from this table, and the lock keeps its entry live.
            let entry = unsafe { table.address(found.id) };
            // SAFETY: as above.
            if is_unwanted(unsafe { entry.as_ref() }) {
                unwanted.push(Located { found, route: Route(0), entry });
            }
        }
        if !unwanted.is_empty() {
            // With no routes, these could not be found in a successor.
            self.resizer().give_up();
        }
        for old in unwanted {
            // SAFETY: it was found under this lock. With no successor to publish, a removal leaves
            // every other entry in its place.
            unlinked.push(unsafe { self.unlink(old) });
        }
    }

    /// Removes every entry and keeps the capacity. It adds them to `unlinked` for the caller to
    /// retire.
    pub(super) fn unlink_all(&mut self, unlinked: &mut Vec<Retired>) {
        /// In an index of this many buckets, a few removals are much cheaper than a new table.
        const LARGE_INDEX: usize = 512;

        if self.state.len() == 0 {
            return;
        }
        let mut routes = self.state.storage.settle_journal(Self::SHAPE);
        if self.state.has_successor() {
            // An entry that is found by another key's route could not be found in the successor.
            routes.clear();
        }
        for route in routes {
            while let Some(old) = self.find(route, |_| true) {
                // SAFETY: it has just been found under this lock.
                unlinked.push(unsafe { self.unlink(old) });
            }
        }
        if self.state.len() > 0 {
            self.resizer().unlink_rest(unlinked);
            self.state.set_len(0);
        }
        if self.state.buckets() >= LARGE_INDEX {
            self.state.storage.journal.get_or_insert_default().start_routes();
        }
    }

    #[inline(always)]
    fn table(&self) -> Option<TableView<'_, T>> {
        // SAFETY: the shard's entries are of type `T`.
        Some(unsafe { View::of(self.state.table.as_ref()?) })
    }

    #[inline(always)]
    fn index(&mut self) -> (Index<'_>, &mut Wear) {
        let State { table, wear, .. } = &mut *self.state;
        (table.as_ref().expect("a shard with entries has a table").index(), wear)
    }

    #[inline(always)]
    fn resizer(&mut self) -> Resizer<'_, SlabStorage> {
        Resizer::new(self.shards, self.number as usize, &mut self.state)
    }

    #[inline(always)]
    fn find_free_slot(&mut self) {
        if !self.state.storage.slab.find_free_slot(Self::SHAPE) {
            self.resizer().grow_slab();
        }
    }

    #[inline(always)]
    fn store(&mut self, entry: T) -> (EntryId, NonNull<T>) {
        let (id, address) = self.state.storage.slab.occupy(Self::SHAPE);
        let address = address.cast::<T>();
        // SAFETY: the slot was free, so nothing else refers to it.
        unsafe { address.write(entry) };
        (id, address)
    }

    /// Follows each change of the live entries.
    #[inline(always)]
    fn record(&mut self, route: Route, removed: Option<EntryId>, added: Option<EntryId>) {
        if self.state.storage.journal.is_some() || self.state.has_successor() {
            self.resizer().record(SlotChange { route, removed, added });
        }
    }
}

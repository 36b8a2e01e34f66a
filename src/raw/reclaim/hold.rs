//! The three ways to protect what is read: a pin, a hold of one entry, and a hold of a whole map.
//!
//! The numbered invariants are in `raw/reclaim/mod.rs`.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::domain::MapId;
use super::epoch::Guard;
use super::hazard::Hazard;
use super::lease::Lease;
use super::participant::Participant;

/// While this lives, no ticket that is taken in its domain after it was made passes.
pub(in crate::raw) struct Pin<'p> {
    _guard: Guard,
    participant: &'p Participant,
}

impl Pin<'_> {
    /// Keeps an entry that was found under this pin beyond it. `map` is the one that was pinned.
    #[inline(always)]
    pub(in crate::raw) fn protect<T>(&self, map: &MapId, entry: NonNull<T>) -> Hazard {
        self.participant.fill(map.entries, entry.addr().get() as u64)
    }
}

/// Runs `work` under an epoch pin that protects `map`. It should be as short as a lookup: until it
/// ends, no map in the domain can drop anything.
#[inline(always)]
pub(in crate::raw) fn pinned<R>(map: &MapId, work: impl FnOnce(&Pin<'_>) -> R) -> R {
    let lease = Lease::new(map.domain);
    // Declared second, so that it ends before the lease does, in a panic too.
    let pin = Pin { _guard: lease.participant().handle.pin(), participant: lease.participant() };
    work(&pin)
}

/// Keeps an entry beyond the lock or the map hold that protects it now (invariant 2).
#[inline(always)]
pub(in crate::raw) fn protect_entry<T>(map: &MapId, entry: NonNull<T>) -> Hazard {
    Lease::new(map.domain).participant().fill(map.entries, entry.addr().get() as u64)
}

/// Whether one of the references that this thread took most recently seems to be into this map. A
/// borrower can only ask about the seat that it has now, which others may have used.
pub(in crate::raw) fn thread_holds_entry_of(map: &MapId) -> bool {
    Lease::new(map.domain).participant().has_lately_filled(map.entries)
}

/// An entry, or a part of one, in a map that is borrowed for `'m`. It is a pointer because the
/// entry may be dropped as soon as the hazard is, which a reference in a field would not allow.
pub(crate) struct Protected<'m, T: ?Sized> {
    target: NonNull<T>,
    hazard: Hazard,
    map: PhantomData<&'m T>,
}

// SAFETY: it stands for a `&T`, and its hazard belongs to no thread.
unsafe impl<T: Sync + ?Sized> Send for Protected<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Sync + ?Sized> Sync for Protected<'_, T> {}

impl<'m, T: ?Sized> Protected<'m, T> {
    /// # Safety
    ///
    /// `hazard` must name the entry and have been filled as invariant 2 asks, and the entry's map
    /// must be borrowed for `'m`.
    #[inline(always)]
    pub(in crate::raw) unsafe fn new(target: NonNull<T>, hazard: Hazard) -> Self {
        Self { target, hazard, map: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> &T {
        // SAFETY: the hazard and the borrow of the map both outlast this borrow.
        unsafe { self.target.as_ref() }
    }

    /// Narrows this to what `project` returns, which lives at least as long as the entry does.
    #[inline]
    pub(crate) fn try_map<U: ?Sized>(
        self,
        project: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<Protected<'m, U>, Self> {
        match project(self.get()).map(NonNull::from) {
            Some(target) => Ok(Protected { target, hazard: self.hazard, map: PhantomData }),
            None => Err(self),
        }
    }
}

/// While this lives, nothing that its holder can find in the map is dropped or freed.
pub(in crate::raw) struct MapHazard(Hazard);

impl MapHazard {
    pub(in crate::raw) fn new(map: &MapId) -> Self {
        // A sweep that misses the slot has seen its ticket pass without waiting for this pin. The
        // pin then began too late to find what that ticket covers.
        let (scope, epochs) = (map.entries.widened(), &map.domain.epochs);
        Self(pinned(map, |pin| pin.participant.fill(scope, epochs.latest().0)))
    }

    /// Lets go of what was found so far in `map`, which must be the one held. The slot stays
    /// filled, so no pin is needed.
    pub(in crate::raw) fn renew(&mut self, map: &MapId) {
        self.0.retarget(map.domain.epochs.latest().0);
    }
}

//! The three ways to protect what is read: a pin, an entry hazard, and a map hazard.
//!
//! The numbered invariants are in `raw/reclaim/mod.rs`.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::domain::MapId;
use super::epoch::EpochGuard;
use super::hazard::{Hazard, address_of};
use super::registration::Registration;
use super::thread::ParticipantGuard;

/// While this lives, nothing that its thread can find in any map of its domain is dropped or freed:
/// no ticket that is taken after it began passes.
pub(in crate::raw) struct Pin<'p> {
    _guard: EpochGuard,
    registration: &'p Registration,
}

impl Pin<'_> {
    /// Keeps an entry that was found under this pin beyond it. `map` is the one that was pinned.
    #[inline(always)]
    pub(in crate::raw) fn protect<T>(&self, map: &MapId, entry: NonNull<T>) -> Hazard {
        self.registration.set_hazard(map.entry_scope, address_of(entry))
    }
}

/// Runs `work` under an epoch pin that protects `map`. It should be as short as a lookup: until it
/// ends, no map in the domain can drop what it retires meanwhile.
#[inline(always)]
pub(in crate::raw) fn pinned<R>(map: &MapId, work: impl FnOnce(&Pin<'_>) -> R) -> R {
    let participant = ParticipantGuard::new(map.domain);
    let registration = participant.registration();
    // Declared later, so that it ends before the participant is given back, in a panic too.
    let pin = Pin { _guard: registration.handle.pin(), registration };
    work(&pin)
}

/// Keeps an entry beyond the lock or the map hazard that protects it now (invariant 2).
#[inline(always)]
pub(in crate::raw) fn protect_entry<T>(map: &MapId, entry: NonNull<T>) -> Hazard {
    let participant = ParticipantGuard::new(map.domain);
    participant.registration().set_hazard(map.entry_scope, address_of(entry))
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

/// While this lives, nothing that its holder can find in the map is dropped or freed. It records
/// the latest ticket when it began, and covers whatever gets a later one. What had a ticket already
/// was unlinked, so the holder cannot find it, and hazards that overlap cannot keep it for ever.
pub(in crate::raw) struct MapHazard(Hazard);

impl MapHazard {
    pub(in crate::raw) fn new(map: &MapId) -> Self {
        // The hazard is set under a pin. A sweep that misses it has then seen its ticket pass
        // without waiting for that pin, which so began too late to find what the ticket covers.
        Self(pinned(map, |pin| {
            let latest = map.domain.epochs.latest();
            pin.registration.set_hazard(map.entry_scope.whole_map(), latest.0)
        }))
    }

    /// Lets go of what was found so far in `map`, which must be the one that this covers. The slot
    /// stays filled, so no pin is needed.
    pub(in crate::raw) fn renew(&mut self, map: &MapId) {
        self.0.retarget(map.domain.epochs.latest().0);
    }
}

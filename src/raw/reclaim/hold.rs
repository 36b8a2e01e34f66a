//! The holds that outlast a lookup: of one entry, and of a whole map.

use std::marker::PhantomData;
use std::ptr::NonNull;

use super::hazard::{Hazard, MapId, Scope};
use super::participant::{DOMAIN, pinned};

/// An entry, or a part of one, in a map that is borrowed for `'m`. It is a pointer because the
/// entry may be dropped as soon as the hazard is, which a reference in a field would not allow.
pub(crate) struct Held<'m, T: ?Sized> {
    target: NonNull<T>,
    hazard: Hazard,
    map: PhantomData<&'m T>,
}

// SAFETY: it stands for a `&T`, and its hazard belongs to no thread.
unsafe impl<T: Sync + ?Sized> Send for Held<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Sync + ?Sized> Sync for Held<'_, T> {}

impl<'m, T: ?Sized> Held<'m, T> {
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
    ) -> Result<Held<'m, U>, Self> {
        match project(self.get()).map(NonNull::from) {
            Some(target) => Ok(Held { target, hazard: self.hazard, map: PhantomData }),
            None => Err(self),
        }
    }
}

/// While this lives, nothing that its holder can find in the map is dropped or freed.
pub(in crate::raw) struct MapHold(Hazard);

impl MapHold {
    #[inline]
    pub(in crate::raw) fn new(map: MapId) -> Self {
        // A sweep that misses the slot has seen its ticket pass without waiting for this pin. The
        // pin then began too late to find what that ticket covers.
        Self(pinned(|pin| pin.participant.fill(Scope::all_of(map), DOMAIN.epochs.latest().0)))
    }

    /// Lets go of what was found so far. The slot stays filled, so no pin is needed.
    pub(in crate::raw) fn renew(&mut self) {
        self.0.retarget(DOMAIN.epochs.latest().0);
    }
}

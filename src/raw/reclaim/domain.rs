//! The *domain*, which is what all the maps of one process share, and how a map names it.
//!
//! A map keeps the address of its domain, and no call on it looks for one in a static. So a second
//! copy of this crate, such as a plugin's, protects its references where the map's sweeps look.

use std::sync::atomic::Ordering::Relaxed;

use super::epoch::Epochs;
use super::hazard::Scope;
use super::hazard_list::HazardList;
use super::pool::{Participant, Pool, Taker};
use super::registration::Registration;
use crate::raw::process::per_process;
use crate::sync::before_new_map;
use crate::sync::domain::{Arc, AtomicU64};

pub(super) struct Domain {
    /// First, so that the participants are dropped before what they are registered with.
    pub(super) pool: Pool,
    pub(super) epochs: Epochs,
    pub(super) hazards: HazardList,
    /// The maps made so far. Always Relaxed: only uniqueness matters.
    maps: AtomicU64,
}

/// Only a loom model ever frees a domain. The `Arc` lets its last threads outlive its statics.
pub(super) type DomainRef = &'static Arc<Domain>;

per_process! {
    /// The domain of new maps. A forked child makes another, since the parent's threads may have
    /// left pins and locks in this one that nobody will release.
    fn current() -> Arc<Domain> {
        Arc::new(Domain {
            epochs: Epochs::new(),
            hazards: HazardList::new(),
            pool: Pool::new(),
            maps: AtomicU64::new(0),
        })
    }
}

impl Domain {
    /// Takes a registered participant from the pool. It never waits.
    pub(super) fn take_participant(&self, taker: Taker) -> &Participant {
        // SAFETY: a domain stays in its `Arc`, and drops its pool before its list.
        let register = || unsafe { Registration::new(&self.epochs, &self.hazards) };
        self.pool.take(taker, register)
    }
}

/// What readers and sweeps know a map by.
#[derive(Clone, Copy)]
pub(in crate::raw) struct MapId {
    pub(super) domain: DomainRef,
    /// The scope of the hazards that name one of its entries.
    pub(super) entry_scope: Scope,
}

impl MapId {
    pub(super) fn new() -> Self {
        before_new_map();
        let domain = current();
        let number = domain.maps.fetch_add(1, Relaxed);
        Self { domain, entry_scope: Scope::entry_of_map(number) }
    }
}

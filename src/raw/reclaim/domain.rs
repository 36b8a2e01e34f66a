//! What the maps of one process share, and how a map names it.
//!
//! A map keeps the address of its domain, and no call on it looks for one in a static. So a second
//! copy of this crate, such as a plugin's, protects its references where the map's sweeps look.

use std::sync::atomic::Ordering::Relaxed;

use super::epoch::Epochs;
use super::hazard::{Registry, Scope};
use super::pool::Pool;
use crate::raw::process::per_process;
use crate::sync::before_new_map;
use crate::sync::domain::{Arc, AtomicU64};

pub(super) struct Domain {
    /// First, since the participants must end before what they are part of.
    pub(super) pool: Pool,
    pub(super) epochs: Epochs,
    pub(super) hazards: Registry,
    /// The maps made so far. Always Relaxed: only uniqueness matters.
    maps: AtomicU64,
}

/// Only a loom model ever frees a domain. The `Arc` lets its last threads outlive its statics.
pub(super) type DomainRef = &'static Arc<Domain>;

per_process! {
    /// The domain of new maps. A forked child makes another, since the parent's threads may have
    /// left pins and locks in this one that nobody will release.
    fn current() -> Arc<Domain> {
        let (epochs, hazards) = (Epochs::new(), Registry::new());
        Arc::new(Domain { pool: Pool::new(), epochs, hazards, maps: AtomicU64::new(0) })
    }
}

/// A map's domain, and the scope of a slot that holds one of its entries.
#[derive(Clone, Copy)]
pub(in crate::raw) struct MapId {
    pub(super) domain: DomainRef,
    pub(super) entries: Scope,
}

impl MapId {
    pub(super) fn new() -> Self {
        before_new_map();
        let domain = current();
        Self { domain, entries: Scope::address_in_map(domain.maps.fetch_add(1, Relaxed)) }
    }
}

//! [`RwMap`](super::RwMap) and its types, under dashmap's names and at dashmap's paths.
//!
//! With this module in scope, paths that begin with `dashmap::` need no change.
//!
//! ```
//! use brentmap::rw_map::dashmap;
//!
//! use dashmap::DashMap;
//!
//! let seats = DashMap::new();
//! if let dashmap::mapref::entry::Entry::Vacant(seat) = seats.entry(12) {
//!     seat.insert("taken");
//! }
//! assert_eq!(seats.len(), 1);
//! ```

#[doc(no_inline)]
pub use super::{Entry, OccupiedEntry, RwMap as DashMap, VacantEntry};
#[doc(no_inline)]
pub use crate::error::TryReserveError;

/// The iterators.
pub mod iter {
    #[doc(no_inline)]
    pub use crate::rw_map::{IntoIter as OwningIter, Iter, IterMut};
}

/// The entries and the guards.
pub mod mapref {
    /// The entries.
    pub mod entry {
        #[doc(no_inline)]
        pub use crate::rw_map::{Entry, OccupiedEntry, VacantEntry};
    }

    /// The guards that iterators yield.
    pub mod multiple {
        #[doc(no_inline)]
        pub use crate::rw_map::{RefMulti, RefMutMulti};
    }

    /// The guards that lookups return.
    pub mod one {
        #[doc(no_inline)]
        pub use crate::rw_map::{MappedRef, MappedRefMut, Ref, RefMut};
    }
}

/// The answer of a lookup that will not wait.
pub mod try_result {
    #[doc(no_inline)]
    pub use crate::rw_map::TryResult;
}

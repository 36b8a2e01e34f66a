//! [`RwMap`], [`RwSet`] and their types, under dashmap's names and at dashmap's paths.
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

// A type that goes by another name here is an alias and not a renamed export. The compiler would
// otherwise use dashmap's name in its messages, even to programs that never use this module.

#[doc(no_inline)]
pub use super::{Entry, OccupiedEntry, ReadOnlyView, VacantEntry};
#[doc(no_inline)]
pub use crate::error::TryReserveError;
use crate::hash::DefaultHashBuilder;
use crate::rw_map::RwMap;
use crate::rw_set::RwSet;

/// dashmap's name for [`RwMap`].
pub type DashMap<K, V, S = DefaultHashBuilder> = RwMap<K, V, S>;

/// dashmap's name for [`RwSet`].
pub type DashSet<K, S = DefaultHashBuilder> = RwSet<K, S>;

/// The iterators of a map.
pub mod iter {
    #[doc(no_inline)]
    pub use crate::rw_map::{Iter, IterMut};

    /// The iterator that consumes a map.
    pub type OwningIter<K, V> = crate::rw_map::IntoIter<K, V>;
}

/// The iterators of a set.
pub mod iter_set {
    #[doc(no_inline)]
    pub use crate::rw_set::Iter;

    /// The iterator that consumes a set.
    pub type OwningIter<K> = crate::rw_set::IntoIter<K>;
}

/// The entries and the guards of a map.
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

/// The guards of a set.
pub mod setref {
    /// The guard that iterators yield.
    pub mod multiple {
        #[doc(no_inline)]
        pub use crate::rw_set::RefMulti;
    }

    /// The guard that lookups return.
    pub mod one {
        #[doc(no_inline)]
        pub use crate::rw_set::Ref;
    }
}

/// The answer of a lookup that will not wait.
pub mod try_result {
    #[doc(no_inline)]
    pub use crate::rw_map::TryResult;
}

//! Why memory could not be reserved.

use std::alloc::{Layout, handle_alloc_error};
use std::error::Error;
use std::fmt;

/// The error of [`try_reserve`](crate::BrentMap::try_reserve): the capacity is past the limit, or
/// the allocator refused.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TryReserveError(Cause);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Cause {
    CapacityOverflow,
    AllocatorRefused(Layout),
}

impl TryReserveError {
    pub(crate) const OVERFLOW: Self = Self(Cause::CapacityOverflow);

    pub(crate) fn refused(layout: Layout) -> Self {
        Self(Cause::AllocatorRefused(layout))
    }

    /// The error for an array of `len` items that could not be allocated.
    pub(crate) fn for_array<T>(len: usize) -> Self {
        Layout::array::<T>(len).map_or(Self::OVERFLOW, Self::refused)
    }

    /// Fails as the standard collections do when they have no way to return the error.
    #[cold]
    pub(crate) fn raise(self) -> ! {
        match self.0 {
            Cause::CapacityOverflow => panic!("brentmap: {self}"),
            Cause::AllocatorRefused(layout) => handle_alloc_error(layout),
        }
    }
}

impl fmt::Display for TryReserveError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Cause::CapacityOverflow => f.write_str(
                "capacity overflow: a shard holds at most 2^30 entries, \
                 and all must fit the address space",
            ),
            Cause::AllocatorRefused(layout) => {
                write!(f, "out of memory: the allocator refused {} bytes", layout.size())
            }
        }
    }
}

impl Error for TryReserveError {}

/// `Vec::try_reserve`, with this crate's error.
pub(crate) fn try_grow<T>(vec: &mut Vec<T>, additional: usize) -> Result<(), TryReserveError> {
    vec.try_reserve(additional)
        .map_err(|_| TryReserveError::for_array::<T>(vec.len().saturating_add(additional)))
}

//! [`TryResult`].

use crate::raw::rw::Refusal;

/// The answer of a lookup that will not wait, such as [`RwMap::try_get`](super::RwMap::try_get).
///
/// ```
/// # use brentmap::RwMap;
/// let seats = RwMap::from([(1, "ann"), (2, "bob")]);
/// let _changing = seats.get_mut(&1);
/// assert!(seats.try_get(&1).is_locked() && seats.try_get(&3).is_absent());
/// assert_eq!(seats.try_get(&2).try_unwrap().as_deref(), Some(&"bob"));
/// ```
#[derive(Debug)]
pub enum TryResult<R> {
    /// The key has a value, and this is the guard on it.
    Present(R),
    /// The key has no value.
    Absent,
    /// A guard or an [`Entry`](super::Entry) on this very key is in the way.
    Locked,
}

impl<R> TryResult<R> {
    #[inline]
    pub(super) fn new(attempt: Result<R, Refusal>) -> Self {
        match attempt {
            Ok(guard) => Self::Present(guard),
            Err(Refusal::Busy) => Self::Locked,
            Err(Refusal::Absent | Refusal::Moved) => Self::Absent,
        }
    }

    /// Whether it is [`Present`](Self::Present).
    pub fn is_present(&self) -> bool {
        matches!(self, Self::Present(_))
    }

    /// Whether it is [`Absent`](Self::Absent).
    pub fn is_absent(&self) -> bool {
        matches!(self, Self::Absent)
    }

    /// Whether it is [`Locked`](Self::Locked).
    pub fn is_locked(&self) -> bool {
        matches!(self, Self::Locked)
    }

    /// The guard.
    ///
    /// # Panics
    ///
    /// If the key was absent or locked.
    #[track_caller]
    pub fn unwrap(self) -> R {
        match self {
            Self::Present(guard) => guard,
            Self::Absent => panic!("brentmap: `TryResult::unwrap` found the key absent"),
            Self::Locked => panic!("brentmap: `TryResult::unwrap` found the key locked"),
        }
    }

    /// The guard, unless the key was absent or locked.
    pub fn try_unwrap(self) -> Option<R> {
        if let Self::Present(guard) = self { Some(guard) } else { None }
    }
}

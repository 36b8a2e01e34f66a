//! The standard traits of [`BrentSet`].

use std::hash::{BuildHasher, Hash};

use super::BrentSet;
use crate::common::impl_set_traits;

impl_set_traits!(BrentSet<T>);

impl<T: Hash + Eq, S: BuildHasher> PartialEq for BrentSet<T, S> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T: Hash + Eq, S: BuildHasher> Eq for BrentSet<T, S> {}

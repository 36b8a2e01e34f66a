//! [`Pinned`]: many reads under one pin.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;

use bytemuck::NoUninit;

use super::get_many::GetMany;
use super::{InlineMap, is};
use crate::hash::DefaultHashBuilder;
use crate::raw::PinnedInlineMap;

/// An [`InlineMap`] pinned once for many reads, from [`InlineMap::pin`].
///
/// It dereferences to the map for everything else, writes included. It blocks nothing, but it keeps
/// each table that its map outgrows or rebuilds while it lives, so drop it or call
/// [`repin`](Self::repin) between pieces of work.
#[must_use = "a pin is only of use while it is held"]
pub struct Pinned<'a, K, V, S = DefaultHashBuilder> {
    map: &'a InlineMap<K, V, S>,
    raw: PinnedInlineMap<'a, K, V>,
}

impl<'a, K, V, S> Pinned<'a, K, V, S> {
    #[inline]
    pub(super) fn new(map: &'a InlineMap<K, V, S>) -> Self {
        Self { map, raw: map.raw.pin() }
    }

    /// Lets go of the tables that have been replaced so far. Small ones, and those that
    /// [`try_reserve`](InlineMap::try_reserve) replaced, may be kept until the next `repin`.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let prices = InlineMap::from([(1, 10)]);
    /// let mut pinned = prices.pin();
    /// for batch in [[1, 2], [2, 1]] {
    ///     assert_eq!(pinned.get_many(&batch).flatten().sum::<i32>(), 10);
    ///     pinned.repin();
    /// }
    /// ```
    pub fn repin(&mut self) {
        self.raw.renew();
    }
}

impl<K: NoUninit + Hash + Eq, V: NoUninit, S: BuildHasher> Pinned<'_, K, V, S> {
    /// Returns a copy of a key's value.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let map = InlineMap::from([(1, 'a')]);
    /// let pinned = map.pin();
    /// map.insert(1, 'b');
    ///
    /// // A pin does not freeze the map.
    /// assert_eq!(pinned.get(&1), Some('b'));
    /// ```
    #[inline(always)]
    pub fn get(&self, key: &K) -> Option<V> {
        self.raw.get(self.map.router.route(key), is(key))
    }

    /// Looks up many keys and answers in their order, without allocating.
    ///
    /// It draws keys ahead of the one that it answers and starts loading their memory, which
    /// makes it much faster than a loop of `get` once the map outgrows the processor's caches.
    /// In a small map it is that loop. Each answer is as fresh as a `get` made when it is asked
    /// for.
    ///
    /// ```
    /// # use brentmap::InlineMap;
    /// let sizes = InlineMap::from([('s', 1), ('m', 2)]);
    /// let found: Vec<_> = sizes.pin().get_many(&['m', 'x', 's']).collect();
    /// assert_eq!(found, [Some(2), None, Some(1)]);
    /// ```
    #[inline]
    pub fn get_many<'q>(
        &self,
        keys: impl IntoIterator<Item = &'q K>,
    ) -> impl Iterator<Item = Option<V>> {
        GetMany::new(self.map, &self.raw, keys.into_iter())
    }
}

impl<K, V, S> Deref for Pinned<'_, K, V, S> {
    type Target = InlineMap<K, V, S>;

    #[inline]
    fn deref(&self) -> &InlineMap<K, V, S> {
        self.map
    }
}

impl<K: NoUninit + Eq + fmt::Debug, V: NoUninit + fmt::Debug, S> fmt::Debug
    for Pinned<'_, K, V, S>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.map.fmt(f)
    }
}
